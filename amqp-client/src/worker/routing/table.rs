//! The rules that pick a message's route. `docs/workers.md` has them as a table.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::index::Index;
use super::route::{Responder, Route, Selector};
use super::subject::{Path, Subject};
use crate::Message;
use crate::worker::failure::{Failure, FailureKind};

/// Up to this many routes, trying each is quicker than the index.
const FEW_ROUTES: usize = 8;

pub(super) type Namer = Box<dyn Fn(&Message) -> Option<String> + Send + Sync>;

pub(super) struct Table {
    routes: Vec<Route>,
    index: Index,
    namers: Vec<Namer>,
    responder: Option<&'static dyn Responder>,
    /// Those that a route names, as its own or as one that feeds it.
    exchanges: HashSet<Vec<u8>>,
    has_call_routes: bool,
    has_header_routes: bool,
    has_fallback: bool,
}

pub(super) enum Choice<'a> {
    Route(&'a Route),
    /// Its route does not want its sender's messages.
    Skip,
    UnknownCall,
    Fail(Failure),
}

/// How a route fits a message. The first is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Call { has_parameters: bool },
    Event(Path),
    OtherVersion,
    UnsupportedVersion,
    PlainCall,
    Binding(Path, By),
    Fallback,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum By {
    KeyOrHeaders,
    EventKey,
    ExchangeAlone,
}

impl Table {
    pub fn new(
        routes: Vec<Route>,
        namers: Vec<Namer>,
        responder: Option<&'static dyn Responder>,
    ) -> Self {
        let has = |kind: fn(&Selector) -> bool| routes.iter().any(|route| kind(&route.selector));
        let names = routes.iter().filter_map(Route::source).flat_map(|source| {
            source.feeders.iter().flatten().chain([&source.exchange]).filter(|it| !it.is_empty())
        });
        Self {
            index: Index::new(&routes),
            exchanges: names.map(|name| name.clone().into_bytes()).collect(),
            has_call_routes: has(|it| matches!(it, Selector::Call(_))),
            has_header_routes: has(|it| matches!(it, Selector::Headers(_))),
            has_fallback: has(|it| matches!(it, Selector::Fallback)),
            routes,
            namers,
            responder,
        }
    }

    #[inline]
    pub fn has_exchanges(&self) -> bool {
        !self.exchanges.is_empty()
    }

    pub fn has_route_on(&self, exchange: &[u8]) -> bool {
        self.exchanges.contains(exchange)
    }

