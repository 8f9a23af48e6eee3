use std::any::TypeId;
use std::fmt;
use std::sync::Arc;

use tower_layer::Layer;
use tower_service::Service;

use super::batch::Batching;
use super::layers::{Layers, Next};
use super::routes::{Dispatcher, Exchanges, Rank, Route, Skip, matches_a_key};
use crate::worker::handler::{Handler, endpoint};
use crate::worker::request::{Payload, Request, Response};
use crate::{Binding, BoxError, Message};

/// Picks the handler for each message of a queue. Each handler gets a clone of the state `S`.
///
/// Calls and events are matched first, then topics and headers in the order added, then the
/// fallback. A message that nothing matches is parked. If it came by a binding or is an event, it
/// is retried first, in case a newer worker takes it.
#[must_use]
pub struct Router<S = ()> {
    pub(super) state: S,
    pub(crate) plan: Plan,
}

#[derive(Default)]
pub(crate) struct Plan {
    routes: Vec<Route>,
    /// Where the routes of the last handler begin.
    last_added: usize,
    layers: Layers,
    /// Each with its exchange.
    pub bindings: Vec<(String, Binding)>,
    pub(in crate::worker) batching: Option<Batching>,
    /// A route is `only_from` twice, and so would skip everything.
    pub(in crate::worker) has_two_senders: bool,
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// A router with no routes. Pass `()` if the handlers share nothing.
    pub fn new(state: S) -> Self {
        Self { state, plan: Plan::default() }
    }

    /// Binds the queue to an exchange with a pattern, and handles the messages that match it.
    ///
    /// On an exchange that does not route by patterns, it handles all that the binding delivers. The
    /// worker knows such an exchange by [declaring](crate::worker::Worker::exchange) it, or by a
    /// pattern that is empty, as for a fanout, or a number, as for a consistent hash.
    pub fn topic<T: Payload>(
        mut self,
        exchange: &str,
        pattern: &str,
        handler: impl Handler<T, S>,
    ) -> Self {
        let own = || (exchange.to_owned(), pattern.to_owned());
        let [(e1, p1), (e2, p2), (_, p3), (e4, p4)] = [own(), own(), own(), own()];
        let direct = self.route(Rank::Binding, handler, move |message| {
            message.exchange() == *e1 && matches_a_key(&p1, message)
        });
        let others = [
            direct.also(Rank::WholeExchange, move |message, known| {
                message.exchange() == *e2 && known.ignores_keys(&e2, &p2)
            }),
            direct.also(Rank::Indirect, move |message, _| matches_a_key(&p3, message)),
            direct.also(Rank::IndirectWholeExchange, move |message, known| {
                let is_foreign = !message.exchange().is_empty() && !known.is_bound(message);
                is_foreign && known.ignores_keys(&e4, &p4)
            }),
        ];
        self.plan.bindings.push((exchange.to_owned(), pattern.into()));
        self.plan.add(others.into_iter().chain([direct]));
        self
    }

    /// Binds the queue to a headers exchange, and handles the messages that match the binding.
    ///
    /// ```
    /// # use amqp_client::{Binding, worker::{Request, Router}};
    /// let pdfs = Binding::all_headers().argument("format", "pdf");
    /// let router = Router::new(()).headers("reports", pdfs, async |_: Request, ()| Ok(()));
    /// ```
    pub fn headers<T: Payload>(
        mut self,
        exchange: &str,
        binding: Binding,
        handler: impl Handler<T, S>,
    ) -> Self {
        self.plan.bindings.push((exchange.to_owned(), binding.clone()));
        let (exchange, again) = (exchange.to_owned(), binding.clone());
        let direct = self.route(Rank::Binding, handler, move |message| {
            message.exchange() == *exchange && binding.matches_headers(&message.headers())
        });
        let indirect = direct
            .also(Rank::Indirect, move |message, _| again.matches_headers(&message.headers()));
        self.plan.add([direct, indirect]);
        self
    }

    /// Handles what no other route matches. Alone, it handles the whole queue.
    pub fn fallback<T: Payload>(mut self, handler: impl Handler<T, S>) -> Self {
        self.plan.add([self.route(Rank::Fallback, handler, |_| true)]);
        self
    }

    /// Adds another router's routes and bindings. They keep its state, and its layers wrap them
    /// alone.
    pub fn merge<Other>(mut self, other: Router<Other>) -> Self {
        let Plan { routes, layers, bindings, batching, has_two_senders, .. } = other.plan;
        self.plan.has_two_senders |= has_two_senders;
        self.plan.add(routes);
        self.plan.wrap_last_added(layers);
        self.plan.bindings.extend(bindings);
        self.plan.batching = self.plan.batching.or(batching);
        self
    }

