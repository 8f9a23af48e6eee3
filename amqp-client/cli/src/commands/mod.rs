//! One file for each command: its arguments, its help and what it does.

mod audit;
mod call;
mod check;
mod consume;
mod decode;
mod dump;
mod move_messages;
mod parked;
mod peek;
mod publish;
mod restore;
mod tap;

use clap::{CommandFactory, Parser, Subcommand};

use crate::failure::Result;
use crate::options::Options;
use crate::stop;
use crate::terminal::Output;

/// Look into RabbitMQ's queues, move messages, and read captures of AMQP 0-9-1
#[derive(Parser)]
#[command(
    name = "amqp",
    version,
    after_help = "\
Examples:
  export AMQP_URL=amqp://app:secret@rabbit/orders
  amqp check
  amqp publish --queue jobs hello
  amqp peek jobs

Exit codes:
  0    done
  1    your command failed, or the server of a call answered with an error
  2    an argument or an input file is wrong
  3    refused, by the broker or because a message could be lost
  4    outage: the broker was out of reach or did not answer, so try again later
  5    a file could not be read or written
  130  interrupted
  141  the reader of the output has gone"
)]
pub struct Amqp {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    pub options: Options,
}

#[derive(Subcommand)]
enum Command {
    Publish(publish::Publish),
    Consume(consume::Consume),
    Tap(tap::Tap),
    Peek(peek::Peek),
    Dump(dump::Dump),
    Restore(restore::Restore),
    Move(move_messages::Move),
    #[command(subcommand)]
    Parked(parked::Parked),
    Call(call::Call),
    Check(check::Check),
    Audit(audit::Audit),
    Decode(decode::Decode),
    /// Print a shell's completions for this command
    #[command(after_help = "\
Examples:
  source <(amqp completions bash)
  amqp completions fish > ~/.config/fish/completions/amqp.fish")]
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Amqp {
    pub async fn run(self) -> Result {
        let options = &self.options;
        // These have nothing to finish, so a signal may end them at once.
        if !matches!(
            self.command,
            Command::Audit(_) | Command::Call(_) | Command::Check(_) | Command::Decode(_)
        ) {
            stop::listen()?;
        }
        match self.command {
            Command::Publish(command) => command.run(options).await,
            Command::Consume(command) => command.run(options).await,
            Command::Tap(command) => command.run(options).await,
            Command::Peek(command) => command.run(options).await,
            Command::Dump(command) => command.run(options).await,
            Command::Restore(command) => command.run(options).await,
            Command::Move(command) => command.run(options).await,
            Command::Parked(command) => command.run(options).await,
            Command::Call(command) => command.run(options).await,
            Command::Check(command) => command.run(options).await,
            Command::Audit(command) => command.run(options).await,
            Command::Decode(command) => command.run(options),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "amqp", &mut script);
                Output::open()?.write(script).await
            }
        }
    }
}
