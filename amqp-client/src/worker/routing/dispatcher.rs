//! A router at work: its table, inside its layers.

use std::any::TypeId;
use std::future::ready;
use std::sync::Arc;

use super::layers::Stack;
use super::origin;
use super::route::Responder;
use super::table::{Choice, Table};
use crate::Message;
use crate::worker::failure::{Failure, FailureKind};
use crate::worker::request::{Endpoint, Handling, Request, Response};

pub(in crate::worker) struct Dispatcher {
    table: Arc<Table>,
    layered: Option<Endpoint>,
    responder: Option<&'static dyn Responder>,
    pub has_calls: bool,
}

impl Dispatcher {
    pub(super) fn new(
        table: Table,
        stack: Option<Stack>,
        responder: Option<&'static dyn Responder>,
        has_calls: bool,
    ) -> Self {
        let table = Arc::new(table);
        let inner = table.clone();
        let layered = stack.map(|stack| {
            // A layer that panics as it is built does so in `start`.
            drop(stack.service());
            stack.around(Arc::new(move |request| dispatch(&inner, request)))
        });
        Self { table, layered, responder, has_calls }
    }

    #[inline]
    pub fn restore_origin(&self, message: &mut Message) {
        if self.table.has_exchanges() {
            origin::restore(message, |exchange| self.table.has_route_on(exchange));
        }
    }

    #[inline]
    pub fn handle(&self, request: Request) -> Handling {
        match &self.layered {
            Some(layered) => layered(request),
            None => dispatch(&self.table, request),
        }
    }

    /// The type that the message's handler takes.
    pub fn payload_of(&self, message: &Message) -> Option<TypeId> {
        match self.table.choose(message, true) {
            Choice::Route(route) => Some(route.payload),
            _ => None,
        }
    }

    /// Who answers the message, if it is a call.
    pub fn responder_of(&self, message: &Message) -> Option<&'static dyn Responder> {
        let address = message.properties().reply_to?;
        self.responder.filter(|_| {
            address.to_str().is_ok_and(|address| !address.is_empty())
                && match self.table.choose(message, true) {
                    Choice::Route(route) => route.is_call(),
                    choice => matches!(choice, Choice::UnknownCall),
                }
        })
    }
}

#[inline]
fn dispatch(table: &Table, request: Request) -> Handling {
    let outcome = match table.choose(&request, request.parts.is_last_attempt) {
        Choice::Route(route) => return (route.endpoint)(request),
        Choice::Fail(failure) => Err(failure),
        Choice::UnknownCall => {
            let mut failure = Failure::new(FailureKind::Unrouted, "no route matches the call");
            failure.0.is_final =
                request.exchange().is_empty() && request.properties().r#type.is_none();
            Err(failure)
        }
        Choice::Skip => Ok(Response(None)),
    };
    Box::pin(ready(outcome.map_err(Into::into)))
}
