//! One route: which messages it is for, and its handler.

use std::any::TypeId;
use std::time::Duration;

use crate::worker::failure::Failure;
use crate::worker::request::{Endpoint, Response};
use crate::worker::settings::Settings;
use crate::{Binding, FieldTable, Message};

pub(crate) struct Route {
    pub selector: Selector,
    pub endpoint: Endpoint,
    pub(super) payload: TypeId,
    pub(super) only_from: Vec<String>,
    pub(super) except_from: Vec<String>,
    /// Routes for which this is equal do the same with a message. It is the type of a handler that
    /// captures nothing, and the number of the router whose state it gets.
    pub(super) identity: Option<(TypeId, usize)>,
}

#[cfg_attr(not(feature = "rpc"), allow(dead_code))]
pub(crate) enum Selector {
    Call(Box<dyn CallPattern>),
    Event { name: &'static str, source: Source, check_version: VersionCheck },
    OtherVersion { name: &'static str },
    PlainCall,
    Topic(Source),
    Headers(Source),
    Fallback,
}

type VersionCheck = fn(&FieldTable<'_>) -> Result<(), Failure>;

/// The binding by which a route's messages arrive.
pub(crate) struct Source {
    pub(super) exchange: String,
    pub(super) binding: Binding,
    /// The other exchanges that feed it, if the user has said which they are.
    pub(super) feeders: Option<Vec<String>>,
    /// The worker makes the binding.
    pub(super) is_bound: bool,
    /// The exchange delivers whatever the key is, as a fanout does.
    pub(super) ignores_keys: bool,
}

/// A route's verb and path.
pub(crate) trait CallPattern: Send + Sync {
    /// As the user wrote it, which is what a hook names a call by.
    fn text(&self) -> &str;
    /// The segments of the path that are no parameters.
    fn words(&self) -> Vec<&str>;
    fn has_parameters(&self) -> bool;
    fn matches(&self, headers: &FieldTable<'_>) -> bool;
}

/// Knows how calls and their replies look.
pub(crate) trait Responder: Sync {
    /// The path, if these are the headers of a routed call.
    fn path<'a>(&self, headers: &'a FieldTable<'_>) -> Option<&'a str>;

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

impl Route {
    pub(super) fn source(&self) -> Option<&Source> {
        use Selector::*;
        match &self.selector {
            Event { source, .. } | Topic(source) | Headers(source) => Some(source),
            _ => None,
        }
    }

    pub(super) fn source_mut(&mut self) -> Option<&mut Source> {
        use Selector::*;
        match &mut self.selector {
            Event { source, .. } | Topic(source) | Headers(source) => Some(source),
            _ => None,
        }
    }

    pub(super) fn is_call(&self) -> bool {
        matches!(self.selector, Selector::Call(_) | Selector::PlainCall)
    }
}

impl Source {
    /// Every queue is bound to the default exchange already.
    pub fn new(exchange: &str, binding: impl Into<Binding>) -> Self {
        Self {
            exchange: exchange.to_owned(),
            binding: binding.into(),
            feeders: None,
            is_bound: !exchange.is_empty(),
            ignores_keys: false,
        }
    }

    /// `kind` is the exchange's type, if the worker was told. If not, a key that is empty or a weight
    /// says that it is not for matching.
    pub(super) fn set_exchange_type(&mut self, kind: Option<&str>) {
        self.ignores_keys = match kind.or(self.exchange.strip_prefix("amq.")) {
            Some("topic" | "direct") => false,
            Some("fanout" | "headers" | "match") => true,
            _ => self.binding.key().bytes().all(|byte| byte.is_ascii_digit()),
        };
    }
}
