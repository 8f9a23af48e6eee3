mod steps;

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use amqp_client::{ByteStr, Config, Connection, Error, ErrorKind, Host, Message, Queue, ReplyCode};
use clap::Args;
use futures_util::TryFutureExt;
use serde_json::json;
use tokio::net::{TcpStream, lookup_host};
use tracing::instrument::WithSubscriber;

use crate::broker;
use crate::failure::{Exit, Failure, Result, is_at_limit};
use crate::formats::json;
use crate::options::Options;
use crate::terminal::{Form, Output, Styles};
use steps::{Step, Steps};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

/// Try each step of using a broker, and say how to fix the one that fails
///
/// The steps are DNS, TCP, TLS, login, vhost, and a confirmed message through a temporary queue.
/// The last is left out for a user who may not make such a queue. Each host of the URL is checked,
/// and all must pass.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp check --url amqps://app:secret@rabbit/orders
  amqp check --timeout 2s --json")]
pub struct Check {}

impl Check {
    pub async fn run(self, options: &Options) -> Result {
        let (url, limit) = (options.url(), options.timeout.unwrap_or(DEFAULT_TIMEOUT));
        let config = broker::config(&url, options)?;
        let config = config.connect_timeout(limit).request_timeout(limit).close_timeout(limit);
        let uses_tls = url.split("://").next().is_some_and(|it| it.ends_with(['s', 'S']));
        let (output, mut outcome) = (Output::open()?, Ok(()));
        for host in hosts_of(&config).await? {
            let steps = Steps::new(uses_tls);
            let config = config.clone().hosts([(host.name(), host.port())]);
            let verdict = try_steps(config, &steps).await;
            output.write(report(&host, &steps, verdict.as_ref().err(), options.form())).await?;
            outcome = outcome.and(verdict.map_err(|error| {
                let step = steps.current().0;
                Failure::new(Failure::from(error).exit, format_args!("{step} failed for {host}"))
            }));
        }
        outcome
    }
}

/// A connector is told each host, and this one only takes note.
async fn hosts_of(config: &Config) -> Result<Vec<Host>> {
    let hosts = Arc::new(Mutex::new(Vec::new()));
    let noted = hosts.clone();
    let config = config.clone().connector(move |host| {
        noted.lock().unwrap_or_else(PoisonError::into_inner).push(host);
        async { Err::<TcpStream, _>(io::Error::other("not tried")) }
    });
    let outcome = Connection::connect(config).await;
    let hosts = hosts.lock().unwrap_or_else(PoisonError::into_inner).clone();
    match outcome {
        Err(error) if hosts.is_empty() => Err(Failure::new(Exit::Usage, error)),
        _ => Ok(hosts),
    }
}

async fn try_steps(config: Config, steps: &Steps) -> amqp_client::Result<()> {
    let for_connector = steps.clone();
    let config = config.connector(move |host| open_socket(host, for_connector.clone()));
    let connection = Connection::connect(config).with_subscriber(steps.clone()).await?;
    let about = connection.server_info();
    let [product, version] =
        ["product", "version"].map(|it| about.properties.get_str(it).unwrap_or_default());
    steps.describe(Step::Login, format!("{product} {version}"));
    if let Some(tls) = about.tls {
        let version = format!("{:?}", tls.version).replace('_', ".");
        steps.describe(Step::Tls, version.replace('V', "TLS "));
    }
    steps.pass(Step::Vhost);
    let outcome = match round_trip(&connection).inspect_ok(|()| steps.pass(Step::RoundTrip)).await {
        Err(error) if error.code() == Some(ReplyCode::ACCESS_REFUSED) => {
            steps.leave_out_the_rest();
            Ok(())
        }
        outcome => outcome,
    };
    steps.stop();
    broker::close_quietly(&connection).await;
    outcome
}

async fn open_socket(host: Host, steps: Steps) -> io::Result<TcpStream> {
    let addresses: Vec<_> = lookup_host((host.name(), host.port())).await?.collect();
    let listed: Vec<_> = addresses.iter().map(|address| address.ip().to_string()).collect();
    steps.pass(Step::Dns);
    steps.describe(Step::Dns, listed.join(", "));
    let socket = TcpStream::connect(&addresses[..]).await?;
    steps.pass(Step::Tcp);
    steps.describe(Step::Tcp, socket.peer_addr()?.to_string());
    Ok(socket)
}

