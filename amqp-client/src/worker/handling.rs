//! One message, from the lane that takes it to its settlement.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

use tokio::time::{Instant, timeout};
use tracing::{Instrument, Span};

use super::handover::Handover;
use super::intake::{Intake, Job, Lane};
use super::request::{Parts, Surroundings};
use super::shelf::Shelf;
use super::{
    Action, Failure, FailureKind, Guarantee, Next, Raw, Report, Request, Response, envelope,
};
use crate::protocol::ByteStr;
use crate::{Acker, Channel, ErrorKind, Message, SettleOutcome, TxChannel, context};

/// The wait before offering the broker a copy again.
const PAUSE: Duration = Duration::from_secs(1);

pub(super) type Hook = Arc<dyn Fn(&Report<'_>) + Send + Sync>;

/// One subscription at work.
pub(super) struct Station {
    pub queue: String,
    pub intake: Mutex<Intake>,
    pub guarantee: Guarantee,
    pub source: Source,
    pub shelf: Shelf,
    pub surroundings: Arc<Surroundings>,
    pub hook: Option<Hook>,
    pub counters: Counters,
    #[cfg(feature = "rpc")]
    pub calls: super::calls::Calls,
    #[cfg(feature = "rpc")]
    pub reveal_errors: bool,
}

/// The channel that a subscription consumes on.
pub(super) enum Source {
    Plain(Channel),
    /// For at-most-once. The lock is held from ack to commit, so that each learns its own outcome.
    Committing(TxChannel, tokio::sync::Mutex<()>),
}

impl Source {
    pub async fn close(&self) -> crate::Result<()> {
        match self {
            Self::Plain(channel) => channel.close().await,
            Self::Committing(channel, _) => channel.close().await,
        }
    }
}

#[derive(Default)]
pub(super) struct Counters {
    pub started: AtomicU64,
    pub handled: AtomicU64,
    pub failed: AtomicU64,
    pub micros: AtomicU64,
}

impl Counters {
    /// Counts the attempts that will never finish as failed, and returns how many they are.
    pub fn fail_those_in_flight(&self) -> u64 {
        let ended = self.handled.load(Relaxed) + self.failed.load(Relaxed);
        let in_flight = self.started.load(Relaxed).saturating_sub(ended);
        self.failed.fetch_add(in_flight, Relaxed);
        in_flight
    }
}

impl Station {
    #[inline]
    pub fn intake(&self) -> MutexGuard<'_, Intake> {
        self.intake.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn run_lane(self: Arc<Self>, number: usize, mut service: Next) {
        let (mut lane, mut spare_nanos) = (Lane { number, key: None }, 0);
        while let Some(Job { message, acker, attempt }) =
            poll_fn(|cx| self.intake().poll_job(&mut lane, cx)).await
        {
            let mut acker = Some(acker);
            if self.guarantee == Guarantee::AtMostOnce
                && !Box::pin(self.settle_first(acker.take())).await
            {
                continue;
            }
            self.counters.started.fetch_add(1, Relaxed);
            let (started, span) = (Instant::now(), self.span(&message));
            let work = self.process(&mut service, &message, attempt, acker);
            let succeeded = match correlation_id(&message) {
                None if span.is_disabled() => work.await,
                None => Box::pin(work.instrument(span)).await,
                Some(id) => Box::pin(context::scope(id, work).instrument(span)).await,
            };
            spare_nanos += started.elapsed().as_nanos() as u64;
            if spare_nanos >= 1000 {
                self.counters.micros.fetch_add(spare_nanos / 1000, Relaxed);
                spare_nanos %= 1000;
            }
            if succeeded { &self.counters.handled } else { &self.counters.failed }
                .fetch_add(1, Relaxed);
        }
    }

    #[inline]
    fn span(&self, _message: &Message) -> Span {
        #[cfg(feature = "otel")]
        return crate::otel::process_span(&self.queue, _message);
        #[cfg(not(feature = "otel"))]
        Span::none()
    }

    /// Returns whether the broker has the ack for certain.
    async fn settle_first(&self, acker: Option<Acker>) -> bool {
        let (Source::Committing(channel, turn), Some(acker)) = (&self.source, acker) else {
            return false;
        };
        let _turn = turn.lock().await;
        matches!(acker.ack(), Ok(SettleOutcome::Queued)) && channel.commit().await.is_ok()
    }

    /// Returns whether the handler succeeded.
    #[inline]
    async fn process(
        &self,
        service: &mut Next,
        message: &Message,
        attempt: u32,
        mut acker: Option<Acker>,
    ) -> bool {
        let slot = (self.guarantee == Guarantee::Manual).then(|| Handover::new(acker.take()));
        let parts = Parts {
            message: message.clone(),
            attempt,
            acker: slot.clone(),
            surroundings: self.surroundings.clone(),
            #[cfg(feature = "rpc")]
            params: Vec::new(),
        };
        let outcome = run_handler(service, Request { payload: Raw, parts }).await;
        let acker = acker.or_else(|| slot.as_ref()?.finish(outcome.is_ok()));
        let (succeeded, taken_over) = (outcome.is_ok(), slot.is_some() && acker.is_none());
        if let Err(failure) = &outcome {
            context::mark_failed(&Span::current(), failure.kind());
        }

        #[cfg(feature = "rpc")]
        if let Some(address) = self.calls.caller_of(message, &outcome) {
            Box::pin(self.answer(&address, message, outcome)).await;
            acker.map(Acker::ack);
            return succeeded;
        }
        let done = match &outcome {
            Ok(_) => true,
            Err(failure) if taken_over => {
                self.report(message, attempt, failure, Action::None);
                true
            }
            Err(failure) => Box::pin(self.set_aside(message, attempt, failure)).await,
        };
        // Otherwise the acker is dropped, which requeues the message.
        acker.filter(|_| done).map(Acker::ack);
        succeeded
    }

    /// Puts a copy in a retry queue or the parking queue. Returns whether the broker has it.
    async fn set_aside(&self, message: &Message, attempt: u32, failure: &Failure) -> bool {
        let may_retry = matches!(failure.kind(), FailureKind::Failed | FailureKind::Panicked);
        let (action, mut queue, mut copy) =
            match self.shelf.retries.get(attempt as usize - 1).filter(|_| may_retry) {
                Some((delay, queue)) => (
                    Action::RetryAfter(*delay),
                    queue,
                    envelope::for_retry(message, &self.queue, attempt, failure),
                ),
                None => (
                    Action::Park,
                    &self.shelf.parking,
                    envelope::for_parking(message, &self.queue, attempt, failure),
                ),
            };
        self.report(message, attempt, failure, action);

        // The original is held meanwhile: requeueing would count towards a delivery limit.
        let mut leaner = [envelope::bare_copy, envelope::without_headers].into_iter();
        while let Err(error) = self.shelf.put(queue, &copy).await {
            let refusal = Failure::new(
                FailureKind::Broker,
                format!("cannot put the message in {:?}: {error}", queue.name()),
            );
            let too_large =
                matches!(error.kind(), ErrorKind::InvalidArgument | ErrorKind::LimitExceeded);
            if too_large && let Some(lean) = leaner.next() {
                // The headers no longer fit in a frame, and without ours it can only be parked.
                (queue, copy) = (&self.shelf.parking, lean(message));
                self.report(message, attempt, &refusal, Action::Park);
                continue;
            }
            self.report(message, attempt, &refusal, Action::RetryAfter(PAUSE));
            let closed = timeout(PAUSE, self.shelf.publisher.closed()).await.is_ok();
            if closed || too_large || self.intake().stopped {
                return false;
            }
        }
        true
    }

    fn report(&self, message: &Message, attempt: u32, failure: &Failure, action: Action) {
        let escaped = ByteStr::from(failure.to_string());
        tracing::warn!(queue = ?self.queue, attempt, ?action, "{escaped}");
        let report = Report { queue: &self.queue, message, attempt, failure, action };
        if let Some(hook) = &self.hook {
            let _ = catch_unwind(AssertUnwindSafe(|| hook(&report)));
        }
    }
}

#[cfg(feature = "rpc")]
impl Station {
    async fn answer(&self, address: &str, call: &Message, outcome: Result<Response, Failure>) {
        let send = async |outcome: Result<Response, &Failure>| {
            if let Err(failure) = outcome {
                self.report(call, 1, failure, Action::Answer);
            }
            context::publish(
                &self.shelf.publisher,
                "",
                address,
                super::calls::answer(call, outcome, self.reveal_errors),
            )
            .await
        };
        let refused =
            |error| Failure::new(FailureKind::Broker, format!("cannot send the reply: {error}"));
        if let Err(error) = send(outcome.as_ref().cloned()).await
            && let Err(error) = send(Err(&refused(error))).await
        {
            self.report(call, 1, &refused(error), Action::None);
        }
    }
}

/// A panic anywhere in the layers or the handler is a failure of this message alone.
#[inline]
async fn run_handler(service: &mut Next, request: Request) -> Result<Response, Failure> {
    let mut handling = pin!(async {
        poll_fn(|cx| service.0.ready(cx)).await?;
        service.0.handle(request).await
    });
    poll_fn(|cx| match catch_unwind(AssertUnwindSafe(|| handling.as_mut().poll(cx))) {
        Ok(progress) => progress.map_err(|error| Failure::within(&error)),
        Err(panic) => Poll::Ready(Err(Failure::from_panic(&*panic))),
    })
    .await
}

/// The id that a message's work goes by: the one that it carries on, or else its own.
#[inline]
fn correlation_id(message: &Message) -> Option<ByteStr<'static>> {
    if !message.has_properties() {
        return None;
    }
    let properties = message.properties();
    let carried = properties
        .headers
        .as_ref()
        .and_then(|headers| Some(headers.get(context::HEADER)?.as_bytes()?.to_vec().into()));
    carried.or_else(|| properties.correlation_id.or(properties.message_id).map(ByteStr::into_owned))
}
