//! Behaviour that a user sees, on the test kit and on a real RabbitMQ.

mod avro;
mod blocking;
mod bodies;
mod certificates;
mod consumer_timeouts;
mod consuming;
mod counters;
mod delay;
mod delivery_limits;
mod differential;
mod events;
mod examples;
mod hosted;
mod kit;
mod metrics;
mod operators;
mod outgoing_events;
mod own_node;
mod pika;
mod prefetch;
mod publishing;
mod queue_types;
mod queues;
mod recovery;
mod routed_calls;
mod routing;
mod rpc;
mod stacks;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod verdicts;
mod worker;
