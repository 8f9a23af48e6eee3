//! The faults. One node is disturbed at a time, so a quorum always survives in a cluster.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::task::block_in_place;
use tokio::time::sleep;
use xtask::rabbitmq::Node;

use crate::ledger::Ledger;
use crate::links::Links;
use crate::probe::{self, Lag};
use crate::workers::Workers;
use crate::{CONSUMERS, QUEUE};

const HOLD: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    KillLeader,
    KillAny,
    Freeze,
    CutLinks,
    MemoryAlarm,
    KillWorker,
    KillAllWorkers,
}

const OF_THE_BROKER: [Fault; 5] =
    [Fault::KillLeader, Fault::KillAny, Fault::Freeze, Fault::CutLinks, Fault::MemoryAlarm];
const OF_THE_WORKERS: [Fault; 2] = [Fault::KillWorker, Fault::KillAllWorkers];

pub struct Cluster {
    nodes: Vec<Node>,
    links: Links,
    workers: Option<Arc<Workers>>,
    random: fastrand::Rng,
    /// Every kind comes once before any comes again.
    deck: Vec<Fault>,
    lags: Vec<(Fault, Lag)>,
}

impl Cluster {
    pub fn new(nodes: Vec<Node>, links: Links, workers: Option<Arc<Workers>>, seed: u64) -> Self {
        Self {
            nodes,
            links,
            workers,
            random: fastrand::Rng::with_seed(seed),
            deck: Vec::new(),
            lags: Vec::new(),
        }
    }

    /// Causes the next fault, repairs it, and says what happened.
    pub async fn inflict(&mut self, number: usize, ledger: &Ledger) -> Result<String> {
        if self.deck.is_empty() {
            self.deck = OF_THE_BROKER.into();
            self.deck.extend(OF_THE_WORKERS.iter().filter(|_| self.workers.is_some()));
            self.random.shuffle(&mut self.deck);
        }
        let (fault, any) = (self.deck.remove(0), self.random.usize(..self.nodes.len()));
        sleep(Duration::from_millis(self.random.u64(1000..2000))).await;
        let victim = if fault == Fault::KillLeader { self.leader()? } else { any };
        let alone = self.nodes.len() == 1;
        let others = self.nodes.iter().enumerate().filter(|(index, _)| alone || *index != victim);
        let probe =
            probe::measure(others.map(|(_, node)| node.url()).collect(), number as u64, ledger);
        let node = &mut self.nodes[victim];

        let lag = match fault {
            Fault::KillLeader | Fault::KillAny if alone => {
                block_in_place(|| node.restart()).map(|()| probe)?.await
            }
            Fault::KillLeader | Fault::KillAny => {
                node.kill();
                let lag = probe.await;
                block_in_place(|| node.restart()).map(|()| lag)?
            }
            Fault::Freeze => {
                node.freeze()?;
                let (lag, thawed) =
                    tokio::join!(probe, async { (sleep(HOLD).await, node.thaw()).1 });
                thawed.map(|()| lag)?
            }
            Fault::CutLinks => {
                self.links.cut_all();
                probe.await
            }
            Fault::KillWorker | Fault::KillAllWorkers => {
                let one = self.random.usize(..CONSUMERS);
                for slot in
                    (0..CONSUMERS).filter(|slot| fault == Fault::KillAllWorkers || *slot == one)
                {
                    self.workers.iter().for_each(|workers| workers.kill(slot));
                }
                probe.await
            }
            Fault::MemoryAlarm => {
                block_in_place(|| node.ctl(&["set_vm_memory_high_watermark", "0"]))?;
                sleep(HOLD / 3).await;
                block_in_place(|| node.ctl(&["set_vm_memory_high_watermark", "0.4"]))?;
                probe.await
            }
        };
        self.lags.push((fault, lag));
        Ok(format!(
            "{fault:?} on node {victim}, consuming again after {:.0?} (all: {:.0?})",
            lag.first_consumer, lag.every_consumer
        ))
    }

    fn leader(&self) -> Result<usize> {
        let listed = block_in_place(|| self.nodes[0].ctl(&["list_queues", "name", "leader"]))?;
        let line = listed
            .lines()
            .find(|line| line.split_whitespace().next() == Some(QUEUE))
            .unwrap_or_default();
        self.nodes
            .iter()
            .position(|node| line.contains(node.name()))
            .with_context(|| format!("no leader in {listed:?}"))
    }

    pub fn report(&self) {
        println!(
            "slowest return to consuming once a node could serve (first consumer, every consumer):"
        );
        for kind in OF_THE_BROKER.into_iter().chain(OF_THE_WORKERS) {
            let lags = || self.lags.iter().filter(|(fault, _)| *fault == kind).map(|(_, lag)| lag);
            if let Some((first, every)) = lags()
                .map(|lag| lag.first_consumer)
                .max()
                .zip(lags().map(|lag| lag.every_consumer).max())
            {
                println!("  {kind:?} ({} times): {first:.0?}, {every:.0?}", lags().count());
            }
        }
    }
}
