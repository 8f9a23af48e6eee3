//! Runs the `amqp` program as a user would.
#![cfg(unix)]

mod capture;
mod support;

mod check;
mod conduct;
mod consume;
mod decode;
mod dump_file;
mod faults;
mod looking;
mod moving;
mod own_node;
mod publish;
mod slow_link;
mod workers;