async fn round_trip(connection: &Connection) -> amqp_client::Result<()> {
    let channel = connection.publisher().await?;
    let queue = channel.declare_queue(Queue::server_named()).await?;
    channel.publish("", queue.name(), Message::new("check").mandatory()).await?.await?;
    match channel.get_no_ack(&queue).await? {
        Some(_) => Ok(()),
        None => Err(Error::new(ErrorKind::Nacked, "the queue did not keep the confirmed message")),
    }
}

fn likely_fix(step: Step, error: &Error) -> &'static str {
    match (step, error.kind()) {
        (_, ErrorKind::Config) => "correct the URL, or the file that it names",
        _ if is_at_limit(error) => {
            "close unused connections or channels, or raise the limit that the error names, with \
            `rabbitmqctl set_vhost_limits` or `set_user_limits`"
        }
        (Step::Dns, _) => "check the spelling of the host, and this machine's DNS settings",
        (Step::Tcp, _) if error.io_kind() == Some(io::ErrorKind::ConnectionRefused) => {
            "start the broker, or correct the port: 5672 is usual for amqp://, and 5671 for amqps://"
        }
        (Step::Tcp, _) => "check the address, and any firewall or VPN on the way",
        (Step::Tls, _) => {
            "use the broker's TLS port, and name its CA with ?cacertfile=FILE in the URL"
        }
        (Step::Login, ErrorKind::Authentication) => {
            "correct the user and the password, and percent-escape any # / ? @ or % in them"
        }
        (Step::Login, _) => "check that this is the AMQP port, and use amqps:// if it has TLS",
        (Step::Vhost, _) => {
            "correct the vhost in the URL, or create it and grant access with `rabbitmqctl set_permissions`"
        }
        (Step::RoundTrip, _) => {
            "look for a memory or disk alarm with `rabbitmq-diagnostics alarms`"
        }
    }
}

fn report(host: &Host, steps: &Steps, error: Option<&Error>, form: Form) -> Vec<u8> {
    let (mut out, Styles { strong, good, bad, .. }) = (Vec::new(), Styles::detect());
    let millis = |time: Duration| time.as_micros() as f64 / 1000.0;
    let name = host.to_string();
    if form == Form::Text {
        let _ = writeln!(out, "{strong}{host}{strong:#}");
    }
    for (step, time, detail) in steps.passed() {
        let (step, ms) = (step.to_string(), millis(time));
        match form {
            Form::Text => {
                let line = format!(
                    "  {good}ok{good:#}      {step:10} {ms:8.1} ms  {}",
                    ByteStr::from(detail)
                );
                let _ = writeln!(out, "{}", line.trim_end());
            }
            Form::Json => json::write_line(
                &mut out,
                &json!({"host": name, "step": step, "ok": true, "ms": ms, "detail": detail}),
            ),
        }
    }
    if steps.has_left_out() {
        let step = steps.current().0.to_string();
        let why = r"the user may not configure and read ^amq\.gen, or write to amq.default";
        match form {
            Form::Text => _ = writeln!(out, "  skipped {step:10} {:11}  {why}", ""),
            Form::Json => json::write_line(
                &mut out,
                &json!({"host": name, "step": step, "ok": true, "skipped": true, "ms": 0.0, "detail": why}),
            ),
        }
    }
    if let Some(error) = error {
        let (step, time) = steps.current();
        let (fix, step, ms, error) =
            (likely_fix(step, error), step.to_string(), millis(time), error.to_string());
        match form {
            Form::Text => {
                let error = ByteStr::from(error);
                let _ = writeln!(
                    out,
                    "  {bad}FAILED{bad:#}  {step:10} {ms:8.1} ms  {error}\n  Likely fix: {fix}"
                );
            }
            Form::Json => json::write_line(
                &mut out,
                &json!({"host": name, "step": step, "ok": false, "ms": ms, "error": error, "fix": fix}),
            ),
        }
    }
    out
}
