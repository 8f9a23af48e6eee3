//! The `amqp` command. `docs/command.md` is its manual.
#![cfg_attr(not(test), deny(clippy::expect_used, clippy::panic, clippy::unwrap_used))]

// Each layer uses only those above it.
mod capture;
mod failure;
mod formats;

mod terminal;

mod options;
mod stop;

mod broker;

mod commands;

use std::{env, process};

use clap::Parser;

use commands::Amqp;
use failure::{Exit, Failure};

fn main() {
    let amqp = Amqp::try_parse().unwrap_or_else(|error| exit_with_usage(&error));
    let form = amqp.options.form();
    let outcome = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => {
            let outcome = runtime.block_on(amqp.run());
            // A thread may be stuck reading or writing a pipe.
            runtime.shutdown_background();
            outcome
        }
        Err(error) => Err(Failure::io("cannot start", &error)),
    };
    if let Err(failure) = outcome {
        terminal::report(&failure, form);
        process::exit(failure.exit as i32);
    }
}

/// clap quotes the argument that it cannot use, and that may be a URL with a password.
fn exit_with_usage(error: &clap::Error) -> ! {
    let mut arguments = env::args_os().map(|argument| argument.to_string_lossy().into_owned());
    let quoted = error.context().map(|(_, value)| value.to_string()).collect::<String>();
    if error.use_stderr() && options::holds_login(&quoted) {
        let hint = match arguments.any(|argument| argument.starts_with("--url")) {
            true => "check the spelling of the options",
            false => "a broker's URL goes after --url, or in AMQP_URL",
        };
        terminal::note(format_args!("error: an argument that holds a URL is out of place: {hint}"));
        process::exit(Exit::Usage as i32);
    }
    error.exit()
}
