//! The router as a tower service, with its type erased.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use tower_service::Service;

use super::{Request, Response};
use crate::BoxError;

pub(super) type Handling = Pin<Box<dyn Future<Output = Result<Response, BoxError>> + Send>>;

/// What a [layer](super::Router::layer) wraps: the routes, and the layers added before it.
pub struct Next(pub(super) Box<dyn Erased>);

pub(super) trait Erased: Send {
    fn ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>>;
    fn handle(&mut self, request: Request) -> Handling;
    fn duplicate(&self) -> Next;
}

pub(super) struct Layered<S>(pub S);

impl<S> Erased for Layered<S>
where
    S: Service<Request, Response = Response, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
{
    fn ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.poll_ready(cx).map_err(Into::into)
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
