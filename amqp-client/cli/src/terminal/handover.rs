//! Writes lines so that their messages may be acked: whole, and safe in a file or with a reader.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FlockOperation, fcntl_lock};

pub fn write(mut output: &File, lines: &[u8]) -> io::Result<()> {
    let kind = output.metadata()?.file_type();
    // Several commands may share the output. Where it cannot be locked, the work still goes on.
    let _ = fcntl_lock(output, FlockOperation::LockExclusive);
    let outcome = match kind {
        _ if kind.is_file() => write_to_file(output, lines),
        _ if kind.is_fifo() => output.write_all(lines).and_then(|()| await_reader(output)),
        _ => output.write_all(lines),
    };
    let _ = fcntl_lock(output, FlockOperation::Unlock);
    outcome
}

/// A failed write leaves no half line, and one that a killed command has left spoils no other.
fn write_to_file(mut file: &File, lines: &[u8]) -> io::Result<()> {
    let length = file.metadata()?.len();
    // It stays open to the end, since closing any handle of a file gives up its lock.
    let readable = File::open(format!("/dev/fd/{}", file.as_raw_fd()));
    if readable.as_ref().is_ok_and(|readable| ends_inside_a_line(readable, length)) {
        file.write_all(b"\n")?;
    }
    file.write_all(lines).and_then(|()| file.sync_data()).inspect_err(|_| {
        let _ = file.set_len(length).and_then(|()| file.seek(SeekFrom::Start(length)));
    })
}

fn ends_inside_a_line(file: &File, length: u64) -> bool {
    let mut last = [0];
    length > 0 && file.read_exact_at(&mut last, length - 1).is_ok() && last != *b"\n"
}

/// What lies in a pipe is lost if the reader exits. No event says that a pipe is empty, so this polls.
fn await_reader(pipe: &File) -> io::Result<()> {
    let (mut pause, mut is_closed) = (Timespec { tv_sec: 0, tv_nsec: 20_000 }, false);
    while rustix::io::ioctl_fionread(pipe).is_ok_and(|unread| unread > 0) {
        if is_closed {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        // With no event asked for, it reports only that the reader has gone.
        is_closed = poll(&mut [PollFd::new(pipe, PollFlags::empty())], Some(&pause)) == Ok(1);
        pause.tv_nsec = (pause.tv_nsec * 2).min(20_000_000);
    }
    Ok(())
}
