//! The run's own account of every message, kept apart from anything that the client believes.

use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tokio::time::sleep;

const TICK: Duration = Duration::from_millis(10);
/// About how long a fault lasts, for spreading the messages over all of them.
const FAULT_SECONDS: f64 = 6.0;

pub struct Ledger(Mutex<Books>);

struct Books {
    confirmed: Vec<bool>,
    received: Vec<u32>,
    confirmed_count: usize,
    received_count: usize,
    issued: usize,
    republished: usize,
    faults_left: usize,
    next_issue: Instant,
    last_delivery: Instant,
    last_progress: Instant,
    longest_stall: Duration,
    /// The newest probe that each consumer has seen.
    probes_seen: [u64; crate::CONSUMERS],
    dropped: Option<usize>,
    problems: Vec<String>,
}

pub fn body(number: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(number as u64);
    let mut body = vec![0; random.usize(16..512)];
    random.fill(&mut body);
    body[..8].copy_from_slice(&(number as u64).to_be_bytes());
    body
}

impl Ledger {
    pub fn new(messages: usize, drop_one: bool) -> Self {
        let now = Instant::now();
        Self(Mutex::new(Books {
            confirmed: vec![false; messages],
            received: vec![0; messages],
            confirmed_count: 0,
            received_count: 0,
            issued: 0,
            republished: 0,
            faults_left: 1000,
            next_issue: now,
            last_delivery: now,
            last_progress: now,
            longest_stall: Duration::ZERO,
            probes_seen: Default::default(),
            dropped: drop_one.then_some(messages / 2),
            problems: Vec::new(),
        }))
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().expect("a task panicked")
    }

    pub fn pace_for(&self, faults_left: usize) {
        let mut books = self.books();
        (books.faults_left, books.next_issue) = (faults_left, Instant::now());
    }

    /// The next number to publish, at a pace that leaves messages for every fault.
    pub async fn issue(&self) -> Option<usize> {
        loop {
            {
                let (mut books, now) = (self.books(), Instant::now());
                let left = Some(books.confirmed.len() - books.issued).filter(|&left| left > 0)?;
                if books.next_issue <= now {
                    let gap = Duration::from_secs_f64(
                        books.faults_left as f64 * FAULT_SECONDS / left as f64,
                    );
                    books.next_issue = books.next_issue.max(now - 5 * TICK) + gap;
                    books.issued += 1;
                    return Some(books.issued - 1);
                }
            }
            sleep(TICK).await;
        }
    }

    pub fn confirm(&self, number: usize) {
        let mut books = self.books();
        (books.confirmed[number], books.last_progress) = (true, Instant::now());
        books.confirmed_count += 1;
    }

    pub fn count_republish(&self) {
        self.books().republished += 1;
    }

    pub fn receive(&self, bytes: &[u8]) {
        let (mut books, now) = (self.books(), Instant::now());
        books.longest_stall = books.longest_stall.max(now - books.last_delivery);
        (books.last_delivery, books.last_progress) = (now, now);
        let number = bytes.first_chunk().map(|number| u64::from_be_bytes(*number) as usize);
        match number.filter(|&number| number < books.issued && bytes == body(number)) {
            None => books.problems.push(format!("a corrupt body of {} bytes", bytes.len())),
            Some(number) if books.dropped == Some(number) => {
                println!("dropping message {number} on purpose")
            }
            Some(number) => {
                books.received_count += usize::from(books.received[number] == 0);
                books.received[number] += 1;
            }
        }
    }

    pub fn see_probe(&self, consumer: usize, probe: u64) {
        let seen = &mut self.books().probes_seen[consumer];
        *seen = probe.max(*seen);
    }

    pub fn consumers_that_saw(&self, probe: u64) -> usize {
        self.books().probes_seen.iter().filter(|&&seen| seen >= probe).count()
    }

    pub fn blame(&self, problem: String) {
        self.books().problems.push(problem);
    }

    pub fn progress(&self) -> String {
        let books = self.books();
        format!("confirmed {}, received {}", books.confirmed_count, books.received_count)
    }

    async fn until(&self, done: impl Fn(&Books) -> bool) {
        while !done(&self.books()) {
            sleep(10 * TICK).await;
        }
    }

    /// Waits until all is confirmed, and either all has come or nothing more does.
    pub async fn drained(&self) {
        self.until(|books| {
            let total = books.confirmed.len();
            books.confirmed_count == total
                && (books.received_count == total || books.last_progress.elapsed().as_secs() >= 15)
        })
        .await;
    }

    pub async fn hung(&self) {
        self.until(|books| books.last_progress.elapsed().as_secs() >= 60).await;
    }

    /// Prints the totals, and returns whether all is well.
    pub fn report(&self) -> bool {
        let books = self.books();
        let lost = books
            .confirmed
            .iter()
            .zip(&books.received)
            .filter(|&(&confirmed, &times)| confirmed && times == 0)
            .count();
        let duplicated = books.received.iter().filter(|&&times| times > 1).count();
        println!(
            "\nconfirmed {}, received {}, lost {lost}, duplicated {duplicated}",
            books.confirmed_count, books.received_count
        );
        println!("published again after a failed receipt: {}", books.republished);
        println!("longest stall in deliveries: {:.1?}", books.longest_stall);
        books.problems.iter().take(20).for_each(|problem| println!("problem: {problem}"));
        lost == 0 && books.problems.is_empty()
    }
}
