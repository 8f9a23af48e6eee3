//! Reports through the `metrics` crate, version 0.25. Needs the `metrics` feature.
//!
//! Each function reports once a second for as long as you run it, so no message pays for a call to
//! the recorder. The manual's page on monitoring lists the metrics.
//!
//! ```
//! # async fn example(connection: amqp_client::Connection) {
//! tokio::spawn(async move { amqp_client::metrics::report_connection(&connection, "orders").await });
//! # }
//! ```

mod connection;
#[cfg(feature = "worker")]
mod worker;

use std::pin::pin;
use std::time::Duration;

use tokio::time::timeout;

pub use connection::report_connection;
#[cfg(feature = "worker")]
pub use worker::report_worker;

const INTERVAL: Duration = Duration::from_secs(1);

/// Calls `report` now and then until `end` completes, and once more then or when it is dropped.
async fn report_until(end: impl Future, report: impl FnMut()) {
    struct Last<F: FnMut()>(F);
    impl<F: FnMut()> Drop for Last<F> {
        fn drop(&mut self) {
            self.0();
        }
    }

    let (mut end, mut report) = (pin!(end), Last(report));
    loop {
        report.0();
        if timeout(INTERVAL, &mut end).await.is_ok() {
            return;
        }
    }
}

/// Adds what each count has grown by, so that several sources with one label add up.
fn add_growth<const N: usize>(
    counts: [(&'static str, u64); N],
    reported: &mut [u64; N],
    label: (&'static str, &str),
) {
    for ((name, count), reported) in counts.into_iter().zip(reported) {
        let growth = count.saturating_sub(*reported);
        *reported += growth;
        ::metrics::counter!(name, label.0 => label.1.to_owned()).increment(growth);
    }
}
