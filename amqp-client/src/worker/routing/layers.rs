//! tower layers around routes, with their types erased.

use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use tower_layer::Layer;
use tower_service::Service;

use crate::BoxError;
use crate::worker::failure::{Failure, FailureKind};
use crate::worker::request::{Endpoint, Handling, Request, Response};
use crate::worker::wait::lock;

/// What a [layer](super::Router::layer) wraps: the routes, and the layers added before it.
pub struct Next(Box<dyn Erased>);

trait Erased: Send {
    fn ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>>;
    fn handle(&mut self, request: Request) -> Handling;
    fn duplicate(&self) -> Next;
}

/// Layers, the innermost first.
#[derive(Default)]
pub(super) struct Layers(Vec<Box<dyn FnOnce(Next) -> Next + Send>>);

/// Layers that any number of endpoints share. They are applied at the first request, since some
/// need a runtime.
#[derive(Clone)]
pub(super) struct Stack(Arc<Mutex<(Layers, Next)>>);

impl Layers {
    pub fn push<L>(&mut self, layer: L)
    where
        L: Layer<Next> + Send + 'static,
        L::Service: Service<Request, Response = Response, Error: Into<BoxError>, Future: Send>
            + Clone
            + Send
            + 'static,
    {
        self.0.push(Box::new(move |next| Next(Box::new(Layered(layer.layer(next))))));
    }

    pub fn into_stack(self) -> Option<Stack> {
        let is_needed = !self.0.is_empty();
        is_needed.then(|| Stack(Arc::new(Mutex::new((self, Next(Box::new(Innermost)))))))
    }
}

impl Stack {
    pub fn around(&self, endpoint: Endpoint) -> Endpoint {
        let stack = self.clone();
        Arc::new(move |mut request| {
            request.parts.extras().wrapped.push(endpoint.clone());
            // Each request has a clone of its own, so no permit is held without a message in hand.
            let mut service = stack.service();
            Box::pin(async move {
                poll_fn(|cx| service.0.ready(cx)).await?;
                let handling = service.0.handle(request);
                drop(service);
                handling.await
            })
        })
    }

    pub fn service(&self) -> Next {
        let (layers, service) = &mut *lock(&self.0);
        for layer in layers.0.drain(..) {
            *service = layer(service.clone());
        }
        service.clone()
    }
}

struct Innermost;

impl Erased for Innermost {
    fn ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    /// The handler starts in the future, since a buffer calls this in a task that a panic would end.
    fn handle(&mut self, mut request: Request) -> Handling {
        let endpoint = request.parts.extras().wrapped.pop();
        Box::pin(async move {
            endpoint.ok_or("a layer has put a request of its own in place of the worker's")?(
                request,
            )
            .await
        })
    }

    fn duplicate(&self) -> Next {
        Next(Box::new(Self))
    }
}

struct Layered<S>(S);

impl<S> Erased for Layered<S>
where
    S: Service<Request, Response = Response, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
{
    fn ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        let failed = |error| Failure::new(FailureKind::LayerFailed, Failure::of(error)).into();
        self.0.poll_ready(cx).map_err(failed)
    }

    fn handle(&mut self, request: Request) -> Handling {
        let handling = self.0.call(request);
        Box::pin(async move { handling.await.map_err(Into::into) })
    }

    fn duplicate(&self) -> Next {
        Next(Box::new(Self(self.0.clone())))
    }
}

impl Service<Request> for Next {
    type Response = Response;
    type Error = BoxError;
    type Future = Handling;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.ready(cx)
    }

    fn call(&mut self, request: Request) -> Handling {
        self.0.handle(request)
    }
}

impl Clone for Next {
    fn clone(&self) -> Self {
        self.0.duplicate()
    }
}

impl fmt::Debug for Next {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Next")
    }
}
