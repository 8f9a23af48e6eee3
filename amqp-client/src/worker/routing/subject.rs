//! A message as the routing rules see it, and what is said of it when they find no route.

use super::index::Term;
use super::route::{Route, Source};
use crate::worker::failure::{Failure, FailureKind};
use crate::{ByteStr, FieldTable, topic_matches};

/// How many names an error lists.
const MAX_LISTED: usize = 12;

/// What the rules look at, read once for all routes.
pub(super) struct Subject<'a> {
    pub exchange: ByteStr<'a>,
    /// The routing key, and then those of `CC`.
    pub keys: Vec<ByteStr<'a>>,
    pub headers: &'a FieldTable<'a>,
    pub name: Option<ByteStr<'a>>,
    pub is_named_by_hook: bool,
    pub call_path: Option<&'a str>,
    pub wants_reply: bool,
    pub sender: Option<ByteStr<'a>>,
    pub is_last_attempt: bool,
}

/// How the message's exchange leads to the route's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Path {
    Own,
    Feeder,
    Unknown,
}

impl Subject<'_> {
    pub fn path_to(&self, source: &Source) -> Option<Path> {
        match &source.feeders {
            _ if self.exchange == *source.exchange => Some(Path::Own),
            Some(feeders) => feeders.iter().any(|it| self.exchange == **it).then_some(Path::Feeder),
            None => Some(Path::Unknown),
        }
    }

    pub fn has_key(&self, source: &Source) -> bool {
        self.keys.iter().any(|key| topic_matches(source.binding.key(), key))
    }

    pub fn is_wanted_by(&self, route: &Route) -> bool {
        (route.only_from.is_empty() || self.is_from_any(&route.only_from))
            && !self.is_from_any(&route.except_from)
    }

    pub fn is_from_any(&self, applications: &[String]) -> bool {
        self.sender.as_ref().is_some_and(|sender| applications.iter().any(|it| *sender == **it))
    }

    pub fn terms(&self, with_headers: bool) -> Vec<Term> {
        let words = self.keys.iter().flat_map(|key| key.split(|byte| *byte == b'.'));
        let mut terms: Vec<_> = words.map(Term::word).collect();
        terms.extend(self.name.iter().map(Term::word));
        terms.extend(self.call_path.iter().flat_map(|path| path.split('/')).map(Term::word));
        for (name, value) in self.headers.iter().take_while(|_| with_headers) {
            terms.extend([Term::word(&name), Term::header(&name, &value)]);
        }
        terms
    }

    pub fn unrouted(&self) -> Failure {
        let Self { exchange, keys, name, headers, .. } = self;
        let key = keys.first().cloned().unwrap_or_default();
        let (named, advice) = match (name, exchange.is_empty()) {
            (Some(name), _) => (format!("the name {name:?}"), ""),
            (None, true) => (
                "no name".into(),
                ". It was put straight into the queue, so if it had an origin, that was lost on \
                the way, as with a shovel to a queue. Shovel to an exchange, name it with \
                `Router::name_by`, or add a fallback",
            ),
            (None, false) => {
                ("no name".into(), ". `Router::name_by` can take a name from its headers or body")
            }
        };
        let headers: Vec<_> = headers.iter().map(|(name, _)| name).take(MAX_LISTED).collect();
        self.failure(
            FailureKind::Unrouted,
            format!(
                "no route matches the key {key:?} from the exchange {exchange:?}, with {named} and \
                the headers {headers:?}{advice}"
            ),
        )
    }

    pub fn ambiguous<'r>(&self, routes: impl Iterator<Item = &'r Route>) -> Failure {
        let (exchange, key) = (&self.exchange, self.keys.first().cloned().unwrap_or_default());
        let sources = routes.filter_map(Route::source).take(MAX_LISTED);
        let meant: Vec<_> = sources.map(|source| &source.exchange).collect();
        self.failure(
            FailureKind::Ambiguous,
            format!(
                "the key {key:?} from the exchange {exchange:?} could be meant for any of the routes \
                on {meant:?}. Say which with `.fed_by([{exchange:?}])` after that route alone"
            ),
        )
    }

    fn failure(&self, kind: FailureKind, text: String) -> Failure {
        let mut failure = Failure::new(kind, text);
        // It came by no binding and is no event, so no newer worker has asked for it.
        failure.0.is_final = self.exchange.is_empty() && self.name.is_none();
        failure
    }
}
