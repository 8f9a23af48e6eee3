//! Puts back what a lost link, a closed channel or a cancelled consumer took away.
//!
//! A failed request closes its channel, so all that might fail is tried on a scratch channel first.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::mem;
use std::sync::Arc;

use amqp_protocol::{Method, ReplyCode, Request, queue};
use tokio::time::{Instant, sleep_until};

use super::{Lease, Shared, race};
use crate::config::{Recovery, Retry};
use crate::engine::{ChannelOptions, ConnectionEvent, ConsumeOptions, Entry, Phase, ProbeKind};
use crate::error::{Error, ErrorKind, Result};
use crate::topology::QueueName;

/// An entry whose replay ends the connection this often is passed over, so that the rest recover.
const MAX_STRIKES: u32 = 3;
const DIRECT_REPLY_TO: &str = "amq.rabbitmq.reply-to";

pub(super) struct Restorer {
    shared: Arc<Shared>,
    policy: Recovery,
    scratch: Option<Lease>,
    /// Entries that are locked or unavailable, and are tried again at `retry.due`.
    backlog: BTreeSet<Entry>,
    retry: Retry,
    replaying: Option<Entry>,
    strikes: BTreeMap<Entry, (u32, Error)>,
}

impl Restorer {
    pub fn new(shared: Arc<Shared>, policy: Recovery) -> Self {
        let (scratch, backlog, replaying, strikes) = Default::default();
        Self {
            shared,
            policy,
            scratch,
            backlog,
            retry: Retry::new(Instant::now()),
            replaying,
            strikes,
        }
    }

    /// Runs for as long as one link lasts.
    pub async fn run(&mut self) -> Infallible {
        let repairs = {
            let engine = self.shared.lock();
            if let Phase::Replaying = engine.link.phase {
                (self.backlog, self.retry) =
                    (engine.link.record.entries(), Retry::new(Instant::now()));
            }
            engine.link.repairs.clone()
        };
        loop {
            Box::pin(self.repair()).await;
            let signalled = repairs.notified();
            let backlog_due = (!self.backlog.is_empty()).then_some(self.retry.due);
            let next = self.shared.lock().next_repair().into_iter().chain(backlog_due).min();
            match next {
                Some(due) => race(signalled, sleep_until(due)).await,
                None => signalled.await,
            }
        }
    }

    pub fn link_lost(&mut self, cause: &Error) {
        self.scratch = None;
        if let Some(entry) = self.replaying.take().filter(|_| cause.method().is_some()) {
            let count = self.strikes.get(&entry).map_or(0, |(count, _)| *count);
            self.strikes.insert(entry, (count + 1, cause.clone()));
        }
    }

    async fn repair(&mut self) {
        if !self.backlog.is_empty() && self.retry.due <= Instant::now() {
            let entries = mem::take(&mut self.backlog);
            self.replay(entries).await;
            self.strikes.clear();
            self.retry.fail(&self.policy, Instant::now());
        }
        let mut probed = BTreeMap::<String, Result<u32>>::new();
        let due = self.shared.lock().due_probes(Instant::now());
        for probe in due {
            let mut found = match (probe.kind, probed.get(&probe.queue.get())) {
                (ProbeKind::Look, _) => self.find(&probe.queue).await,
                (_, Some(found)) => found.clone(),
                (_, None) => {
                    let found = self.find_or_redeclare(&probe.queue).await;
                    probed.entry(probe.queue.get()).or_insert(found).clone()
                }
            };
            if let (ProbeKind::RestoreExclusive, Ok(consumers @ 1..)) = (probe.kind, found.clone())
            {
                found = self.try_exclusive(&probe.queue).await.map(|()| consumers);
            }
            self.shared.lock().queue_probed(&probe, found, Instant::now());
        }
        self.scratch = None;
        self.shared.lock().resume(Instant::now());
    }

