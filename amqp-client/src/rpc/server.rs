//! What a worker gets from this feature: routes by verb and path, and answers.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::{StatusCode, wire};
use crate::json::{Codecs, Encodable};
use crate::worker::extension::{CallPattern, Patience, Plan, Responder, Selector, Settings};
use crate::worker::{Failure, FailureKind, Handler, Payload, Request, Response, Router, Worker};
use crate::{BoxError, FieldTable, Message};

struct RevealErrors;

type Shape = dyn Fn(&Message, StatusCode, &str) -> Message + Send + Sync;

struct ErrorReply(Box<Shape>);

impl Worker {
    /// Tells callers the text of every error, which may hold internals. For development.
    pub fn reveal_errors(mut self) -> Self {
        self.settings.insert(RevealErrors);
        self
    }

    /// Shapes the reply to a call that has failed, for a caller that expects a form of its own. The
    /// hook gets the call, the status, and the text that the caller may see. The worker adds the
    /// correlation id and the status header to what it returns.
    pub fn error_reply(
        mut self,
        hook: impl Fn(&Message, StatusCode, &str) -> Message + Send + Sync + 'static,
    ) -> Self {
        self.settings.insert(ErrorReply(Box::new(hook)));
        self
    }
}

impl<S: Clone + Send + Sync + 'static> Router<S> {
    /// Handles the calls to a route such as `GET users/{id}`.
    ///
    /// If its handler fails, the call is not retried: the caller gets status 500 and none of the
    /// error's text, unless the error is a [`Failure::status`]. A call can still run twice, if the
    /// server crashes or loses its link meanwhile, and is then
    /// [redelivered](Message::is_redelivered). One whose caller has left is skipped.
    pub fn call<T: Payload>(mut self, route: &str, handler: impl Handler<T, S>) -> Self {
        let pattern = Pattern::new(route);
        let mut route = self.route(Selector::Call(Box::new(pattern.clone())), handler);
        let endpoint = route.endpoint;
        route.endpoint = Arc::new(move |mut request: Request| {
            let params = pattern.params(&request.headers()).unwrap_or_default();
            request.parts.extras().params = params;
            let is_send = request.properties().r#type.is_some_and(|it| it == wire::SEND);
            let handling = endpoint(request);
            if is_send { Box::pin(async { unless_error(handling.await?) }) } else { handling }
        });
        self.plan.add([route]);
        self
    }

    /// Handles calls from clients that know only `reply_to` and `correlation_id`: every message
    /// that has a `reply_to` and names no route.
    pub fn plain_call<T: Payload>(mut self, handler: impl Handler<T, S>) -> Self {
        self.plan.add([self.route(Selector::PlainCall, handler)]);
        self
    }
}

impl Plan {
    /// A worker that serves no calls says so too.
    pub(crate) fn answering_unknown_calls(mut self) -> Self {
        self.responder = Some(&Calls);
        self
    }
}

/// Nobody hears an error reply to a send, so the message is parked with it.
fn unless_error(response: Response) -> Result<Response, BoxError> {
    match response.message().map(|reply| (wire::status_of(reply).0, reply)) {
        Some((status @ 400.., reply)) => {
            Err(Failure::reject(format_args!("{status}: {}", wire::error_text(reply))).into())
        }
        _ => Ok(response),
    }
}

#[derive(Clone)]
struct Pattern {
    text: String,
    verb: String,
    segments: Vec<String>,
}

impl Pattern {
    fn new(route: &str) -> Self {
        let (verb, path) = wire::split_route(route);
        Self {
            text: route.to_owned(),
            verb,
            segments: path.split('/').map(str::to_owned).collect(),
        }
    }

    /// `None` if the call is not one to this route.
    fn params(&self, headers: &FieldTable<'_>) -> Option<Vec<(String, String)>> {
        let split =
            |header| headers.get_str(header).unwrap_or_default().trim_matches('/').split('/');
        if !headers.get_str(wire::VERB)?.trim().eq_ignore_ascii_case(&self.verb)
            || split(wire::PATH).count() != self.segments.len()
        {
            return None;
        }
        let (mut params, mut template) = (Vec::new(), split(wire::ROUTE));
        for (wanted, segment) in self.segments.iter().zip(split(wire::PATH)) {
            let is_value = template.next().is_some_and(|part| part.contains('{'));
            match wanted.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
                Some(name) if !segment.is_empty() => {
                    params.push((name.to_owned(), crate::percent::decode(segment)))
                }
                None if wanted == segment && !is_value => {}
                _ => return None,
            }
        }
        Some(params)
    }
}

impl CallPattern for Pattern {
    fn text(&self) -> &str {
        &self.text
    }

    fn words(&self) -> Vec<&str> {
        self.segments.iter().map(String::as_str).filter(|it| !it.contains('{')).collect()
    }

    fn has_parameters(&self) -> bool {
        self.text.contains('{')
    }

    fn matches(&self, headers: &FieldTable<'_>) -> bool {
        self.params(headers).is_some()
    }
}

