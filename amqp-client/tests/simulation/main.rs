//! The real client against the test broker on a paused clock, with all that happens drawn from one
//! seed. `user` runs random programs and checks each answer against the record that `broker` keeps.
//! `workers` does the same for worker processes.
//!
//! `cargo xtask simulate` sets `SIMULATE_SEEDS` to a range of seeds, such as `0..100000`.

mod broker;
mod run;
mod user;
mod workers;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use run::Outcome;

/// A seed takes milliseconds, so this much real time means a loop that never yields, or a deadlock.
const STUCK: Duration = Duration::from_secs(60);
/// How many of the seeds that break one promise are printed.
const NAMED_SEEDS: usize = 10;

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("SIMULATE_SEEDS") else { return 0..300 };
    let (first, end) = range.split_once("..").expect("SIMULATE_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn every_promise_holds() {
    let (all, (sender, outcomes)) = (seeds(), channel());
    let threads = thread::available_parallelism().map_or(1, usize::from);
    let queue = &*Box::leak(Box::new(Mutex::new(all.clone())));
    for _ in 0..threads {
        let (sender, next) = (sender.clone(), || queue.lock().unwrap().next());
        thread::spawn(move || {
            while let Some(seed) = next() {
                sender.send((seed, None)).unwrap();
                sender.send((seed, Some(run::seed(seed)))).unwrap();
            }
        });
    }
    drop(sender);

    let (mut running, mut done, started) = (BTreeMap::new(), 0, Instant::now());
    let mut broken = BTreeMap::<&str, (usize, u64, Outcome)>::new();
    loop {
        match outcomes.recv_timeout(STUCK) {
            Err(RecvTimeoutError::Disconnected) => break,
            Err(RecvTimeoutError::Timeout) => {}
            Ok((seed, None)) => drop(running.insert(seed, Instant::now())),
            Ok((seed, Some(outcome))) => {
                running.remove(&seed);
                done += 1;
                if done % 5000 == 0 {
                    let (total, took) = (all.end - all.start, started.elapsed());
                    let failed: usize = broken.values().map(|(count, ..)| count).sum();
                    eprintln!("{done} of {total} seeds in {took:.0?}, {failed} failed");
                }
                if all.end - all.start == 1 {
                    eprintln!("{}", outcome.trace.join("\n"));
                }
                if let Some((promise, _)) = outcome.violation {
                    if broken.get(promise).is_none_or(|(count, ..)| *count < NAMED_SEEDS) {
                        eprintln!("seed {seed} breaks: {promise}");
                    }
                    broken.entry(promise).or_insert((0, seed, outcome)).0 += 1;
                }
            }
        }
        if let Some((seed, _)) = running.iter().find(|(_, since)| since.elapsed() >= STUCK) {
            panic!("seed {seed} never ends: see `cargo xtask simulate --seed {seed}`");
        }
    }
    assert!(running.is_empty(), "the seeds {:?} panicked", running.keys());
    for (promise, (count, seed, Outcome { trace, .. })) in &broken {
        let last = trace[trace.len().saturating_sub(20)..].join("\n");
        eprintln!("\nBROKEN in {count} seeds: {promise}\n{last}");
        eprintln!("For the whole trace: cargo xtask simulate --seed {seed}");
    }
    assert!(broken.is_empty(), "{} promises are broken", broken.len());
    eprintln!("{done} seeds passed in {:.1?}", started.elapsed());
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 0..20 {
        let (first, second) = (run::seed(seed).trace, run::seed(seed).trace);
        assert!(first.len() > 5 && first == second, "seed {seed}");
    }
}
