//! Typed bodies, and routes by event type.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::request::sealed::Decode;
use super::router::{Endpoint, Rank, failing};
use super::{Failure, FailureKind, Handler, Raw, Request, Router};
use crate::Message;
use crate::json::{Event, Version, routing_key, states_a_version};

impl<T: DeserializeOwned> Decode for T {
    fn decode(request: &Request) -> Result<Self, Failure> {
        request
            .parts
            .surroundings
            .codecs
            .decode(request)
            .map_err(|error| Failure::new(FailureKind::Undecodable, error))
    }
}

pub(super) fn is_named(message: &Message, name: &str) -> bool {
    message.properties().r#type.is_some_and(|found| found == name)
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// Binds the queue to an exchange for one type of event, and handles it.
    ///
    /// Any minor version is accepted, and so is an event that states no version. Another major
    /// version goes to a route of its own, or to [`other_version`](Self::other_version), or is
    /// parked.
    pub fn event<E: Event + DeserializeOwned + Send + 'static>(
        mut self,
        exchange: &str,
        handler: impl Handler<E, S>,
    ) -> Self {
        self.plan.bindings.push((exchange.to_owned(), routing_key(E::NAME)));
        #[cfg(feature = "rpc")]
        self.plan.calls.events.push(E::NAME);
        let fits = |message: &Message| {
            let same_major =
                || Version::of(message).is_some_and(|found| found.major == E::VERSION.major);
            is_named(message, E::NAME) && (!states_a_version(message) || same_major())
        };
        let (exchange, endpoint) = (exchange.to_owned(), self.endpoint(handler));
        self.plan.route(Rank::Exact, &endpoint, move |request| {
            request.exchange() == exchange && fits(request)
        });
        self.plan.route(Rank::Elsewhere, &endpoint, move |request| fits(request));
        let unsupported: Endpoint = Box::new(|request| {
            let version =
                Version::of(&request).map_or("unreadable".to_owned(), |found| found.to_string());
            failing(Failure::new(
                FailureKind::UnsupportedVersion,
                format!("no route takes {:?} version {version}", E::NAME),
            ))
        });
        self.plan
            .route(Rank::Unmatched, &Arc::new(unsupported), |request| is_named(request, E::NAME));
        self
    }

    /// Handles the events named like `E` whose major version has no route.
    pub fn other_version<E: Event>(mut self, handler: impl Handler<Raw, S>) -> Self {
        let name = E::NAME;
        self.plan
            .route(Rank::Near, &self.endpoint(handler), move |request| is_named(request, name));
        self
    }
}
