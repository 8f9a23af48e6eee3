//! A dump on disk. What has been appended is synced, and a failed append leaves no half line.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use super::dump;

#[derive(Clone, Copy, PartialEq)]
pub enum IfPresent {
    Refuse,
    Append,
}

pub struct DumpFile {
    file: File,
    synced: u64,
}

impl DumpFile {
    pub fn open(path: &Path, if_present: IfPresent) -> io::Result<Self> {
        if fs::metadata(path).is_ok_and(|about| !about.is_file()) {
            return Err(invalid("it is not a regular file, so it cannot be synced"));
        }
        let mut options = OpenOptions::new();
        options.read(true).write(true).create(true).truncate(false);
        // Messages may be private.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.open(path)?;
        if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(io::Error::other("another dump is writing to it"));
        }
        #[cfg(unix)]
        if let Some(folder) = path.canonicalize()?.parent() {
            File::open(folder)?.sync_all()?;
        }
        let mut dump = Self { synced: file.metadata()?.len(), file };
        match if_present {
            _ if dump.synced == 0 => {}
            IfPresent::Refuse => return Err(invalid("it exists. --append adds to it")),
            IfPresent::Append => dump.prepare_for_more()?,
        }
        Ok(dump)
    }

    /// Checks that this is a dump, and drops the half line that a killed one may have left.
    fn prepare_for_more(&mut self) -> io::Result<()> {
        if let [0xff, 0xfe] | [0xfe, 0xff] = self.read_at(0, 2)?[..] {
            return Err(invalid("it is in UTF-16: save it as UTF-8, or dump to another file"));
        }
        let last_line = self.start_of_last_line()?;
        let tail = self.read_at(last_line, dump::MAX_LINE_BYTES as u64)?;
        let is_torn = dump::is_torn(&tail);
        let whole = if is_torn { last_line } else { self.synced };
        self.file.rewind()?;
        let mut reader = dump::Reader::new((&self.file).take(whole), usize::MAX);
        while reader.next()?.is_some() {}
        drop(reader);
        self.file.set_len(whole)?;
        self.synced = whole;
        if is_torn { Ok(()) } else { self.append(b"\n") }
    }

    fn start_of_last_line(&mut self) -> io::Result<u64> {
        const STEP: u64 = 64 << 10;
        let mut end = self.synced;
        while end > 0 {
            let start = end.saturating_sub(STEP);
            if let Some(at) = memchr::memrchr2(b'\n', b'\r', &self.read_at(start, end - start)?) {
                return Ok(start + at as u64 + 1);
            }
            end = start;
        }
        Ok(0)
    }

    fn read_at(&mut self, position: u64, most: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.file.seek(SeekFrom::Start(position))?;
        (&self.file).take(most).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub fn append(&mut self, lines: &[u8]) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(self.synced))?;
        let outcome = self.file.write_all(lines).and_then(|()| self.file.sync_data());
        match outcome {
            Ok(()) => self.synced += lines.len() as u64,
            Err(_) => _ = self.file.set_len(self.synced),
        }
        outcome
    }
}

fn invalid(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}