    async fn replay(&mut self, mut entries: BTreeSet<Entry>) {
        while let Some(entry) = entries.pop_first() {
            let Some(request) = self.shared.lock().link.record.request_for(&entry) else {
                continue;
            };
            let outcome = match self.strikes.get(&entry) {
                Some((MAX_STRIKES.., cause)) => Err(cause.clone()),
                _ => {
                    self.replaying = Some(entry.clone());
                    self.request(request).await
                }
            };
            self.replaying = None;
            let link = &mut self.shared.lock().link;
            match (outcome, &entry) {
                (Ok(Method::QueueDeclareOk(ok)), Entry::Queue(old)) if ok.queue != **old => {
                    entries.extend(
                        link.record.rename_queue(old, ok.queue.to_string_lossy().into_owned()),
                    );
                }
                (Ok(_), _) => {}
                (Err(_), _) if link.closing => return,
                (Err(cause), _) => {
                    let may_pass = matches!(
                        cause.code(),
                        None | Some(ReplyCode::RESOURCE_LOCKED | ReplyCode::NOT_FOUND)
                    );
                    let retrying =
                        may_pass && !self.retry.has_run_out(&self.policy, Instant::now());
                    link.emit(ConnectionEvent::NotRestored { item: entry.item(), cause, retrying });
                    if retrying {
                        self.backlog.extend(link.record.with_upstream([entry]));
                    }
                }
            }
        }
    }

    /// Counts the consumers of a queue. One that we declared is declared again if it is gone.
    async fn find_or_redeclare(&mut self, queue: &QueueName) -> Result<u32> {
        let found = self.find(queue).await;
        if found.as_ref().is_err_and(|error| error.code() == Some(ReplyCode::NOT_FOUND)) {
            let entries = self.shared.lock().link.record.entries_for(&queue.get());
            if !entries.is_empty() {
                if self.backlog.is_empty() {
                    self.retry = Retry::new(Instant::now());
                }
                self.replay(entries).await;
                return self.find(queue).await;
            }
        }
        found
    }

    async fn find(&mut self, queue: &QueueName) -> Result<u32> {
        let name = queue.get();
        if name == DIRECT_REPLY_TO {
            return Ok(0);
        }
        let passive = queue::Declare { queue: name.into(), passive: true, ..Default::default() };
        let reply = queue::Declare::reply_from(self.request(passive.into()).await?);
        Ok(reply.map_or(0, |reply| reply.consumer_count))
    }

    /// Other consumers are in the way on a classic queue, and not on a quorum queue, which ignores
    /// the flag. Only the broker knows which this is.
    async fn try_exclusive(&mut self, queue: &QueueName) -> Result<()> {
        let scratch = self.take_scratch().await?;
        let mut options = ConsumeOptions::new(queue.clone());
        (options.exclusive, options.prefetch) = (true, 1);
        // So that it gets a message only if all the others are busy.
        options.arguments.insert("x-priority", i32::MIN);
        let (serial, _) = scratch.update(|channel, link| channel.add_consumer(options, link))?;
        let started = scratch.wait(|channel, _| channel.consumer_started(serial));
        let outcome = scratch.in_time("starting a consumer", started).await;
        scratch.update(|channel, link| channel.abandon_consumer(serial, link));
        outcome.map_err(|_| {
            let cause = "the queue has another consumer, and this one is exclusive";
            Error::new(ErrorKind::ConsumerCancelled, cause)
        })
    }

    async fn request(&mut self, request: Method<'static>) -> Result<Method<'static>> {
        let scratch = self.take_scratch().await?;
        let reply = scratch.request(|| request.clone()).await?;
        self.scratch = Some(scratch);
        Ok(reply.method)
    }

    async fn take_scratch(&mut self) -> Result<Lease> {
        let options = ChannelOptions { internal: true, ..Default::default() };
        match self.scratch.take() {
            Some(scratch) => Ok(scratch),
            None => Lease::open(self.shared.clone(), options).await,
        }
    }
}
