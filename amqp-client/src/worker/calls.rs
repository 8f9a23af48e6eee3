//! The server's side of RPC: routes by verb and path, and answers.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use serde::Serialize;

use super::router::{Endpoint, Rank, failing};
use super::{Failure, FailureKind, Handler, Payload, Request, Response, Router};
use crate::rpc::{StatusCode, wire};
use crate::{BoxError, Message};

/// Which messages a router treats as calls, and so answers instead of retrying.
#[derive(Clone, Default)]
pub(super) struct Calls {
    routed: bool,
    plain: bool,
    /// The names of its events, which are no plain calls even if they have a `reply_to`.
    pub events: Vec<&'static str>,
}

impl Calls {
    #[inline]
    pub fn caller_of(
        &self,
        message: &Message,
        outcome: &Result<Response, Failure>,
    ) -> Option<String> {
        let unrouted =
            outcome.as_ref().is_err_and(|failure| failure.kind() == FailureKind::Unrouted);
        let is_event = || self.events.iter().any(|name| super::events::is_named(message, name));
        let is_call = match (self.routed || unrouted, self.plain) {
            (false, false) => false,
            (routed, _) if has_route(message) => routed,
            (_, plain) => plain && !is_event(),
        };
        is_call.then(|| reply_address(message))?
    }
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// Handles the calls to a route such as `GET users/{id}`.
    ///
    /// A call is answered at once and never retried. If its handler fails, the caller gets status
    /// 500 and none of the error's text, unless the error is a [`Failure::status`].
    pub fn call<T: Payload>(mut self, route: &str, handler: impl Handler<T, S>) -> Self {
        self.plan.calls.routed = true;
        let (verb, path) = wire::split_route(route);
        let pattern: Vec<String> = path.split('/').map(str::to_owned).collect();
        self.plan.route(Rank::Exact, &self.endpoint(handler), move |request| {
            let params = match_route(&verb, &pattern, request);
            params.map(|params| request.parts.params = params).is_some()
        });
        let unknown: Endpoint =
            Box::new(|_| failing(Failure::new(FailureKind::Unrouted, "no route matches the call")));
        self.plan.route(Rank::Unmatched, &Arc::new(unknown), |request| has_route(request));
        self
    }

    /// Handles calls from clients that know only `reply_to` and `correlation_id`: every message
    /// that has a `reply_to` and names no route.
    pub fn plain_call<T: Payload>(mut self, handler: impl Handler<T, S>) -> Self {
        self.plan.calls.plain = true;
        self.plan.route(Rank::Near, &self.endpoint(handler), |request| {
            reply_address(request).is_some() && !has_route(request)
        });
        self
    }
}

fn match_route(verb: &str, pattern: &[String], message: &Message) -> Option<Vec<(String, String)>> {
    let headers = message.headers();
    let segments = headers.get_str(wire::PATH).unwrap_or_default().trim_matches('/').split('/');
    if !headers.get_str(wire::VERB)?.trim().eq_ignore_ascii_case(verb)
        || segments.clone().count() != pattern.len()
    {
        return None;
    }
    let mut params = Vec::new();
    for (wanted, segment) in pattern.iter().zip(segments) {
        match wanted.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            Some(name) if !segment.is_empty() => {
                params.push((name.to_owned(), wire::unescape(segment)))
            }
            None if wanted == segment => {}
            _ => return None,
        }
    }
    Some(params)
}

fn has_route(message: &Message) -> bool {
    message.headers().get(wire::VERB).is_some()
}

fn reply_address(message: &Message) -> Option<String> {
    Some(message.properties().reply_to.filter(|to| !to.is_empty())?.to_str().ok()?.to_owned())
}

impl<T> Request<T> {
    /// Parses a parameter of the route's path. A value that does not parse answers 400.
    pub fn param<P: FromStr>(&self, name: &str) -> Result<P, Failure> {
        let found = self.parts.params.iter().find(|(known, _)| known == name);
        let (_, text) = found.ok_or_else(|| {
            Failure::new(FailureKind::Failed, format!("the route has no parameter {name:?}"))
        })?;
        text.parse()
            .map_err(|_| Failure::status(StatusCode::BAD_REQUEST, format!("invalid {name}")))
    }

    /// An answer with a typed body, in the format of the request's if it has one.
    pub fn reply(&self, body: &(impl Serialize + ?Sized)) -> Result<Response, BoxError> {
        let codecs = &self.parts.surroundings.codecs;
        let in_kind = self
            .properties()
            .content_type
            .and_then(|name| codecs.clone().writing(&name.to_string_lossy()).encode(body).ok());
        Ok(in_kind.map_or_else(|| codecs.encode(body), Ok)?.into())
    }
}

impl Response {
    /// Sets the status. The default is 200, or 204 if there is no body.
    #[must_use]
    pub fn status(self, status: StatusCode) -> Self {
        self.0.unwrap_or_default().header(wire::STATUS, i32::from(status.0)).into()
    }
}

impl Failure {
    /// Answers a call with an error status, and a text that the caller may see.
    pub fn status(status: StatusCode, text: impl Display) -> Self {
        let mut failure = Self::reject(text);
        failure.status = Some(status.max(StatusCode::BAD_REQUEST));
        failure
    }
}

pub(super) fn answer(
    call: &Message,
    outcome: Result<Response, &Failure>,
    reveal_errors: bool,
) -> Message {
    let response = match outcome {
        Ok(Response(None)) => Response(None).status(StatusCode::NO_CONTENT),
        Ok(Response(Some(message))) if message.headers().get(wire::STATUS).is_some() => {
            Response(Some(message))
        }
        Ok(response) => response.status(StatusCode::OK),
        Err(failure) => {
            let (status, summary) = match failure.kind() {
                FailureKind::Unrouted => (StatusCode::NOT_FOUND, "no such route"),
                FailureKind::Undecodable => (StatusCode::BAD_REQUEST, "the body cannot be decoded"),
                FailureKind::Rejected | FailureKind::UnsupportedVersion => {
                    (StatusCode::BAD_REQUEST, "rejected")
                }
                _ => (StatusCode::INTERNAL_ERROR, "internal error"),
            };
            let text = if reveal_errors || failure.status.is_some() {
                failure.to_string()
            } else {
                summary.to_owned()
            };
            Response::from(Message::new(text).content_type("text/plain"))
                .status(failure.status.unwrap_or(status))
        }
    };
    let mut reply = *response.0.unwrap_or_default();
    reply.properties_mut().correlation_id =
        call.properties().correlation_id.map(|id| id.into_owned());
    reply
}
