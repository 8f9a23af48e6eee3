//! Callers on other runtimes, and the user's code around the connection's lock.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use amqp_client::protocol::connection;
use amqp_client::*;
use tokio::runtime::{Builder, Runtime};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::support::peer::{ack, connected};
use crate::support::{poll_at_most, says};

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// A deadlock cannot be timed out from inside, so the test gets a thread of its own.
fn within_a_minute(test: impl FnOnce() + Send + 'static) {
    let (done, finished) = std::sync::mpsc::channel();
    std::thread::spawn(move || (test(), done.send(())));
    finished.recv_timeout(Duration::from_secs(60)).expect("the test hung or panicked");
}

#[test]
fn calls_on_an_idle_runtime_s_connection_time_out_and_say_why() {
    within_a_minute(|| {
        let (idle, moment) = (runtime(), Duration::from_millis(500));
        let (connection, publisher, _peer) = idle.block_on(async {
            let config = Config::new().request_timeout(moment).close_timeout(moment);
            let (connection, mut peer) = connected(config).await;
            let publisher = peer.serve(connection.publisher()).await.unwrap();
            (connection, publisher, peer)
        });
        // This one has no timer of its own.
        Builder::new_current_thread().build().unwrap().block_on(async {
            let receipt = publisher.publish("", "q", "").await.unwrap();
            says(&publisher.purge_queue("q").await.unwrap_err(), "runtime idle");
            says(&receipt.await.unwrap_err(), "runtime idle");
            says(&connection.close().await.unwrap_err(), "runtime idle");
        });
        assert!(matches!(connection.status(), Status::Closed { .. }));
    });
}

#[test]
fn publishes_that_wait_while_the_runtime_shuts_down_get_an_error() {
    within_a_minute(|| {
        let (doomed, other) = (runtime(), runtime());
        let (publisher, _peer) = doomed.block_on(async {
            let (connection, mut peer) = connected(Config::new()).await;
            (peer.serve(connection.publisher().max_unconfirmed(10)).await.unwrap(), peer)
        });
        let publish =
            |publisher: Publisher| async move { publisher.publish("", "q", "").await?.await };
        let waiting: Vec<_> = (0..20).map(|_| other.spawn(publish(publisher.clone()))).collect();
        other.block_on(poll_at_most(5, std::future::pending::<()>()));
        drop(doomed);
        for task in waiting {
            says(&other.block_on(task).unwrap().unwrap_err(), "runtime shut down");
        }
    });
}

/// Asks the connection for its status whenever it logs, and when it is dropped as a body.
#[derive(Clone, Default)]
struct Curious(Arc<OnceLock<Connection>>, Arc<std::sync::Mutex<Vec<Status>>>);

impl Curious {
    fn ask(&self) {
        let status = self.0.get().map(Connection::status);
        self.1.lock().unwrap().extend(status);
    }
}

impl<S: tracing::Subscriber> Layer<S> for Curious {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        match *event.metadata().level() {
            // How many frames there are is beside the point.
            tracing::Level::TRACE => drop(self.0.get().map(Connection::status)),
            _ => self.ask(),
        }
    }
}

struct Body(Curious);

impl AsRef<[u8]> for Body {
    fn as_ref(&self) -> &[u8] {
        &[0; 20_000]
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        self.0.ask();
    }
}

#[test]
fn no_code_of_the_users_runs_under_the_lock() {
    within_a_minute(|| {
        let curious = Curious::default();
        let _logging =
            tracing::subscriber::set_default(tracing_subscriber::registry().with(curious.clone()));
        runtime().block_on(async {
            let (connection, mut peer) = connected(Config::new()).await;
            let publisher = peer.serve(connection.publisher()).await.unwrap();
            curious.0.set(connection.clone()).unwrap();
            let message = || Message::new(Bytes::from_owner(Body(curious.clone()))).mandatory();
            let receipt = publisher.publish("", "q", message()).await.unwrap();
            peer.expect("basic.publish").await;
            peer.send(1, ack(1, false)).await;
            receipt.await.unwrap();
            assert_eq!(curious.1.lock().unwrap().len(), 1);

            peer.send(0, connection::Blocked::default()).await;
            drop((publisher.publish("", "q", message()).await.unwrap(), peer));
            connection.closed().await;
        });
        assert!(curious.1.lock().unwrap().len() >= 4);
    });
}
