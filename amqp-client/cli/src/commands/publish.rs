use std::ffi::OsString;
use std::path::PathBuf;

use amqp_client::{Bytes, Message, Properties};
use clap::Args;
use serde_json::Value;

use crate::broker::{self, Outbox};
use crate::failure::{Failure, Result};
use crate::formats::bodies;
use crate::options::{self, Header, Options};
use crate::stop;
use crate::terminal::{self, Progress};

/// Publish messages, and wait until the broker has confirmed them
///
/// Messages are persistent, and it is an error if no queue takes one.
#[derive(Args)]
#[command(after_help = r#"Examples:
  amqp publish --queue jobs hello
  amqp publish -e orders -k order.created -p content_type=application/json --file order.json
  amqp publish -e logs -H host=web-1 -H attempt:=3 --lines < app.log"#)]
pub struct Publish {
    /// Each is the body of one message. With none, standard input is read
    #[arg(value_name = "BODY", conflicts_with_all = ["file", "lines"])]
    bodies: Vec<OsString>,
    /// The queue to put the messages in
    #[arg(short, long, value_parser = options::queue, required_unless_present = "exchange")]
    #[arg(conflicts_with_all = ["exchange", "key"])]
    queue: Option<String>,
    /// The exchange to publish to
    #[arg(short, long, value_parser = options::name)]
    exchange: Option<String>,
    /// The routing key for that exchange
    #[arg(short, long, value_parser = options::name)]
    key: Option<String>,
    /// Read this file instead of standard input
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// Make a message of each line that is not empty
    #[arg(short, long)]
    lines: bool,
    /// Set a property, such as message_id=42, expiration=60000 or delivery_mode=1
    #[arg(short, long = "property", value_name = "NAME=VALUE", value_parser = options::pair)]
    properties: Vec<(String, String)>,
    /// Set a header: NAME=TEXT, or NAME:=JSON for a number, a boolean or a list
    #[arg(short = 'H', long = "header", value_name = "NAME=TEXT", value_parser = options::header)]
    headers: Vec<Header>,
    /// Let the broker drop a message that no queue takes
    #[arg(long)]
    allow_unroutable: bool,
}

impl Publish {
    pub async fn run(self, options: &Options) -> Result {
        let template = self.template()?;
        let connection = broker::connect(options).await?;
        let mut outbox = Outbox::new(connection.publisher().await?, options);
        let outcome = self.send_all(&template, &mut outbox).await.and(outbox.finish().await);
        broker::close_quietly(&connection).await;
        let failure = match (outcome, outbox.confirmed_in_a_row()) {
            (Ok(()), count) => return terminal::summary(options.form(), "published", count).await,
            (Err(failure), 0) => failure,
            (Err(failure), count) => failure.then(format_args!("The first {count} were confirmed")),
        };
        Err(outbox.warn_of_repeats(failure))
    }

    fn template(&self) -> Result<Message> {
        let mut message = Message::default();
        *message.properties_mut() = properties(&self.properties)?;
        if message.properties().delivery_mode.is_none() {
            message = message.persistent();
        }
        for (name, value) in &self.headers {
            message = message.header(name, value.clone());
        }
        Ok(if self.allow_unroutable { message } else { message.mandatory() })
    }

    async fn send_all(&self, template: &Message, outbox: &mut Outbox) -> Result {
        let key = self.queue.as_deref().or(self.key.as_deref()).unwrap_or_default();
        let route = (self.exchange.as_deref().unwrap_or_default(), key.as_bytes());
        let mut progress = Progress::new("published", None);
        let mut send = async |outbox: &mut Outbox, bodies: Vec<Bytes>| {
            for body in bodies {
                stop::check()?;
                outbox.send(route, template.clone().with_body(body), None).await?;
            }
            if self.lines {
                progress.show(outbox.confirmed());
            }
            Ok(())
        };
        if !self.bodies.is_empty() {
            let bodies = self.bodies.iter().map(|body| body.clone().into_encoded_bytes().into());
            return send(outbox, bodies.collect()).await;
        }
        let path = self.file.clone().unwrap_or("-".into());
        let (input, unreadable) =
            (options::open(&path)?, |error| options::unreadable(&path, &error));
        if !self.lines {
            let body = stop::interruptible(terminal::blocking(|| bodies::whole(input))).await?;
            return send(outbox, vec![body.map_err(unreadable)?.into()]).await;
        }
        let mut batches = bodies::by_line(input);
        loop {
            let batch = tokio::select! {
                biased;
                batch = stop::interruptible(batches.recv()) => batch?,
                Err(failure) = outbox.watch() => return Err(failure),
            };
            let Some(batch) = batch else { return Ok(()) };
            send(outbox, batch.map_err(unreadable)?).await?;
        }
    }
}

/// By way of their JSON form, so that a property which is added to the spec can be set too.
fn properties(given: &[(String, String)]) -> Result<Properties<'static>> {
    let read = |fields: &str| serde_json::from_str::<Properties<'_>>(&format!("{{{fields}}}"));
    let mut fields = Vec::new();
    for (name, value) in given {
        let name = Value::from(name.to_lowercase().replace('-', "_"));
        let as_text = format!("{name}:{}", Value::from(value.as_str()));
        let is_json = serde_json::from_str::<serde::de::IgnoredAny>(value).is_ok();
        let field =
            if read(&as_text).is_err() && is_json { format!("{name}:{value}") } else { as_text };
        fields.push(field);
    }
    read(&fields.join(",")).map_err(|error| {
        let cause = error.to_string();
        Failure::usage(format_args!(
            "--property: {}",
            cause.split(" at line ").next().unwrap_or_default()
        ))
    })
}
