//! What a worker gets from this feature: typed bodies, and routes by event type.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::event::{Event, VERSION_HEADER, Version, routing_key};
use super::{Codecs, Decodable};
use crate::worker::extension::{Decode, Selector, Settings, Source};
use crate::worker::{Failure, FailureKind, Handler, Raw, Request, Router, Worker};
use crate::{FieldTable, Message};

type Hook = Box<dyn Fn(&Message, Version) + Send + Sync>;

struct NewerVersionHook(Hook);

impl Worker {
    /// Sets the body formats. The default is JSON.
    pub fn codecs(mut self, codecs: Codecs) -> Self {
        self.settings.insert(codecs);
        self
    }

    /// Calls `hook` before a handler's first attempt at an event whose minor version is above its
    /// own. The hook gets the event and the handler's version, and should not block.
    pub fn on_newer_version(
        mut self,
        hook: impl Fn(&Message, Version) + Send + Sync + 'static,
    ) -> Self {
        self.settings.insert(NewerVersionHook(Box::new(hook)));
        self
    }
}

impl<T: Decodable> Decode for T {
    fn decode(message: &Message, settings: &Settings) -> Result<Self, Failure> {
        let decoded = settings.get().unwrap_or(&Codecs::new()).decode(message);
        // With a source, it is the look-up of a schema that has failed, and not the message.
        decoded.map_err(|error| match std::error::Error::source(&error) {
            Some(_) => Failure::retry(error),
            None => Failure::new(FailureKind::Undecodable, error),
        })
    }
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// Binds the queue to an exchange for one type of event, and handles it. An event with no `type`,
    /// and no name [from a hook](Self::name_by), is known by its routing key.
    ///
    /// Any minor version is accepted, and so is an event that states no version. Another major
    /// version goes to a route of its own, or to [`other_version`](Self::other_version). Failing
    /// that, it is retried, in case a newer worker takes it, and then parked.
    pub fn event<E: Event + Decodable + Send + 'static>(
        mut self,
        exchange: &str,
        handler: impl Handler<E, S>,
    ) -> Self {
        let source = Source::new(exchange, routing_key(E::NAME));
        let check_version = check_version::<E>;
        let mut route =
            self.route(Selector::Event { name: E::NAME, source, check_version }, handler);
        let endpoint = route.endpoint;
        route.endpoint = Arc::new(move |request: Request| {
            tell_of_newer_version(&request, E::VERSION);
            endpoint(request)
        });
        self.plan.add([route]);
        self
    }

    /// Handles the events named like `E` whose major version has no route.
    pub fn other_version<E: Event>(mut self, handler: impl Handler<Raw, S>) -> Self {
        self.plan.add([self.route(Selector::OtherVersion { name: E::NAME }, handler)]);
        self
    }
}

fn check_version<E: Event>(headers: &FieldTable<'_>) -> Result<(), Failure> {
    let stated = match headers.get(VERSION_HEADER).map(|header| Version::read(&header)) {
        None => return Ok(()),
        Some(Some(version)) if version.major == E::VERSION.major => return Ok(()),
        Some(version) => version.map_or("unreadable".into(), |it| it.to_string()),
    };
    let text = format!("no route takes {:?} version {stated}", E::NAME);
    Err(Failure::new(FailureKind::UnsupportedVersion, text))
}

fn tell_of_newer_version(request: &Request, known: Version) {
    if let Some(NewerVersionHook(hook)) = request.parts.scope.settings.get()
        && request.attempt() == 1
        && Version::of(request).is_some_and(|found| found > known)
    {
        // A panic would otherwise count against a healthy event.
        let _ = catch_unwind(AssertUnwindSafe(|| hook(request, known)));
    }
}
