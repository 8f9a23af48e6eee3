//! What became of each message, and the worker's promises about that.

use std::sync::{Mutex, MutexGuard};

use amqp_client::worker::{Guarantee, ParkReason, ParkedMessage};
use tokio::time::Instant;

use super::process::Process;
use super::scenario::{Kind, QUEUE, QueueType, RETRIES, Scenario, Work};
use crate::world::{SECOND, World};

pub struct Ledger {
    world: World,
    books: Mutex<Books>,
    /// Held while the broker is down, and while a message is published.
    pub broker_faults: tokio::sync::Mutex<()>,
}

struct Books {
    entries: Vec<Entry>,
    last_activity: Instant,
    /// When a link or the broker last failed.
    disturbed: Option<Instant>,
    /// The processes that were killed from outside, or stopped with no way to tell the broker.
    unclean_ends: u32,
    crashes: u32,
    stops: u32,
}

#[derive(Debug)]
struct Entry {
    work: Work,
    runs: u32,
    is_handled: bool,
    was_parked: bool,
}

impl Books {
    /// A panic then has its neighbours retried too.
    fn has_failing_batches(&self, scenario: &Scenario) -> bool {
        scenario.is_batched && self.entries.iter().any(|entry| entry.work.kind == Kind::Panics)
    }
}

impl Ledger {
    pub fn new(world: &World) -> Self {
        let (entries, disturbed, unclean_ends, crashes, stops) = Default::default();
        let books = Books {
            entries,
            last_activity: Instant::now(),
            disturbed,
            unclean_ends,
            crashes,
            stops,
        };
        Self { world: world.clone(), books: books.into(), broker_faults: Default::default() }
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap()
    }

    pub fn add(&self, work: Work) -> (usize, Work) {
        let entries = &mut self.books().entries;
        self.world.log(format_args!("publishing {}: {work:?}", entries.len()));
        entries.push(Entry { work, runs: 0, is_handled: false, was_parked: false });
        (entries.len() - 1, work)
    }

    /// Also returns whether it is the message's first run.
    pub fn begin(
        &self,
        id: usize,
        attempt: u32,
        process: &Process,
        scenario: &Scenario,
    ) -> (Work, bool) {
        self.world.log(format_args!("{}: begins {id}, attempt {attempt}", process.name));
        let books = &mut *self.books();
        books.last_activity = Instant::now();
        books.entries[id].runs += 1;
        let (entry, is_once) = (&books.entries[id], scenario.guarantee == Guarantee::AtMostOnce);
        self.world.check(!is_once || entry.runs == 1, "at most once", id);

        // The others go through a retry queue, and so give up their place.
        let keeps_its_place = |entry: &Entry| match entry.work.kind {
            Kind::HangsOnce => !scenario.has_timeout,
            kind => matches!(kind, Kind::Good | Kind::FailsTwice),
        };
        let is_exempt = books.has_failing_batches(scenario)
            || (is_once && (books.stops > 0 || books.disturbed.is_some()));
        if scenario.is_ordered && !is_exempt && keeps_its_place(entry) && !entry.is_handled {
            let overtaker = books.entries[id + 1..]
                .iter()
                .find(|it| it.work.key == entry.work.key && it.runs > 0);
            self.world.check(
                overtaker.is_none(),
                "a key keeps its order",
                format_args!("{id} after {overtaker:?}"),
            );
        }
        (entry.work, entry.runs == 1)
    }

    pub fn finish(&self, id: usize, process: &Process) {
        self.world.log(format_args!("{}: has handled {id}", process.name));
        let books = &mut *self.books();
        (books.entries[id].is_handled, books.last_activity) = (true, Instant::now());
    }

    pub fn note_crash(&self, id: usize, scenario: &Scenario) {
        self.note_parked();
        let books = &mut *self.books();
        books.crashes += 1;
        // A crash between a renewal and its ack makes two of it.
        let may_renew = scenario.queue_type != QueueType::Classic && !scenario.is_ordered;
        let can_count = books.disturbed.is_none()
            && !books.has_failing_batches(scenario)
            && (!may_renew || books.crashes < 10);
        let Entry { runs, was_parked, .. } = books.entries[id];
        self.world.check(
            runs <= 5 || was_parked || !can_count,
            "a poison message is parked within five crashes",
            id,
        );
    }

    pub fn note_parked(&self) {
        let parked = self.world.broker.queue(&format!("{QUEUE}.parked")).map(|queue| queue.ready);
        for message in parked.unwrap_or_default() {
            self.books().entries[message.text().unwrap().parse::<usize>().unwrap()].was_parked =
                true;
        }
    }

    pub fn note_disturbance(&self) {
        self.books().disturbed = Some(Instant::now());
    }

    pub fn note_stop(&self, began: Instant) {
        let books = &mut *self.books();
        books.stops += 1;
        // An outage or an alarm lasts for at most a minute.
        books.unclean_ends +=
            u32::from(books.disturbed.is_some_and(|time| time + 60 * SECOND >= began));
    }

    /// Three deaths that a message has alone are all that the worker can know of its guilt.
    pub fn may_kill(&self) -> bool {
        let books = &mut *self.books();
        let may = books.unclean_ends < 2;
        books.unclean_ends += u32::from(may);
        may
    }

    pub fn last_activity(&self) -> Instant {
        self.books().last_activity
    }

    pub fn check_the_end(&self, scenario: &Scenario, parked: &[ParkedMessage]) {
        let (books, is_once) = (self.books(), scenario.guarantee == Guarantee::AtMostOnce);
        let may_lose =
            is_once && (books.disturbed.is_some() || books.crashes + books.unclean_ends > 0);
        for (id, entry) in books.entries.iter().enumerate() {
            let copies: Vec<_> =
                parked.iter().filter(|it| it.text() == Ok(&id.to_string())).collect();
            let is_accounted_for = entry.is_handled || !copies.is_empty() || may_lose;
            self.world.check(
                is_accounted_for,
                "every message is handled or parked",
                format_args!("{id}: {entry:?}"),
            );
            for ParkedMessage { reason, attempts, error, .. } in copies {
                let is_right = match (entry.work.kind, reason) {
                    (Kind::Kills, ParkReason::Crashed) | (Kind::Rejected, ParkReason::Rejected) => {
                        true
                    }
                    (_, ParkReason::Crashed) => books.unclean_ends >= 3,
                    (_, ParkReason::Exhausted) if is_once => {
                        !entry.is_handled || scenario.is_batched
                    }
                    (Kind::AlwaysFails | Kind::Panics, ParkReason::Exhausted)
                    | (Kind::New, ParkReason::Unrouted) => *attempts == RETRIES + 1,
                    _ => false,
                };
                let detail =
                    format_args!("{id}: {entry:?} as {reason} after {attempts} attempts: {error}");
                self.world.check(is_right, "a healthy message is never parked", detail);
            }
        }
    }
}
