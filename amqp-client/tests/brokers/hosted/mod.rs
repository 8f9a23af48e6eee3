//! Workers on a broker that somebody else operates.

mod audit;
mod limits;
mod policies;
mod relayed;

use amqp_client::worker::*;
use amqp_client::*;
use serde_json::json;
use tokio::sync::mpsc::unbounded_channel;

use crate::support::broker::{drain, put, take};
use crate::support::operator::Tenant;
use crate::support::says;
use crate::worker::{MINUTE, MOMENT, Seen, header, next_of, note, reject, status_when};

/// Defines tests that each get a [`Tenant`].
macro_rules! with_tenants {
    ($($name:ident),* $(,)?) => {
        mod tenant {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
            #[ignore = "needs RabbitMQ: run `cargo xtask test --profile hosted`"]
            async fn $name() {
                crate::support::broker::in_time(super::$name(super::Tenant::new())).await;
            }
        )*}
    };
}
use with_tenants;

async fn connect(tenant: &Tenant) -> Connection {
    Connection::connect(&tenant.url()).await.unwrap()
}

async fn operator(tenant: &Tenant) -> Publisher {
    Connection::connect(&tenant.operator_url()).await.unwrap().publisher().await.unwrap()
}

fn auditor(tenant: &Tenant) -> amqp_management::Management {
    amqp_management::Management::new(&tenant.auditor_url()).unwrap()
}

async fn run(tenant: &Tenant, worker: Worker) -> Result<RunningWorker, WorkerError> {
    worker.connection(&connect(tenant).await).start().await
}

fn worker(subscription: Subscription) -> Worker {
    Worker::unconnected().subscribe(subscription)
}
