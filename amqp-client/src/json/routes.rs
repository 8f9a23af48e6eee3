//! What a worker gets from this feature: typed bodies, and routes by event type.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::event::{Event, Version, has_version_of, routing_key};
use super::{Codecs, Decodable};
use crate::Message;
use crate::worker::extension::{Decode, Rank, Route, Settings, matches_a_key};
use crate::worker::{Failure, FailureKind, Handler, Raw, Request, Router, Worker};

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
        decoded.map_err(|error| Failure::new(FailureKind::Undecodable, error))
    }
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// Binds the queue to an exchange for one type of event, and handles it. An event with no `type`
    /// is known by its routing key.
    ///
    /// Any minor version is accepted, and so is an event that states no version. Another major
    /// version goes to a route of its own, or to [`other_version`](Self::other_version). Failing
    /// that, it is retried, in case a newer worker takes it, and then parked.
    pub fn event<E: Event + Decodable + Send + 'static>(
        mut self,
        exchange: &str,
        handler: impl Handler<E, S>,
    ) -> Self {
        let (first, second, key) = (exchange.to_owned(), exchange.to_owned(), routing_key(E::NAME));
        self.plan.bindings.push((exchange.to_owned(), (&key).into()));
        let fits = |message: &Message| {
            let properties = message.properties();
            properties.r#type.is_some_and(|found| found == E::NAME)
                && has_version_of::<E>(properties.headers.as_ref())
        };
        let exact = self.route(Rank::Exact, handler, move |it| it.exchange() == *first && fits(it));
        let endpoint = exact.endpoint.clone();
        let endpoint = Arc::new(move |request: Request| {
            tell_of_newer_version(&request, E::VERSION);
            endpoint(request)
        });
        let exact = Route { endpoint, ..exact };
        let others = [
            exact.also(Rank::Elsewhere, move |message, _| fits(message)),
            exact.also(Rank::Untyped, move |message, _| {
                message.exchange() == *second
                    && message.properties().r#type.is_none_or(|name| name.is_empty())
                    && matches_a_key(&key, message)
                    && has_version_of::<E>(Some(&message.headers()))
            }),
            Route::failing(Rank::Unmatched, is_named::<E>, |message| {
                let version = Version::of(message).map_or("unreadable".into(), |it| it.to_string());
                let text = format!("no route takes {:?} version {version}", E::NAME);
                Failure::new(FailureKind::UnsupportedVersion, text)
            }),
        ];
        self.plan.add(others.into_iter().chain([exact]));
        self
    }

    /// Handles the events named like `E` whose major version has no route.
    pub fn other_version<E: Event>(mut self, handler: impl Handler<Raw, S>) -> Self {
        let name = E::NAME;
        let is_named =
            move |message: &Message| message.properties().r#type.is_some_and(|it| it == name);
        self.plan.add([self.route(Rank::OtherVersion, handler, is_named)]);
        self
    }
}

fn is_named<E: Event>(message: &Message) -> bool {
    message.properties().r#type.is_some_and(|found| found == E::NAME)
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
