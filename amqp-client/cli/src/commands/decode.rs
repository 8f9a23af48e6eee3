use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use amqp_protocol::{ByteStr, Frame, Limits, Method, ProtocolHeader, basic};
use clap::Args;
use serde::Serialize;

use crate::capture::{self, Event, Omissions, Place};
use crate::failure::{Failure, Result};
use crate::formats::json::{self, Body};
use crate::options::{self, Options};
use crate::terminal::{self, Form, Output, Styles};

const SHOWN_BYTES: usize = 80;
const FLUSH_AT_BYTES: usize = 64 << 10;
/// The end of the year 9999, past which a time cannot be written.
const LATEST: Duration = Duration::from_secs(253_402_300_799);

/// Show the AMQP in a pcap or pcapng file, or in a raw stream; it needs no broker
///
/// It finds AMQP on any port. Passwords and tokens are hidden.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp decode traffic.pcap
  amqp decode traffic.pcapng --json | jq 'select(.method[\"channel.close\"])'
  tcpdump -U -w - port 5672 | amqp decode -")]
pub struct Decode {
    /// The file, or - for standard input
    file: PathBuf,
    /// Only the connections with this port at either end
    #[arg(long)]
    port: Option<u16>,
}

impl Decode {
    pub fn run(self, options: &Options) -> Result {
        // A pipe may be a live capture, whose frames should show as they come.
        let is_live = !self.file.is_file();
        let (mut printer, mut is_empty, mut unwritable) =
            (Printer::new(Output::open()?, options.form()), true, None);
        let outcome = capture::read(options::open(&self.file)?, self.port, |place, event| {
            is_empty = false;
            printer.print(place, &event)?;
            if is_live || printer.out.len() > FLUSH_AT_BYTES {
                printer.flush().inspect_err(|error| unwritable = Some(Output::failure(error)))?;
            }
            Ok(())
        });
        unwritable.map_or_else(|| printer.flush().map_err(|error| Output::failure(&error)), Err)?;
        let remarks = remarks(&outcome.map_err(|error| options::unreadable(&self.file, &error))?);
        if is_empty {
            return Err(remarks.iter().fold(Failure::usage("no AMQP was found"), Failure::then));
        }
        remarks.iter().for_each(terminal::note);
        Ok(())
    }
}

fn remarks(omissions: &Omissions) -> Vec<String> {
    let link = |link| format!("Packets of link type {link} cannot be read");
    let remarks = [
        omissions.has_tls.then(|| "Traffic under TLS cannot be read".into()),
        omissions.has_cut_packets.then(|| "Packets were cut short: capture with `-s 0`".into()),
        omissions.unknown_link_type.map(link),
        omissions.ends_inside_a_packet.then(|| "The capture ends in the middle of a packet".into()),
    ];
    remarks.into_iter().flatten().collect()
}

struct Printer {
    output: Output,
    form: Form,
    styles: Styles,
    limits: Limits,
    introduced: u64,
    out: Vec<u8>,
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    place: Option<JsonPlace>,
    #[serde(skip_serializing_if = "Option::is_none")]
    channel: Option<u16>,
    #[serde(flatten)]
    content: Content<'a>,
}

#[derive(Serialize)]
struct JsonPlace {
    time: String,
    connection: u64,
    from: SocketAddr,
    to: SocketAddr,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Content<'a> {
    Protocol(String),
    Method(Method<'a>),
    Header {
        body_size: u64,
        properties: Option<basic::Properties<'a>>,
    },
    Heartbeat(bool),
    Unreadable(String),
    Gap(u64),
    Skipped(u64),
    #[serde(untagged)]
    Body(Body<'a>),
}

impl Printer {
    fn new(output: Output, form: Form) -> Self {
        let limits =
            Limits::default().frame_size(u32::MAX).message_size(u64::MAX).table_depth(u8::MAX);
        Self { output, form, styles: Styles::detect(), limits, introduced: 0, out: Vec::new() }
    }

    fn print(&mut self, place: Option<&Place>, event: &Event<'_>) -> io::Result<()> {
        match self.form {
            Form::Text => self.print_text(place, event)?,
            Form::Json => self.print_json(place, event),
        }
        Ok(())
    }

    fn print_text(&mut self, place: Option<&Place>, event: &Event<'_>) -> io::Result<()> {
        let (out, Styles { strong, faint, bad, .. }) = (&mut self.out, self.styles);
        if let Some(&Place { time, connection, from, to, is_from_client }) = place {
            let (client, server, arrow) =
                if is_from_client { (from, to, '>') } else { (to, from, '<') };
            if connection > self.introduced {
                self.introduced = connection;
                writeln!(out, "{strong}#{connection} is {client} > {server}{strong:#}")?;
            }
            write!(out, "{faint}{}{faint:#} #{connection} {arrow} ", timestamp(time))?;
        }
        match event {
            Event::Protocol(header) => writeln!(out, "protocol {}", version(*header)),
            Event::Gap(bytes) => writeln!(out, "{bad}gap: {bytes} bytes were not captured{bad:#}"),
            Event::Skipped(bytes) => {
                writeln!(out, "{bad}skipped {bytes} bytes that are no whole frame{bad:#}")
            }
            Event::Frame(raw) => match raw.decode(&self.limits) {
                Ok(frame @ Frame::Body { data, .. }) => {
                    let (shown, rest) = data.split_at(data.len().min(SHOWN_BYTES));
                    let more = if rest.is_empty() { "" } else { "..." };
                    writeln!(out, "{frame}: {:?}{more}", ByteStr::from(shown))
                }
                Ok(frame) => writeln!(out, "{frame}"),
                Err(_) => writeln!(out, "{bad}{raw}{bad:#}"),
            },
        }
    }

    fn print_json(&mut self, place: Option<&Place>, event: &Event<'_>) {
        let place = place.map(|&Place { time, connection, from, to, .. }| JsonPlace {
            time: timestamp(time).to_string(),
            connection,
            from,
            to,
        });
        let channel = if let Event::Frame(raw) = event { Some(raw.channel()) } else { None };
        let content = match event {
            Event::Protocol(header) => Content::Protocol(version(*header)),
            Event::Gap(bytes) => Content::Gap(*bytes),
            Event::Skipped(bytes) => Content::Skipped(*bytes),
            Event::Frame(raw) => match raw.decode(&self.limits) {
                Ok(Frame::Method { method, .. }) => Content::Method(method),
                Ok(Frame::Header { header, .. }) => Content::Header {
                    body_size: header.body_size,
                    properties: header.properties.try_into().ok(),
                },
                Ok(Frame::Body { data, .. }) => Content::Body(data.into()),
                Ok(Frame::Heartbeat) => Content::Heartbeat(true),
                Err(error) => Content::Unreadable(error.to_string()),
            },
        };
        json::write_line(&mut self.out, &Line { place, channel, content });
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.write_here(&self.out)?;
        self.out.clear();
        Ok(())
    }
}

fn timestamp(since_1970: Duration) -> humantime::Rfc3339Timestamp {
    humantime::format_rfc3339_micros(UNIX_EPOCH + since_1970.min(LATEST))
}

fn version(header: ProtocolHeader) -> String {
    match header.0 {
        [_, 1, 0, 0] => "1.0, which this command cannot read".into(),
        [1, 1, major, minor] => format!("{major}-{minor}"),
        [_, major, minor, revision] => format!("{major}-{minor}-{revision}"),
    }
}
