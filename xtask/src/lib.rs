//! What the commands share with tests and benchmarks: a private RabbitMQ, and running programs.

pub mod conda;
pub mod packages;
pub mod process;
pub mod rabbitmq;
