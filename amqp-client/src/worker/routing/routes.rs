//! Routes, and the order in which they are tried.

use std::any::TypeId;
use std::collections::{HashMap, HashSet};
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use super::layers::Stack;
use crate::worker::failure::{Failure, FailureKind};
use crate::worker::request::{Endpoint, Handling, Request, Response};
use crate::worker::settings::Settings;
use crate::{Message, topic_matches};

/// Routes are tried in this order, and within each rank in the order added.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(feature = "rpc"), allow(dead_code))]
pub(crate) enum Rank {
    /// A call whose route has no parameter.
    Literal,
    Exact,
    /// An event that came through another exchange than its route names.
    Elsewhere,
    OtherVersion,
    /// A call or an event that has no route of its own.
    Unmatched,
    PlainCall,
    Binding,
    /// An event that only its routing key names.
    Untyped,
    /// Its exchange does not route by patterns.
    WholeExchange,
    /// A message that came through another exchange first still bears that one's name.
    Indirect,
    Fallback,
    /// The same, by way of an exchange that does not route by patterns.
    IndirectWholeExchange,
    UnknownCall,
}

/// Answers the requests of a route that have a `reply_to`.
pub(crate) trait Responder: Sync {
    fn reply(
        &self,
        call: &Message,
        outcome: Result<Response, &Failure>,
        settings: &Settings,
    ) -> Message;

    fn patience(&self, call: &Message) -> Option<Patience>;
}

/// How long a caller waits.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub total: Duration,
    /// How much of that has passed by now, if the call says.
    pub used: Option<Duration>,
}

type Matcher = Arc<dyn Fn(&Message, &Exchanges) -> bool + Send + Sync>;

pub(crate) struct Route {
    pub rank: Rank,
    pub matches: Matcher,
    pub endpoint: Endpoint,
    pub payload: Option<TypeId>,
    pub responder: Option<&'static dyn Responder>,
    /// It acks what another route has declined.
    pub skip: Option<Skip>,
}

/// When a route's declined messages are acked.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Skip {
    /// Unless a route of its rank takes them. The user has named their application.
    AtOnce,
    /// Unless any route but the fallback does, since they may be what another one waits for.
    Last,
}

/// What is known of the exchanges that feed a queue.
#[derive(Clone, Default)]
pub(crate) struct Exchanges {
    /// The type of each that the worker declared.
    pub types: HashMap<String, String>,
    /// Those that a route binds.
    pub(super) bound: HashSet<String>,
}

impl Route {
    /// A route on which every request fails.
    #[cfg_attr(not(feature = "json"), allow(dead_code))]
    pub fn failing(
        rank: Rank,
        matches: impl Fn(&Message) -> bool + Send + Sync + 'static,
        failure: fn(&Message) -> Failure,
    ) -> Self {
        let endpoint: Endpoint = Arc::new(move |request| failing(failure(&request)));
        let matches = Arc::new(move |message: &Message, _: &Exchanges| matches(message));
        Self { rank, matches, endpoint, payload: None, responder: None, skip: None }
    }

    /// Another way to the same handler.
    pub fn also(
        &self,
        rank: Rank,
        matches: impl Fn(&Message, &Exchanges) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { rank, matches: Arc::new(matches), endpoint: self.endpoint.clone(), ..*self }
    }

    /// Narrows it to the messages that are `wanted`, and returns the route that skips the others. A
    /// call is not skipped, since its caller has to hear that no route takes it.
    pub(super) fn narrow(
        &mut self,
        skip: Skip,
        wanted: impl Fn(&Message) -> bool + Clone + Send + Sync + 'static,
    ) -> Option<Self> {
        let (before, again, is_wanted) =
            (self.matches.clone(), self.matches.clone(), wanted.clone());
        if self.skip.is_some() || (self.responder.is_some() && self.payload.is_none()) {
            return None;
        }
        self.matches = Arc::new(move |message, known| before(message, known) && is_wanted(message));
        self.responder.is_none().then(|| Self {
            matches: Arc::new(move |message, known| again(message, known) && !wanted(message)),
            endpoint: Arc::new(|_| Box::pin(ready(Ok(Response(None))))),
            payload: None,
            skip: Some(skip),
            ..*self
        })
    }
}

