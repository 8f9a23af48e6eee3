use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::Write;

use amqp_client::worker::{ParkReason, ParkedMessage, ParkingQueue, WorkerError};
use amqp_client::{ByteStr, Connection, ReplyCode, topic_matches};
use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser};
use clap::{Args, Subcommand};
use serde_json::json;

use crate::broker::{self, Room};
use crate::failure::{Failure, Result};
use crate::formats::json;
use crate::options::{self, Options};
use crate::stop;
use crate::terminal::{self, Form, Output, Progress, Styles};

/// Errors that hold an id are all different. Past this many, they are counted together.
const MAX_GROUPS: usize = 1000;
/// `ParkingQueue` renews a message in time for this delivery limit.
const LOWEST_SAFE_LIMIT: u64 = 20;
const OTHER_ERRORS: &str = "(other errors)";
const REASONS: [&str; 9] = [
    "exhausted",
    "rejected",
    "undecodable",
    "unrouted",
    "ambiguous",
    "unsupported-version",
    "crashed",
    "oversized-headers",
    "unknown",
];

/// List, replay or discard the messages that a worker has parked
#[derive(Subcommand)]
#[command(after_help = "\
Examples:
  amqp parked list billing
  amqp parked replay billing --reason exhausted --error 'connection refused'
  amqp parked discard billing --key 'order.test.#' --yes
  amqp peek billing.parked    # the messages themselves")]
pub enum Parked {
    /// Count them by reason and error
    List(Selection),
    /// Send them back to the worker's queue, to start again at attempt 1
    Replay {
        #[command(flatten)]
        selection: Selection,
        /// Go on even if that queue may drop messages (a length limit) or headers (a stream)
        #[arg(long)]
        force: bool,
    },
    /// Delete them for good
    Discard {
        #[command(flatten)]
        selection: Selection,
        /// Do not ask first
        #[arg(short, long)]
        yes: bool,
    },
}

#[derive(Args)]
pub struct Selection {
    /// The worker's own queue, without ".parked"
    #[arg(value_parser = options::queue)]
    queue: String,
    /// Only those that were parked for this reason
    #[arg(long, value_parser = PossibleValuesParser::new(REASONS), ignore_case = true)]
    reason: Option<String>,
    /// Only those whose error contains this text
    #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
    error: Option<String>,
    /// Only those whose routing key matches this pattern, in which * is one word and # is any number
    #[arg(long, value_name = "PATTERN")]
    key: Option<String>,
    /// Only the first N of those
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
    /// The subscription's queue_prefix, if it has one
    #[arg(long, value_parser = options::queue)]
    prefix: Option<String>,
}

impl Parked {
    pub async fn run(self, options: &Options) -> Result {
        let (Self::List(selection)
        | Self::Replay { selection, .. }
        | Self::Discard { selection, .. }) = &self;
        if matches!(self, Self::Discard { yes: false, .. }) && !terminal::can_ask() {
            return Err(Failure::usage(
                "discarding needs --yes, as there is no terminal to ask at",
            ));
        }
        options::queue(&selection.parking_queue()).map_err(|cause| {
            Failure::usage(format_args!("the name has no room for \".parked\": {cause}"))
        })?;
        let connection = broker::connect(options).await?;
        selection.check_delivery_limit(&connection, options).await?;

        let outcome = self.apply(selection, &connection, options).await;
        let outcome = outcome.map_err(Failure::of_queued_message);
        outcome.and(connection.close().await.map_err(Into::into))
    }

    async fn apply(
        &self,
        selection: &Selection,
        connection: &Connection,
        options: &Options,
    ) -> Result {
        let form = options.form();
        let parking = ParkingQueue::new(connection, &selection.queue);
        let parking = parking.stop_when(|| stop::check().is_err());
        let parking = &match &selection.prefix {
            Some(prefix) => parking.queue_prefix(prefix),
            None => parking,
        };
        let mut most = selection.count.unwrap_or(u64::MAX);
        match self {
            Self::List(_) => {
                let table = table(selection.groups(parking).await?, form);
                stop::interruptible(Output::open()?.write(table)).await?
            }
            Self::Replay { force, .. } => {
                let mut room = None;
                if !force {
                    let coming = selection.most_selected(connection).await?;
                    room = Some(
                        Room::check(connection, &selection.queue, coming, options.management()?)
                            .await?,
                    );
                }
                let mut selected = 0;
                let replayed = parking.replay(selection.counting_filter(most, &mut selected)).await;
                let replayed = replayed.map_err(|error| cut_short(error, "replayed", selected))?;
                if let Some(room) = &mut room {
                    let done = format!("It had replayed {}", terminal::messages(replayed));
                    room.check_it_kept(replayed).await.map_err(|failure| failure.then(done))?;
                }
                summary(form, "replayed", replayed).await
            }
            Self::Discard { yes, .. } => {
                if !yes {
                    // No more than were agreed to, though others may be parked meanwhile.
                    most = selection.groups(parking).await?.values().sum();
                    let question = format!("Discard {} for good?", terminal::messages(most));
                    if most > 0 && !stop::interruptible(terminal::ask(question)).await? {
                        return Err(Failure::refused("nothing was discarded"));
                    }
                }
                let mut selected = 0;
                let discarded =
                    parking.discard(selection.counting_filter(most, &mut selected)).await;
                let discarded =
                    discarded.map_err(|error| cut_short(error, "discarded", selected))?;
                summary(form, "discarded", discarded).await
            }
        }
    }
}

