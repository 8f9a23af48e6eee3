//! Lends a message's acker to a handler that settles by hand.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Acker, Settlement};

#[derive(Clone, Debug)]
pub(super) struct Handover(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    acker: Option<Acker>,
    stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Offered,
    Taken,
    /// A `?` drops the acker on its way out, and requeueing for that would be a hot loop. So a
    /// requeue waits to see how the handler ends.
    Returned,
    HandlerEnded,
}

impl Handover {
    pub fn new(acker: Option<Acker>) -> Self {
        Self(Arc::new(Mutex::new(State { acker, stage: Stage::Offered })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take(&self) -> Option<Acker> {
        let (mut state, this) = (self.state(), self.clone());
        (state.stage == Stage::Offered).then(|| {
            state.stage = Stage::Taken;
            Acker::from_fn(move |settlement| this.settle(settlement))
        })
    }

    fn settle(&self, settlement: Settlement) {
        let mut state = self.state();
        let _ = match settlement {
            Settlement::Ack => state.acker.take().map(Acker::ack),
            Settlement::Reject => state.acker.take().map(Acker::reject),
            Settlement::Release => state.acker.take().map(Acker::release),
            _ if state.stage == Stage::Taken => return state.stage = Stage::Returned,
            _ => state.acker.take().map(Acker::requeue),
        };
    }

    /// The acker, if the settling is the worker's job after all.
    pub fn finish(&self, succeeded: bool) -> Option<Acker> {
        let mut state = self.state();
        match std::mem::replace(&mut state.stage, Stage::HandlerEnded) {
            Stage::Taken => None,
            // Dropping it is the requeue that the handler asked for.
            Stage::Returned => state.acker.take().filter(|_| !succeeded),
            _ => state.acker.take(),
        }
    }
}
