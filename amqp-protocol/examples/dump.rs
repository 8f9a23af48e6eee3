//! Prints the frames of a captured AMQP stream, one to a line.
//!
//! `dump FILE` prints them; `dump --reencode FILE` writes them to stdout, encoded again.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;
use std::process::ExitCode;

use amqp_protocol::{ByteStr, Decoder, Frame, Limits, basic};

#[derive(Clone, Copy)]
enum Output {
    Lines,
    Frames,
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let (output, path) = match &arguments[..] {
        [flag, path] if flag == "--reencode" => (Output::Frames, Path::new(path)),
        [path] if !path.as_encoded_bytes().starts_with(b"--") => (Output::Lines, Path::new(path)),
        _ => {
            eprintln!("usage: dump [--reencode] FILE");
            return ExitCode::from(2);
        }
    };
    let mut out = BufWriter::new(io::stdout().lock());
    let result = dump(path, output, &mut out);
    let flushed = out.flush();
    match result.and(flushed.map_err(Into::into)) {
        Err(error) if !is_broken_pipe(&*error) => {
            eprintln!("dump: {path:?}: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn is_broken_pipe(error: &(dyn Error + 'static)) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

fn dump(path: &Path, output: Output, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let mut file = File::open(path)?;
    let mut decoder = Decoder::new(Limits::default());
    let mut chunk = Vec::new();
    while (&mut file).take(64 << 10).read_to_end(&mut chunk)? > 0 {
        decoder.feed(&chunk);
        // A client's stream starts with the protocol header, and a broker's does not.
        if decoder.offset() == 0
            && let Ok(Some(header)) = decoder.next_protocol_header()
        {
            match output {
                Output::Lines => writeln!(out, "0 {header:?}")?,
                Output::Frames => out.write_all(&header.to_bytes())?,
            }
        }
        while let (offset, Some(frame)) = (decoder.offset(), decoder.next_frame()?) {
            match output {
                Output::Lines => {
                    writeln!(out, "{offset} ch{} {}", frame.channel(), describe(&frame))?
                }
                Output::Frames => {
                    chunk.clear();
                    frame.encode(&mut chunk)?;
                    out.write_all(&chunk)?;
                }
            }
        }
        chunk.clear();
    }
    Ok(decoder.finish()?)
}

fn describe(frame: &Frame<'_>) -> String {
    match frame {
        Frame::Method { method, .. } => format!("{method:?}"),
        Frame::Header { header, .. } => match basic::Properties::try_from(header.properties) {
            Ok(properties) => format!("header body_size={} {properties:?}", header.body_size),
            Err(_) => format!("{header:?}"),
        },
        Frame::Body { data, .. } => {
            let more = if data.len() > 80 { "..." } else { "" };
            format!(
                "body {} bytes {:?}{more}",
                data.len(),
                ByteStr::from(&data[..data.len().min(80)])
            )
        }
        Frame::Heartbeat => "heartbeat".to_owned(),
    }
}
