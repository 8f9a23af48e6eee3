//! Runs the `amqp` program as a user would.
#![cfg(unix)]

mod support;

mod check;
mod consume;
mod dump_file;
mod looking;
mod moving;
mod publish;
mod workers;