async fn summary(form: Form, verb: &str, count: u64) -> Result {
    let done =
        format!("It had {verb} {}, and the rest are still parked", terminal::messages(count));
    stop::check().map_err(|interrupted| interrupted.then(done))?;
    terminal::summary(form, verb, count).await
}

fn cut_short(error: WorkerError, verb: &str, selected: u64) -> Failure {
    let (failure, most) = (Failure::from(error), terminal::messages(selected));
    match selected {
        0 => failure,
        _ => failure
            .then(format_args!("It had {verb} up to {most}, of which any may still be parked")),
    }
}

type Groups = BTreeMap<(ParkReason, String), u64>;

impl Selection {
    fn parking_queue(&self) -> String {
        format!("{}.parked", self.prefix.as_ref().unwrap_or(&self.queue))
    }

    async fn most_selected(&self, connection: &Connection) -> Result<u64> {
        let parked = match connection.channel().await?.inspect_queue(self.parking_queue()).await {
            Err(error) if error.code() == Some(ReplyCode::NOT_FOUND) => 0,
            found => found?.message_count(),
        };
        Ok(self.count.unwrap_or(u64::MAX).min(parked.into()))
    }

    async fn check_delivery_limit(&self, connection: &Connection, options: &Options) -> Result {
        let name = self.parking_queue();
        let facts = broker::facts(connection, &name, options.management()?).await?;
        match facts.delivery_limit().filter(|_| facts.counts_releases()) {
            Some(limit @ 0..LOWEST_SAFE_LIMIT) => Err(Failure::refused(format_args!(
                "{name:?} has a delivery limit of {limit}, which looking would use up before RabbitMQ 4.3"
            ))
            .then("`amqp move` can take its messages elsewhere")),
            _ => Ok(()),
        }
    }

    fn filter(&self, mut most: u64) -> impl FnMut(&ParkedMessage) -> bool {
        let (mut progress, mut seen) = (Progress::new("looked at", None), 0);
        move |parked| {
            seen += 1;
            progress.show(seen);
            let is_selected = most > 0
                && self
                    .reason
                    .as_ref()
                    .is_none_or(|it| it.eq_ignore_ascii_case(&parked.reason.to_string()))
                && self.error.as_ref().is_none_or(|text| parked.error.contains(text))
                && self
                    .key
                    .as_ref()
                    .is_none_or(|pattern| topic_matches(pattern, parked.routing_key()));
            most -= u64::from(is_selected);
            is_selected
        }
    }

    fn counting_filter(&self, most: u64, selected: &mut u64) -> impl FnMut(&ParkedMessage) -> bool {
        let mut filter = self.filter(most);
        move |parked| {
            let is_selected = filter(parked);
            *selected += u64::from(is_selected);
            is_selected
        }
    }

    async fn groups(&self, parking: &ParkingQueue) -> Result<Groups> {
        let (mut groups, mut filter) = (Groups::new(), self.filter(self.count.unwrap_or(u64::MAX)));
        // Counting in the filter keeps no message in memory.
        let count = |parked: &ParkedMessage| {
            if filter(parked) {
                let mut group = (parked.reason, parked.error.clone());
                if groups.len() >= MAX_GROUPS && !groups.contains_key(&group) {
                    group.1 = OTHER_ERRORS.into();
                }
                *groups.entry(group).or_default() += 1;
            }
            false
        };
        parking.list(1, count).await?;
        stop::check().map(|()| groups)
    }
}

/// The largest group first.
fn table(groups: Groups, form: Form) -> Vec<u8> {
    let (mut groups, mut out) = (Vec::from_iter(groups), Vec::new());
    groups.sort_by_key(|(_, count)| Reverse(*count));
    let Styles { strong, .. } = Styles::detect();
    if form == Form::Text {
        let _ = writeln!(out, "{strong}{:>8}  {:19}  error{strong:#}", "messages", "reason");
    }
    for ((reason, error), count) in groups {
        match form {
            Form::Text => _ = writeln!(out, "{count:>8}  {reason:19}  {}", ByteStr::from(error)),
            Form::Json => {
                let group =
                    json!({"reason": reason.to_string(), "error": error, "messages": count});
                json::write_line(&mut out, &group);
            }
        }
    }
    out
}
