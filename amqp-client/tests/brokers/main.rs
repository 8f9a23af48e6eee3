//! Behaviour that a user sees, on the test kit and on a real RabbitMQ.

mod consuming;
mod differential;
mod events;
mod examples;
mod kit;
mod own_node;
mod pika;
mod publishing;
mod queues;
mod recovery;
mod routing;
mod rpc;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod worker;
mod worker_edges;
mod worker_examples;
