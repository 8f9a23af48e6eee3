//! Runs the `amqp` program as a user would.
#![cfg(unix)]

mod support;

mod check;
mod consume;
mod publish;
