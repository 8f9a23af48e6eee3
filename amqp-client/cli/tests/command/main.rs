//! Runs the `amqp` program as a user would.
#![cfg(unix)]

mod capture;
#[path = "../../../tests/support/operator.rs"]
mod operator;
#[path = "../../../tests/support/renaming.rs"]
mod renaming;
mod support;

mod check;
mod conduct;
mod consume;
mod decode;
mod dump_file;
mod faults;
mod hosted;
mod lavinmq;
mod looking;
mod moving;
mod own_node;
mod publish;
mod slow_link;
mod workers;