    #[inline]
    pub fn choose(&self, message: &Message, is_last_attempt: bool) -> Choice<'_> {
        match &self.routes[..] {
            [only @ Route { selector: Selector::Fallback, only_from, except_from, .. }]
                if only_from.is_empty() && except_from.is_empty() =>
            {
                Choice::Route(only)
            }
            _ => self.read_and_choose(message, is_last_attempt),
        }
    }

    fn read_and_choose(&self, message: &Message, is_last_attempt: bool) -> Choice<'_> {
        let name = || self.namers.iter().find_map(|namer| namer(message));
        let Ok(named) = catch_unwind(AssertUnwindSafe(name)) else {
            let text = "the hook that names messages panicked";
            return Choice::Fail(Failure::new(FailureKind::Panicked, text));
        };
        let properties = message.properties();
        let headers = properties.headers.unwrap_or_default();
        let copies = headers.get_array("CC").unwrap_or_default();
        let copies = copies.iter().filter_map(|key| Some(key.as_bytes()?.to_vec().into()));
        self.choose_for(&Subject {
            exchange: message.exchange(),
            keys: [message.routing_key()].into_iter().chain(copies).collect(),
            headers: &headers,
            is_named_by_hook: named.is_some(),
            name: named.map(Into::into).or(properties.r#type).filter(|name| !name.is_empty()),
            call_path: self.responder.and_then(|calls| calls.path(&headers)),
            wants_reply: properties.reply_to.is_some_and(|address| !address.is_empty()),
            sender: properties.app_id,
            is_last_attempt,
        })
    }

    fn choose_for(&self, subject: &Subject<'_>) -> Choice<'_> {
        let fitting = self.fitting(subject);
        let taken = fitting.iter().filter(|(_, route)| subject.is_wanted_by(route));
        let best = taken.min_by_key(|(fit, _)| *fit).copied();
        let is_routed_call = best.is_some_and(|(fit, _)| matches!(fit, Fit::Call { .. }));
        if subject.call_path.is_some() && self.has_call_routes && !is_routed_call {
            return Choice::UnknownCall;
        }
        // `except_from` names an application, so it yields only to a route as good as its own.
        // `only_from` knows nothing of the others, so it yields to any but the fallback.
        let declined = fitting.iter().filter(|(fit, route)| {
            let yields_to = match subject.is_from_any(&route.except_from) {
                true => *fit,
                false => Fit::Binding(Path::Unknown, By::KeyOrHeaders).max(*fit),
            };
            !route.is_call()
                && !subject.is_wanted_by(route)
                && best.is_none_or(|(best, _)| best > yields_to)
        });
        let Some((fit, route)) = declined.min_by_key(|(fit, _)| *fit).copied().or(best) else {
            return match subject.call_path {
                Some(_) => Choice::UnknownCall,
                None => Choice::Fail(subject.unrouted()),
            };
        };
        let rivals = fitting.iter().filter(|(other, it)| *other == fit && are_rivals(route, it));
        if self.is_doubtful(fit, subject) && !subject.is_last_attempt {
            Choice::Fail(subject.unrouted())
        } else if !subject.is_wanted_by(route) {
            Choice::Skip
        } else if let Selector::Event { check_version, .. } = &route.selector
            && let Err(unsupported) = check_version(subject.headers)
        {
            Choice::Fail(unsupported)
        } else if rivals.clone().next().is_some() {
            let all = [route].into_iter().chain(rivals.map(|(_, route)| *route));
            Choice::Fail(subject.ambiguous(all))
        } else {
            Choice::Route(route)
        }
    }

    fn fitting(&self, subject: &Subject<'_>) -> Vec<(Fit, &Route)> {
        let with_fit = |route| Some((self.fit(route, subject)?, route));
        if self.routes.len() <= FEW_ROUTES {
            return self.routes.iter().filter_map(with_fit).collect();
        }
        let candidates = self.index.candidates(subject.terms(self.has_header_routes));
        candidates.into_iter().filter_map(|number| with_fit(&self.routes[number])).collect()
    }

    fn fit(&self, route: &Route, subject: &Subject<'_>) -> Option<Fit> {
        let is_named = |wanted: &str| subject.name.as_ref().is_some_and(|name| *name == wanted);
        match &route.selector {
            Selector::Call(pattern) => {
                let matches = match subject.call_path {
                    Some(_) => pattern.matches(subject.headers),
                    None => {
                        subject.is_named_by_hook && subject.wants_reply && is_named(pattern.text())
                    }
                };
                matches.then(|| Fit::Call { has_parameters: pattern.has_parameters() })
            }
            Selector::Event { name, source, check_version } if is_named(name) => {
                match check_version(subject.headers) {
                    Ok(()) => subject.path_to(source).map(Fit::Event),
                    Err(_) => Some(Fit::UnsupportedVersion),
                }
            }
            Selector::Event { source, check_version, .. } => {
                let path = subject.path_to(source).filter(|path| *path != Path::Unknown)?;
                (subject.name.is_none()
                    && subject.has_key(source)
                    && check_version(subject.headers).is_ok())
                .then_some(Fit::Binding(path, By::EventKey))
            }
            Selector::OtherVersion { name } => is_named(name).then_some(Fit::OtherVersion),
            Selector::PlainCall => {
                (subject.wants_reply && subject.call_path.is_none()).then_some(Fit::PlainCall)
            }
            Selector::Topic(source) => {
                let path = subject.path_to(source)?;
                if subject.has_key(source) {
                    return Some(Fit::Binding(path, By::KeyOrHeaders));
                }
                // Nothing in such a message points to this route, unless there is nowhere else.
                let may_have_come = || {
                    let exchange = &subject.exchange;
                    !self.has_fallback && !exchange.is_empty() && !self.has_route_on(exchange)
                };
                (source.ignores_keys && (path != Path::Unknown || may_have_come()))
                    .then_some(Fit::Binding(path, By::ExchangeAlone))
            }
            Selector::Headers(source) => {
                let path = subject.path_to(source)?;
                (source.binding.matches_headers(subject.headers))
                    .then_some(Fit::Binding(path, By::KeyOrHeaders))
            }
            Selector::Fallback => Some(Fit::Fallback),
        }
    }

    /// Whether the message may as well have come by a binding that a newer worker has made.
    fn is_doubtful(&self, fit: Fit, subject: &Subject<'_>) -> bool {
        match fit {
            Fit::Binding(Path::Unknown, By::ExchangeAlone) => true,
            Fit::Binding(Path::Unknown, _) => self.has_route_on(&subject.exchange),
            _ => false,
        }
    }
}

/// Of routes on one exchange the first is meant. Of routes on two, nothing says which.
fn are_rivals(one: &Route, other: &Route) -> bool {
    let exchange = |route| Route::source(route).map(|source| &source.exchange);
    exchange(one) != exchange(other) && (one.identity.is_none() || one.identity != other.identity)
}
