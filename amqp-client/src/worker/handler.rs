use std::sync::Arc;

use super::failure::{Failure, is_shed};
use super::request::{Endpoint, Payload, Request, Response};
use crate::BoxError;

/// An `async fn(Request<T>, S) -> Result<R, BoxError>`, where `R` is `()`, a
/// [`Message`](crate::Message) or a [`Response`]. A closure of that shape is one too. For another
/// error type, see [`any_error`].
pub trait Handler<T, S>:
    Fn(Request<T>, S) -> <Self as Handler<T, S>>::Future + Send + Sync + 'static
{
    /// What the handler succeeds with.
    type Success: Into<Response>;
    /// Its future.
    type Future: Future<Output = Result<Self::Success, BoxError>> + Send + 'static;
}

impl<T, S, H, F, R> Handler<T, S> for H
where
    H: Fn(Request<T>, S) -> F + Send + Sync + 'static,
    F: Future<Output = Result<R, BoxError>> + Send + 'static,
    R: Into<Response>,
{
    type Success = R;
    type Future = F;
}

/// Makes a [`Handler`] of a function with any error type, such as `anyhow::Error` or your own.
///
/// Routes ask for `BoxError`, since that lets a closure end in `Ok(())` without naming a type.
///
/// ```
/// use amqp_client::worker::{Request, Router, any_error};
///
/// async fn save(request: Request, (): ()) -> std::io::Result<()> {
///     std::fs::write("latest", request.body())
/// }
///
/// let router = Router::new(()).fallback(any_error(save));
/// ```
pub fn any_error<T, S, F, R, E>(
    handler: impl Fn(Request<T>, S) -> F + Send + Sync + 'static,
) -> impl Handler<T, S>
where
    F: Future<Output = Result<R, E>> + Send + 'static,
    R: Into<Response>,
    E: Into<BoxError>,
{
    move |request, state| {
        let handling = handler(request, state);
        async move { handling.await.map(Into::<Response>::into).map_err(Into::into) }
    }
}

/// Erases a handler's types.
pub(super) fn endpoint<T: Payload, S: Clone + Send + Sync + 'static>(
    handler: impl Handler<T, S>,
    state: S,
) -> Endpoint {
    Arc::new(move |request| match request.decoded() {
        Ok(request) => {
            let handling = handler(request, state.clone());
            Box::pin(async move { handling.await.map(Into::into).map_err(as_attempt) })
        }
        Err(failure) => Box::pin(std::future::ready(Err(failure.into()))),
    })
}

/// A handler that passes on the overload of a service that it called has been attempted.
fn as_attempt(error: BoxError) -> BoxError {
    if is_shed(&*error) { Failure::retry(error).into() } else { error }
}
