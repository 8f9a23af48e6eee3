use std::any::TypeId;
use std::fmt;

use tower_layer::Layer;
use tower_service::Service;

use super::batch::Batching;
use super::dispatcher::Dispatcher;
use super::layers::{Layers, Next};
use super::route::{Responder, Route, Selector, Source};
use super::table::{Namer, Table};
use crate::protocol::exchange::Declare;
use crate::worker::handler::{Handler, endpoint};
use crate::worker::request::{Payload, Request, Response};
use crate::{Binding, BoxError, Exchange, Message};

/// Picks the handler for each message of a queue. Each handler gets a clone of the state `S`.
///
/// It first finds where the message was published to, through federation, dead-lettering, retries and
/// `amqp move`. The handler sees that exchange and key. Then the first of these rules that applies wins:
///
/// | a message that | goes to |
/// |---|---|
/// | is a call | the route with its verb and path, or else gets 404 |
/// | has a name: its `type`, or [one from a hook](Self::name_by) | the event of that name and major version, or else `other_version` |
/// | has a `reply_to` | `plain_call` |
/// | is from a route's exchange, or from one that [feeds it](Self::fed_by) | the first route there that matches |
/// | is from another exchange | the one route that matches |
/// | is none of these | the fallback |
///
/// Where routes on several exchanges could be meant, no handler runs. Such a message is parked, as is
/// one that nothing matches. If it came by a binding or has a name, it is retried first, in case a
/// newer worker takes it. For the same reason the fifth rule waits for the last attempt if the
/// message's exchange has routes of its own, or if only a fanout matches.
#[must_use]
pub struct Router<S = ()> {
    pub(super) state: S,
    pub(crate) plan: Plan,
}

#[derive(Default)]
pub(crate) struct Plan {
    routes: Vec<Route>,
    /// Where the routes that were added last begin.
    last_added: usize,
    /// How many routers were merged into this one.
    merged: usize,
    layers: Layers,
    namers: Vec<Namer>,
    pub responder: Option<&'static dyn Responder>,
    pub(in crate::worker) batching: Option<Batching>,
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
        self.plan.add([self.route(Selector::Topic(Source::new(exchange, pattern)), handler)]);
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
        self.plan.add([self.route(Selector::Headers(Source::new(exchange, binding)), handler)]);
        self
    }

    /// Handles what no other route matches. Alone, it handles the whole queue.
    pub fn fallback<T: Payload>(mut self, handler: impl Handler<T, S>) -> Self {
        self.plan.add([self.route(Selector::Fallback, handler)]);
        self
    }

    /// Adds another router's routes and bindings. They keep its state, and its layers wrap them
    /// alone.
    pub fn merge<Other>(mut self, other: Router<Other>) -> Self {
        let Plan { mut routes, merged, layers, namers, batching, .. } = other.plan;
        for (_, router) in routes.iter_mut().filter_map(|route| route.identity.as_mut()) {
            *router += self.plan.merged + 1;
        }
        self.plan.merged += merged + 1;
        self.plan.add(routes);
        self.plan.wrap_last_added(layers);
        self.plan.namers.extend(namers);
        self.plan.batching = self.plan.batching.or(batching);
        self
    }

    /// Names the messages of a sender that sets no `type`, from their headers or their body.
    ///
    /// The name picks the event that has it. If the message has a `reply_to`, it also picks the call
    /// whose route is written so. With `None`, the next hook is asked, and then the `type` counts.
    /// The hook can run more than once for a message, and should not block.
    ///
    /// ```
    /// # use amqp_client::worker::Router;
    /// let router = Router::new(()).name_by(|it| it.headers().get_str("task").map(Into::into));
    /// ```
    pub fn name_by(
        mut self,
        hook: impl Fn(&Message) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.plan.namers.push(Box::new(hook));
        self
    }

    /// Says which other exchanges lead to that of the route that was added last, by a binding between
    /// exchanges or as their alternate. The route then takes messages from those and its own alone.
    pub fn fed_by(mut self, exchanges: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let exchanges: Vec<String> = exchanges.into_iter().map(Into::into).collect();
        for source in self.plan.last_added().filter_map(Route::source_mut) {
            source.feeders.get_or_insert_default().extend(exchanges.iter().cloned());
        }
        self
    }

    /// Makes no binding for the route that was added last, since somebody else owns that. A route on
    /// the default exchange, `""`, never has one.
    pub fn without_binding(mut self) -> Self {
        for source in self.plan.last_added().filter_map(Route::source_mut) {
            source.is_bound = false;
        }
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
        self.plan.last_added().for_each(|route| route.only_from.push(app_id.to_owned()));
        self
    }

    /// Has the route that was added last skip the messages with this `app_id`, such as its own
    /// application's. They are **acked with no handler**, unless the same route is there again for them.
    pub fn except_from(mut self, app_id: &str) -> Self {
        self.plan.last_added().for_each(|route| route.except_from.push(app_id.to_owned()));
        self
    }

    pub(crate) fn route<T: Payload, H: Handler<T, S>>(
        &self,
        selector: Selector,
        handler: H,
    ) -> Route {
        Route {
            selector,
            endpoint: endpoint(handler, self.state.clone()),
            payload: TypeId::of::<T>(),
            only_from: Vec::new(),
            except_from: Vec::new(),
            identity: (size_of::<H>() == 0).then_some((TypeId::of::<H>(), 0)),
        }
    }
}

impl Plan {
    pub fn add(&mut self, routes: impl IntoIterator<Item = Route>) {
        self.last_added = self.routes.len();
        self.routes.extend(routes);
    }

    fn last_added(&mut self) -> impl Iterator<Item = &mut Route> {
        self.routes[self.last_added..].iter_mut()
    }

    fn wrap_last_added(&mut self, layers: Layers) {
        let Some(stack) = layers.into_stack() else { return };
        for route in self.last_added() {
            route.endpoint = stack.around(route.endpoint.clone());
            route.identity = None;
        }
    }

    /// Each with its exchange.
    pub(in crate::worker) fn bindings(&self) -> Vec<(String, Binding)> {
        let bound = self.routes.iter().filter_map(Route::source).filter(|it| it.is_bound);
        bound.map(|source| (source.exchange.clone(), source.binding.clone())).collect()
    }

    pub(in crate::worker) fn has_several_handlers(&self) -> bool {
        self.routes.len() > 1
    }

    pub(in crate::worker) fn has_calls(&self) -> bool {
        self.routes.iter().any(Route::is_call)
    }

    /// A route is `only_from` twice, and so would skip everything.
    pub(in crate::worker) fn has_two_senders(&self) -> bool {
        self.routes.iter().any(|route| route.only_from.len() > 1)
    }

    /// `exchanges` are those whose types the worker knows.
    pub(in crate::worker) fn into_dispatcher(mut self, exchanges: &[Exchange]) -> Dispatcher {
        for source in self.routes.iter_mut().filter_map(Route::source_mut) {
            let exchange = exchanges.iter().rfind(|it| it.name() == source.exchange);
            let kind = exchange.map(|it| Declare::from(it.clone()).r#type);
            source.set_exchange_type(kind.as_ref().and_then(|kind| kind.to_str().ok()));
        }
        let has_calls = self.has_calls();
        let table = Table::new(self.routes, self.namers, self.responder);
        Dispatcher::new(table, self.layers.into_stack(), self.responder, has_calls)
    }
}

impl<S> fmt::Debug for Router<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Router").field("bindings", &self.plan.bindings()).finish_non_exhaustive()
    }
}
