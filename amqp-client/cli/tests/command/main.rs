//! Runs the `amqp` program as a user would.
#![cfg(unix)]

mod capture;
mod support;

mod check;
mod consume;
mod decode;
mod dump_file;
mod looking;
mod moving;
mod publish;
mod workers;