    /// Wraps all routes, and the layers added so far, in a tower layer such as a timeout.
    ///
    /// Each message gets a clone of the layered service. If its `poll_ready` fails, the
    /// subscription stops.
    pub fn layer<L>(mut self, layer: L) -> Self
    where
        L: Layer<Next> + Send + 'static,
        L::Service: Service<Request, Response = Response, Error: Into<BoxError>, Future: Send>
            + Clone
            + Send
            + 'static,
    {
        self.plan.layers.push(layer);
        self
    }

    /// As [`layer`](Self::layer), for the route that was added last.
    pub fn route_layer<L>(mut self, layer: L) -> Self
    where
        L: Layer<Next> + Send + 'static,
        L::Service: Service<Request, Response = Response, Error: Into<BoxError>, Future: Send>
            + Clone
            + Send
            + 'static,
    {
        let mut layers = Layers::default();
        layers.push(layer);
        self.plan.wrap_last_added(layers);
        self
    }

    /// Has the route that was added last take only the messages with this `app_id`.
    ///
    /// Those of other applications go to any other route that matches, but not to the fallback. If
    /// there is none they are **acked with no handler**, but a call gets 404 and a routed send is
    /// parked. A route for another major version of the event matches too, and parks it. For two
    /// applications, add the route twice.
    ///
    /// Any publisher can claim any `app_id`, so this is no access control. An `RpcClient` sets none.
    pub fn only_from(mut self, app_id: &str) -> Self {
        let app_id = app_id.to_owned();
        let mut last = self.plan.routes[self.plan.last_added..].iter();
        self.plan.has_two_senders |= last.any(|route| route.skip == Some(Skip::Last));
        self.plan.narrow_last_added(Skip::Last, move |message| is_from(message, &app_id));
        self
    }

    /// Has the route that was added last skip the messages with this `app_id`, such as its own
    /// application's. They are **acked with no handler**, unless the same route is there again for them.
    pub fn except_from(mut self, app_id: &str) -> Self {
        let app_id = app_id.to_owned();
        self.plan.narrow_last_added(Skip::AtOnce, move |message| !is_from(message, &app_id));
        self
    }

    pub(crate) fn route<T: Payload>(
        &self,
        rank: Rank,
        handler: impl Handler<T, S>,
        matches: impl Fn(&Message) -> bool + Send + Sync + 'static,
    ) -> Route {
        Route {
            rank,
            matches: Arc::new(move |message, _| matches(message)),
            endpoint: endpoint(handler, self.state.clone()),
            payload: Some(TypeId::of::<T>()),
            responder: None,
            skip: None,
        }
    }
}

impl Plan {
    /// Adds the routes of one handler.
    pub fn add(&mut self, routes: impl IntoIterator<Item = Route>) {
        self.last_added = self.routes.len();
        self.routes.extend(routes);
    }

    fn narrow_last_added(
        &mut self,
        skip: Skip,
        wanted: impl Fn(&Message) -> bool + Clone + Send + Sync + 'static,
    ) {
        let last = self.routes[self.last_added..].iter_mut();
        let skips: Vec<_> = last.filter_map(|route| route.narrow(skip, wanted.clone())).collect();
        self.routes.extend(skips);
    }

    fn wrap_last_added(&mut self, layers: Layers) {
        let Some(stack) = layers.into_stack() else { return };
        for route in self.routes[self.last_added..].iter_mut().filter(|route| route.skip.is_none())
        {
            route.endpoint = stack.around(route.endpoint.clone());
        }
    }

    pub(in crate::worker) fn has_several_handlers(&self) -> bool {
        self.routes.iter().filter(|route| route.payload.is_some()).count() > 1
    }

    pub(in crate::worker) fn into_dispatcher(self, mut exchanges: Exchanges) -> Dispatcher {
        exchanges.bound.extend(self.bindings.into_iter().map(|(exchange, _)| exchange));
        Dispatcher::new(self.routes, exchanges, self.layers.into_stack())
    }
}

fn is_from(message: &Message, app_id: &str) -> bool {
    message.properties().app_id.is_some_and(|found| found == app_id)
}

impl<S> fmt::Debug for Router<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Router").field("bindings", &self.plan.bindings).finish_non_exhaustive()
    }
}
