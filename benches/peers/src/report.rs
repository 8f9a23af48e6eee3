//! Medians, ratios and verdicts.

use crate::plan::{OURS, PEERS, Row, Target};
use crate::runner::{Run, Series};

impl Series {
    /// NaN if every run stalled, which then meets no target.
    fn median(&self, of: fn(&Run) -> f64) -> f64 {
        let mut values: Vec<f64> = self.runs.iter().map(of).collect();
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
    }

    fn rate(&self) -> f64 {
        self.median(|run| run.rate)
    }

    fn latency(&self) -> [f64; 2] {
        [self.median(|run| run.latency[0]), self.median(|run| run.latency[1])]
    }

    fn cpu(&self) -> f64 {
        self.median(|run| run.cpu_micros)
    }
}

fn per_second(rate: f64) -> String {
    match rate {
        1e6.. => format!("{:.2} M/s", rate / 1e6),
        1e4.. => format!("{:.1} k/s", rate / 1e3),
        _ => format!("{rate:.0} /s"),
    }
}

/// Prints a row, and returns whether it met all its targets.
pub fn print(row: &Row, all: &[Series]) -> bool {
    println!("\n{}", row.name);
    for series in all {
        if series.runs.is_empty() {
            println!("  {:<14}STALLED in every run", series.contender);
            continue;
        }
        let rates = || series.runs.iter().map(|run| run.rate);
        let range = format!(
            "{} to {}",
            per_second(rates().fold(f64::NAN, f64::min)),
            per_second(rates().fold(f64::NAN, f64::max))
        );
        let stalls = if series.stalls > 0 {
            format!("  STALLED in {} runs", series.stalls)
        } else {
            String::new()
        };
        let (name, rate, cpu, peak) = (
            series.contender,
            per_second(series.rate()),
            series.cpu(),
            series.median(|run| run.peak_mib),
        );
        if series.median(|run| run.latency[0]) > 0.0 {
            let [median, p99] = series.latency();
            println!("  {name:<14}{median:>8.1} µs median{p99:>9.1} µs 99th percentile{stalls}");
            continue;
        }
        println!("  {name:<14}{rate:>11}{cpu:>10.4} µs CPU{peak:>8.1} MiB  ({range}){stalls}");
    }
    let named =
        |name| all.iter().find(|series| series.contender == name).expect("the plan lists it");
    let peers = || all.iter().filter(|series| PEERS.contains(&series.contender));
    let ours = named(OURS);
    let verdicts = row.targets.iter().map(|target| {
        let (met, words) = match *target {
            Target::TimesBestPeer(wanted) => {
                let ratio = ours.rate() / peers().map(Series::rate).fold(f64::NAN, f64::max);
                (ratio >= wanted, format!("{ratio:.2}x the best peer, target {wanted}x"))
            }
            Target::LatencyWithin(wanted) => {
                let best = |at: usize| peers().map(|it| it.latency()[at]).fold(f64::NAN, f64::min);
                let [median, p99] = [0, 1].map(|at| ours.latency()[at] / best(at));
                let words = format!(
                    "{median:.2}x and {p99:.2}x the best peer's latency, target {wanted}x at most"
                );
                (median <= wanted && p99 <= wanted, words)
            }
            Target::ShareOf(other, wanted) => {
                let share = ours.rate() / named(other).rate();
                (
                    share >= wanted,
                    format!("{:.0}% of \"{other}\", target {:.0}%", share * 100.0, wanted * 100.0),
                )
            }
            Target::CpuShare(wanted) => {
                let share = ours.cpu() / peers().map(Series::cpu).fold(f64::NAN, f64::min);
                (
                    share <= wanted,
                    format!(
                        "{:.0}% of the thriftiest peer's CPU, target {:.0}%",
                        share * 100.0,
                        wanted * 100.0
                    ),
                )
            }
            Target::PeakUnderMib(wanted) => {
                let peak = ours.runs.iter().map(|run| run.peak_mib).fold(f64::NAN, f64::max);
                (peak < wanted as f64, format!("a peak of {peak:.1} MiB, target under {wanted}"))
            }
        };
        let met = met && ours.stalls == 0;
        println!("  {}: {words}", if met { "met" } else { "MISSED" });
        met
    });
    verdicts.filter(|met| !met).count() == 0
}
