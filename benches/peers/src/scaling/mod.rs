//! Rows that measure this client against itself: on a slow link, and with ten times the work.

mod growth;
mod relay;
mod slow_link;

use anyhow::Result;
use xtask::rabbitmq::Node;

/// What was measured, in words, and whether it meets the target.
type Verdict = (String, bool);

pub struct Row {
    pub name: &'static str,
    work: Work,
}

enum Work {
    Recovery,
    Sharing(slow_link::Sharing),
    Growth(growth::Work),
}

const fn row(name: &'static str, work: Work) -> Row {
    Row { name, work }
}

pub const ROWS: &[Row] = {
    use {Work::*, growth::Work::*, slow_link::Sharing::*};
    &[
        row("recovery of 1,000 queues", Recovery),
        row("fairness: 3 channels, 1 MiB bodies, 10 MB/s", Sharing(Link)),
        row("fairness: 4 tasks, one unconfirmed publish", Sharing(Window)),
        row("growth: settle_through beside another consumer", Growth(SettleThrough)),
        row("growth: dropping consumers with a full prefetch", Growth(DropConsumers)),
        row("growth: consumers started at once", Growth(StartConsumers)),
        row("growth: returned mandatory publishes", Growth(Returns)),
        row("growth: forget", Growth(Forget)),
        row("growth: deleting exchanges beside many bindings", Growth(DeleteExchanges)),
    ]
};

/// Prints a row, and returns whether it met its target.
pub fn measure(row: &Row, runs: usize) -> Result<bool> {
    println!("\n{}", row.name);
    let runtime = tokio::runtime::Runtime::new()?;
    let (words, met) = match row.work {
        Work::Recovery => runtime.block_on(slow_link::recovery(&Node::builder().start()?, runs))?,
        Work::Sharing(what) => {
            runtime.block_on(slow_link::sharing(&Node::builder().start()?, what))?
        }
        Work::Growth(work) => growth::measure(work, runtime.handle(), runs)?,
    };
    println!("  {}: {words}", if met { "met" } else { "MISSED" });
    Ok(met)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
