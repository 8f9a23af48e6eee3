//! `cargo xtask`: the project's commands.

mod commands;

use std::process::ExitCode;

use commands::{broker, delegated, spec, test};

const USAGE: &str = "\
usage: cargo xtask COMMAND

  demo [--rabbitmq]               show the client at work: in process, on a private RabbitMQ,
                                  or on the broker in AMQP_URL
  test [FILTER]                   run every test, those on a real RabbitMQ included
  regen [--spec FILE] [--check]   generate amqp-protocol's types, or check that they are current
  spec-diff A B                   list the differences on the wire between two specs
  broker                          run a private RabbitMQ until Ctrl-C
  bench [--check] [--runs N] [FILTER]
                                  measure beside the other Rust clients
  chaos [--seed N] [--messages N] [--nodes N] [--faults N] [--drop-one]
                                  move messages through a cluster that keeps failing

XTASK_RABBITMQ names the RabbitMQ installation to launch.";

fn main() -> ExitCode {
    let arguments: Vec<String> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let result = match arguments[..] {
        [] | ["help"] | [.., "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        ["regen"] => spec::regen(None),
        ["regen", "--spec", file] => spec::regen(Some(file)),
        ["regen", "--check"] => spec::check(None),
        ["regen", "--check", "--spec", file] | ["regen", "--spec", file, "--check"] => {
            spec::check(Some(file))
        }
        ["spec-diff", a, b] => return spec::diff(a, b),
        ["broker"] => broker::run(),
        ["test"] => test::run(None),
        ["test", filter] => test::run(Some(filter)),
        ["demo"] => delegated::demo(),
        ["demo", "--rabbitmq"] => delegated::demo_on_rabbitmq(),
        ["bench", ref rest @ ..] => delegated::bench(rest),
        ["chaos", ref rest @ ..] => delegated::chaos(rest),
        _ => {
            eprintln!("error: cannot make sense of {arguments:?}\n\n{USAGE}");
            return ExitCode::from(2);
        }
    };
    result.map_or_else(|error| commands::fail(&error, 1), |()| ExitCode::SUCCESS)
}
