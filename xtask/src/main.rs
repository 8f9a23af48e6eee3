//! `cargo xtask`: the project's commands.

mod commands;

use std::process::ExitCode;

use anyhow::{Result, ensure};
use commands::broker::Choice;
use commands::compat::Depth;
use commands::{broker, compat, delegated, options, simulate, spec, test};
use xtask::rabbitmq::Profile;

const USAGE: &str = "\
usage: cargo xtask COMMAND

  demo [--rabbitmq]               show the client at work: in process, on a private RabbitMQ,
                                  or on the broker in AMQP_URL
  test [FILTER]                   run the tests, those on a real RabbitMQ included
  test --all                      run them on every broker and profile, and all that CI leaves out
  setup                           install what the tests need, and print where the broker is
  regen [--spec FILE] [--check] [--protocol-only]
                                  generate amqp-protocol's types, or check that they are current
  spec-diff A B                   list the differences between two specs, and what each breaks
  simulate [--seeds N] [--seed S] run N seeds of the simulation from S on, or trace the seed S
  compat [source|formats|semver]  check that today's code keeps the promises of each release
  compat [PART] --quick           only the latest release, whose programs `source` only compiles
  broker                          run a private RabbitMQ until Ctrl-C
  bench [--check] [--runs N] [FILTER]
                                  measure beside the other Rust clients
  bench --command                 measure the amqp command beside amqp-tools and tshark
  chaos [--workers] [--seed N] [--messages N] [--nodes N] [--faults N] [--drop-one]
                                  move messages through a cluster that keeps failing

The commands that launch RabbitMQ take --broker 4.3, 4.0 or 3.10 to pick its version, or --broker
conda for conda-forge's build, and exit with 3 if that cannot be installed. Without it they launch
the installation that XTASK_RABBITMQ names, or else the system's, which they install if need be.

`broker` and `test` take --profile hosted: a node with quorum queues by default, the management API
and a user with few rights. It needs RabbitMQ 4.0 or later.";

fn main() -> ExitCode {
    let arguments: Vec<String> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let mut words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let (choice, profile) = match shared_options(&mut words) {
        Ok(options) => options,
        Err(error) => return commands::fail(&error, 2),
    };
    let result = match (&words[..], choice) {
        ([] | ["help"] | [.., "--help" | "-h"], _) => {
            println!("{USAGE}");
            Ok(())
        }
        (["regen", rest @ ..], None) => spec::regen(rest),
        (["spec-diff", a, b], None) => return spec::diff(a, b),
        (["broker"], _) => broker::run(choice, profile),
        (["setup"], _) => test::set_up(choice),
        (["test", "--all"], None) if profile == Profile::Default => test::all::run(),
        (["test"], _) => test::run(None, choice, profile),
        (["test", filter], _) if *filter != "--all" => test::run(Some(filter), choice, profile),
        (["simulate", rest @ ..], None) => simulate::run(rest),
        (["compat"], _) => compat::run(None, Depth::Full, choice),
        (["compat", "--quick"], _) => compat::run(None, Depth::Quick, choice),
        (["compat", part, "--quick"], _) => compat::run(Some(part), Depth::Quick, choice),
        (["compat", part], _) => compat::run(Some(part), Depth::Full, choice),
        (["demo"], None) => delegated::demo(),
        (["demo"] | ["demo", "--rabbitmq"], _) => delegated::demo_on_rabbitmq(choice),
        (["bench", "--command"], _) => delegated::bench_command(choice),
        (["bench", rest @ ..], _) => delegated::bench(rest, choice),
        (["chaos", rest @ ..], _) => delegated::chaos(rest, choice),
        _ => {
            eprintln!("error: cannot make sense of {arguments:?}\n\n{USAGE}");
            return ExitCode::from(2);
        }
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<broker::Unavailable>() => commands::fail(&error, 3),
        Err(error) if error.is::<spec::Usage>() => commands::fail(&error, 2),
        Err(error) => commands::fail(&error, 1),
    }
}

fn shared_options(words: &mut Vec<&str>) -> Result<(Option<Choice>, Profile)> {
    let choice = options::take(words, "--broker", "4.3, 4.0, 3.10 or conda")?;
    let profile = options::take(words, "--profile", "default or hosted")?;
    let takes_profile = matches!(words[..], ["broker" | "test", ..]);
    ensure!(profile.is_none() || takes_profile, "only `broker` and `test` take --profile");
    Ok((choice, profile.unwrap_or(Profile::Default)))
}