impl Exchanges {
    /// Whether a binding delivers messages whatever their key. Of an exchange that the worker did
    /// not declare, a key that is empty or a weight says so.
    pub(super) fn ignores_keys(&self, exchange: &str, binding_key: &str) -> bool {
        match self.types.get(exchange).map(String::as_str).or(exchange.strip_prefix("amq.")) {
            Some("topic" | "direct") => false,
            Some("fanout" | "headers" | "match") => true,
            _ => binding_key.bytes().all(|byte| byte.is_ascii_digit()),
        }
    }

    pub(super) fn is_bound(&self, message: &Message) -> bool {
        message.exchange().to_str().is_ok_and(|name| self.bound.contains(name))
    }
}

struct Table {
    routes: Vec<Route>,
    exchanges: Exchanges,
}

/// A router at work.
pub(in crate::worker) struct Dispatcher {
    table: Arc<Table>,
    layered: Option<Endpoint>,
    pub has_calls: bool,
}

impl Dispatcher {
    pub(super) fn new(mut routes: Vec<Route>, exchanges: Exchanges, stack: Option<Stack>) -> Self {
        routes.sort_by_key(|route| match route.skip {
            Some(Skip::Last) => (route.rank.max(Rank::Indirect), route.skip),
            skip => (route.rank, skip),
        });
        let has_calls = routes.iter().any(|r| r.responder.is_some() && r.rank != Rank::UnknownCall);
        let table = Arc::new(Table { routes, exchanges });
        let inner = table.clone();
        let layered = stack.map(|stack| {
            // A layer that panics as it is built does so in `start`.
            drop(stack.service());
            stack.around(Arc::new(move |request| inner.handle(request)))
        });
        Self { table, layered, has_calls }
    }

    #[inline]
    pub fn handle(&self, request: Request) -> Handling {
        match &self.layered {
            Some(layered) => layered(request),
            None => self.table.handle(request),
        }
    }

    pub fn route_of(&self, message: &Message) -> Option<&Route> {
        self.table.find(message)
    }

    /// Who answers the message, if it is a call.
    pub fn responder_of(&self, message: &Message) -> Option<&'static dyn Responder> {
        let address = message.properties().reply_to?;
        self.route_of(message)?
            .responder
            .filter(|_| address.to_str().is_ok_and(|to| !to.is_empty()))
    }
}

impl Table {
    #[inline]
    fn find(&self, message: &Message) -> Option<&Route> {
        self.routes.iter().find(|route| (route.matches)(message, &self.exchanges))
    }

    #[inline]
    fn handle(&self, request: Request) -> Handling {
        // Such a message may as well have come by a binding of a newer worker, which goes first.
        let is_doubtful = |route: &Route| match route.rank {
            Rank::Indirect => self.exchanges.is_bound(&request),
            rank => rank == Rank::IndirectWholeExchange,
        };
        match self.find(&request) {
            Some(route) if !is_doubtful(route) || request.parts.is_last_attempt => {
                (route.endpoint)(request)
            }
            _ => {
                let (key, exchange) = (request.routing_key(), request.exchange());
                let text =
                    format!("no route matches the key {key:?} from the exchange {exchange:?}");
                failing(Failure::new(FailureKind::Unrouted, text))
            }
        }
    }
}

fn failing(failure: Failure) -> Handling {
    Box::pin(ready(Err(failure.into())))
}

/// Whether the routing key or one in the CC header matches a topic pattern.
pub(crate) fn matches_a_key(pattern: &str, message: &Message) -> bool {
    topic_matches(pattern, message.routing_key()) || {
        let headers = message.headers();
        let copies = headers.get_array("CC").unwrap_or_default();
        copies.iter().any(|key| key.as_bytes().is_some_and(|key| topic_matches(pattern, key)))
    }
}
