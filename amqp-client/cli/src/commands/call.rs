use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use amqp_client::rpc::{self, Reply, RpcClient, RpcError};
use amqp_client::{Properties, compression};
use clap::Args;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::broker;
use crate::failure::{Exit, Failure, Result};
use crate::formats::bodies;
use crate::formats::json::{self, Body};
use crate::options::{self, Header, Options};
use crate::terminal::{self, Form, Output};

const MAX_DECOMPRESSED: usize = 16 << 20;

/// Make one RPC call, and print its reply
///
/// The status goes to standard error, and one of 400 or more is a failure.
#[derive(Args)]
#[command(after_help = r#"Examples:
  amqp call users 'GET users/7' --query fields=name
  amqp call users 'POST users' --body '{"name": "ada"}'
  amqp call fibonacci --body 30"#)]
pub struct Call {
    /// The server's queue, or with --exchange the routing key
    #[arg(value_parser = options::queue)]
    queue: String,
    /// A worker's route. Without one, the call suits any server that answers to reply_to
    route: Option<String>,
    /// The request's body. With a route, it must be JSON
    #[arg(short, long, conflicts_with = "file")]
    body: Option<OsString>,
    /// Read the body from this file, or from standard input for -
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// Call through this exchange
    #[arg(short, long, value_parser = options::name)]
    exchange: Option<String>,
    /// Set a header: NAME=TEXT, or NAME:=JSON for a number, a boolean or a list
    #[arg(short = 'H', long = "header", value_name = "NAME=TEXT", value_parser = options::header)]
    headers: Vec<Header>,
    /// Add a query parameter
    #[arg(long, value_name = "NAME=VALUE", value_parser = options::pair, requires = "route")]
    query: Vec<(String, String)>,
}

#[derive(Serialize)]
struct Answer<'a> {
    status: u16,
    properties: Properties<'a>,
    #[serde(flatten)]
    body: Body<'a>,
}

impl Call {
    pub async fn run(self, options: &Options) -> Result {
        let mut call = self.request()?;
        if let Some(limit) = options.timeout {
            call = call.timeout(limit);
        }
        let connection = broker::connect(options).await?;
        let client = match &self.exchange {
            Some(exchange) => RpcClient::via_exchange(&connection, exchange).await?,
            None => RpcClient::new(&connection, &self.queue).await?,
        };
        let outcome = client.call(call.routing_key(&self.queue)).await;
        broker::close_quietly(&connection).await;
        match outcome {
            Ok(reply) => {
                if options.form() == Form::Text {
                    terminal::note(format_args!("status {}", reply.status()));
                }
                print(&reply, options.form()).await
            }
            Err(RpcError::Remote { status, reply, .. }) => {
                print(&reply, options.form()).await?;
                Err(Failure::new(
                    Exit::Handler,
                    format_args!("the server answered with status {status}"),
                ))
            }
            Err(error) => Err(error.into()),
        }
    }

    fn request(&self) -> Result<rpc::Call> {
        let body = match &self.file {
            Some(path) => Some(
                bodies::whole(options::open(path)?)
                    .map_err(|error| options::unreadable(path, &error))?,
            ),
            None => self.body.clone().map(OsString::into_encoded_bytes),
        };
        let call = match (&self.route, body) {
            (None, body) => rpc::Call::plain(body.unwrap_or_default()),
            (Some(route), None) => rpc::Call::new(route),
            (Some(route), Some(body)) => rpc::Call::new(route).body(&as_json(&body)?),
        };
        let call = self.query.iter().fold(call, |call, (name, value)| call.query(name, value));
        Ok(self.headers.iter().fold(call, |call, (name, value)| call.header(name, value.clone())))
    }
}

/// As it was typed, whichever way an editor saved it.
fn as_json(body: &[u8]) -> Result<Box<RawValue>> {
    let mut builder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    serde_json::from_reader(io::BufReader::new(
        builder.utf8_passthru(true).strip_bom(true).build(body),
    ))
    .map_err(|error| {
        Failure::usage(format_args!("a route takes JSON in UTF-8, and the body is not: {error}"))
    })
}

async fn print(reply: &Reply, form: Form) -> Result {
    let mut out = Vec::new();
    match form {
        Form::Text if reply.body().is_empty() => {}
        Form::Text => {
            let body = compression::decompress(reply, MAX_DECOMPRESSED);
            let body = body.as_deref().unwrap_or(reply.body());
            terminal::write_body(&mut out, body, io::stdout().is_terminal());
        }
        Form::Json => {
            let (status, body) = (reply.status().0, reply.body()[..].into());
            json::write_line(&mut out, &Answer { status, properties: reply.properties(), body });
        }
    }
    Output::open()?.write(out).await
}