impl<T> Request<T> {
    /// Parses a parameter of the route's path. A value that does not parse answers 400.
    pub fn param<P: FromStr>(&self, name: &str) -> Result<P, Failure> {
        let mut params = self.parts.extras.iter().flat_map(|extras| &extras.params);
        let missing = || Failure::retry(format!("the route has no parameter {name:?}"));
        let (_, text) = params.find(|(known, _)| known == name).ok_or_else(missing)?;
        text.parse()
            .map_err(|_| Failure::status(StatusCode::BAD_REQUEST, format!("invalid {name}")))
    }

    /// Parses a [query parameter](super::Call::query), if the call has it. A value that does not
    /// parse answers 400.
    pub fn query<P: FromStr>(&self, name: &str) -> Result<Option<P>, Failure> {
        let text = wire::value_in(self.headers().get_str(wire::QUERY).unwrap_or_default(), name);
        let invalid = |_| Failure::status(StatusCode::BAD_REQUEST, format!("invalid {name}"));
        text.map(|text| text.parse().map_err(invalid)).transpose()
    }

    /// Sets a [`param`](Self::param) of a request that was [built by hand](Self::new).
    #[must_use]
    pub fn with_param(mut self, name: &str, value: impl Display) -> Self {
        self.parts.extras().params.insert(0, (name.to_owned(), value.to_string()));
        self
    }

    /// An answer with a typed body, in the format of the request's if it has one.
    pub fn reply(&self, body: &(impl Encodable + ?Sized)) -> Result<Response, BoxError> {
        let codecs = self.parts.scope.settings.get::<Codecs>().cloned().unwrap_or_default();
        let in_kind = self
            .properties()
            .content_type
            .and_then(|name| codecs.clone().writing(&name.to_string_lossy()).encode(body).ok());
        Ok(in_kind.map_or_else(|| codecs.encode(body), Ok)?.into())
    }
}

impl Response {
    /// Sets the status. The default is 200, or 204 if there is no body. From 400 up the caller gets an
    /// error, which keeps the body and the headers.
    #[must_use]
    pub fn status(self, status: StatusCode) -> Self {
        self.0.unwrap_or_default().header(wire::STATUS, i32::from(status.0)).into()
    }

    /// Sets a header of the reply.
    #[must_use]
    pub fn header<'v>(self, name: &str, value: impl Into<crate::FieldValue<'v>>) -> Self {
        let reply = if self.0.is_some() { self } else { self.status(StatusCode::NO_CONTENT) };
        reply.0.unwrap_or_default().header(name, value).into()
    }
}

impl Failure {
    /// Answers a call with an error status, and a text that the caller may see.
    pub fn status(status: StatusCode, text: impl Display) -> Self {
        let mut failure = Self::reject(text);
        failure.0.status = Some(status.max(StatusCode::BAD_REQUEST).0);
        failure
    }
}

struct Calls;

impl Responder for Calls {
    fn path<'a>(&self, headers: &'a FieldTable<'_>) -> Option<&'a str> {
        headers.get(wire::VERB).map(|_| headers.get_str(wire::PATH).unwrap_or_default())
    }

    fn reply(
        &self,
        call: &Message,
        outcome: Result<Response, &Failure>,
        settings: &Settings,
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
                    FailureKind::Undecodable => {
                        (StatusCode::BAD_REQUEST, "the body cannot be decoded")
                    }
                    FailureKind::Rejected | FailureKind::UnsupportedVersion => {
                        (StatusCode::BAD_REQUEST, "rejected")
                    }
                    FailureKind::Overloaded => (StatusCode(503), "overloaded"),
                    _ => (StatusCode::INTERNAL_ERROR, "internal error"),
                };
                let may_tell =
                    settings.get::<RevealErrors>().is_some() || failure.0.status.is_some();
                let text = if may_tell { failure.to_string() } else { summary.to_owned() };
                let status = failure.0.status.map_or(status, StatusCode);
                // The caller still gets an answer if the hook panics.
                let shaped = settings.get().and_then(|ErrorReply(shape)| {
                    catch_unwind(AssertUnwindSafe(|| shape(call, status, &text))).ok()
                });
                let plain = || Message::new(text).content_type("text/plain");
                Response::from(shaped.unwrap_or_else(plain)).status(status)
            }
        };
        let mut reply = *response.0.unwrap_or_default();
        reply.properties_mut().correlation_id =
            call.properties().correlation_id.map(|id| id.into_owned());
        reply
    }

    fn patience(&self, call: &Message) -> Option<Patience> {
        let millis = call.properties().expiration?.to_str().ok()?.parse().ok();
        // Zero only asks the broker not to queue it.
        let total = Duration::from_millis(millis.filter(|millis| *millis > 0)?);
        let age = |sent: i64| u64::try_from(wire::now_in_millis().checked_sub(sent)?).ok();
        let used = call.headers().get_i64(wire::SENT).and_then(age).map(Duration::from_millis);
        // The broker would have expired one that is much older, so the clocks differ.
        Some(Patience { total, used: used.filter(|used| *used <= total.saturating_add(total / 4)) })
    }
}
