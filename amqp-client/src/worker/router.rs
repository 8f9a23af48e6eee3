use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use tower_layer::Layer;
use tower_service::Service;

use super::service::{Erased, Handling, Layered, Next};
use super::{Failure, FailureKind, Payload, Request, Response};
use crate::{BoxError, Message, topic_matches};

/// An `async fn(Request<T>, S) -> Result<R, BoxError>`, where `R` is `()`, a [`Message`] or a
/// [`Response`]. A closure of that shape is one too.
pub trait Handler<T, S>:
    Fn(Request<T>, S) -> <Self as Handler<T, S>>::Future + Send + Sync + 'static
{
    /// What the handler succeeds with.
    type Success: Into<Response>;
    /// Its future.
    type Future: Future<Output = Result<Self::Success, BoxError>> + Send + 'static;
}

impl<T, S, H, F, R> Handler<T, S> for H
where
    H: Fn(Request<T>, S) -> F + Send + Sync + 'static,
    F: Future<Output = Result<R, BoxError>> + Send + 'static,
    R: Into<Response>,
{
    type Success = R;
    type Future = F;
}

pub(super) type Endpoint = Box<dyn Fn(Request) -> Handling + Send + Sync>;
type Matcher = Box<dyn Fn(&mut Request) -> bool + Send + Sync>;

/// Routes are tried in this order, and within each rank in the order added.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(feature = "rpc"), allow(dead_code))]
pub(super) enum Rank {
    Exact,
    /// An event that came through another exchange than its route names.
    Elsewhere,
    /// A call or an event that has no route of its own.
    Near,
    Unmatched,
    Topic,
    Indirect,
    Fallback,
}

/// Picks the handler for each message of a queue. Each handler gets a clone of the state `S`.
///
/// Calls and events are matched first, then topics in the order added, then the fallback. A message
/// that nothing matches is parked.
#[must_use]
pub struct Router<S = ()> {
    state: S,
    pub(super) plan: Plan,
}

#[derive(Default)]
pub(super) struct Plan {
    routes: Vec<(Rank, Matcher, Arc<Endpoint>)>,
    layers: Vec<Box<dyn FnOnce(Next) -> Next + Send>>,
    /// Exchanges with their patterns.
    pub bindings: Vec<(String, String)>,
    #[cfg(feature = "rpc")]
    pub calls: super::calls::Calls,
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// A router with no routes. Pass `()` if the handlers share nothing.
    pub fn new(state: S) -> Self {
        Self { state, plan: Plan::default() }
    }

    /// Binds the queue to an exchange with a pattern, and handles the messages that match it.
    pub fn topic<T: Payload>(
        mut self,
        exchange: &str,
        pattern: &str,
        handler: impl Handler<T, S>,
    ) -> Self {
        let (exchange, pattern, endpoint) =
            (exchange.to_owned(), pattern.to_owned(), self.endpoint(handler));
        self.plan.bindings.push((exchange.clone(), pattern.clone()));
        let again = pattern.clone();
        self.plan.route(Rank::Topic, &endpoint, move |request| {
            request.exchange() == *exchange && matches_a_key(&pattern, request)
        });
        // A message that came through another exchange first still bears that one's name.
        self.plan.route(Rank::Indirect, &endpoint, move |request| matches_a_key(&again, request));
        self
    }

    /// Handles what no other route matches. Alone, it handles the whole queue.
    pub fn fallback<T: Payload>(mut self, handler: impl Handler<T, S>) -> Self {
        self.plan.route(Rank::Fallback, &self.endpoint(handler), |_| true);
        self
    }

    /// Wraps all routes, and the layers added so far, in a tower layer such as a timeout.
    pub fn layer<L>(mut self, layer: L) -> Self
    where
        L: Layer<Next> + Send + 'static,
        L::Service: Service<Request, Response = Response, Error: Into<BoxError>, Future: Send>
            + Clone
            + Send
            + 'static,
    {
        self.plan.layers.push(Box::new(move |next| Next(Box::new(Layered(layer.layer(next))))));
        self
    }

    pub(super) fn endpoint<T: Payload>(&self, handler: impl Handler<T, S>) -> Arc<Endpoint> {
        let state = self.state.clone();
        Arc::new(Box::new(move |request| match T::decode(&request) {
            Ok(payload) => {
                let handling = handler(Request { payload, parts: request.parts }, state.clone());
                Box::pin(async move { handling.await.map(Into::into) })
            }
            Err(failure) => failing(failure),
        }))
    }
}

impl Plan {
    pub fn route(
        &mut self,
        rank: Rank,
        endpoint: &Arc<Endpoint>,
        matches: impl Fn(&mut Request) -> bool + Send + Sync + 'static,
    ) {
        self.routes.push((rank, Box::new(matches), endpoint.clone()));
    }

    pub fn into_service(mut self) -> Next {
        self.routes.sort_by_key(|(rank, ..)| *rank);
        self.layers
            .into_iter()
            .fold(Next(Box::new(Routes(self.routes.into()))), |next, layer| layer(next))
    }
}

pub(super) fn failing(failure: Failure) -> Handling {
    Box::pin(std::future::ready(Err(failure.into())))
}

fn matches_a_key(pattern: &str, message: &Message) -> bool {
    topic_matches(pattern, message.routing_key()) || {
        let headers = message.headers();
        let copies = headers.get_array("CC").unwrap_or_default();
        copies.iter().any(|key| key.as_bytes().is_some_and(|key| topic_matches(pattern, key)))
    }
}

struct Routes(Arc<[(Rank, Matcher, Arc<Endpoint>)]>);

impl Erased for Routes {
    fn ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn handle(&mut self, mut request: Request) -> Handling {
        match self.0.iter().find(|(_, matches, _)| matches(&mut request)) {
            Some((_, _, endpoint)) => endpoint(request),
            None => failing(Failure::new(
                FailureKind::Unrouted,
                format!("no route matches the key {:?}", request.routing_key()),
            )),
        }
    }

    fn duplicate(&self) -> Next {
        Next(Box::new(Self(self.0.clone())))
    }
}

impl<S> fmt::Debug for Router<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Router").field("bindings", &self.plan.bindings).finish_non_exhaustive()
    }
}
