//! Standard output, written from another thread so that a slow reader stalls no heartbeat.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use crate::failure::{Failure, Result};

#[derive(Clone)]
pub struct Output(Arc<File>);

impl Output {
    pub fn open() -> Result<Self> {
        #[cfg(unix)]
        let copy = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
        #[cfg(windows)]
        let copy = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
        Ok(Self(Arc::new(copy.map_err(|error| Self::failure(&error))?.into())))
    }

    pub async fn write(&self, bytes: Vec<u8>) -> Result {
        let output = self.clone();
        blocking(move || output.write_here(&bytes)).await.map_err(|error| Self::failure(&error))
    }

    /// Blocks this thread.
    pub fn write_here(&self, bytes: &[u8]) -> io::Result<()> {
        // `Stdout` reports success for a descriptor that is not writable, but a Windows console needs it.
        if cfg!(windows) {
            return io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
        }
        (&*self.0).write_all(bytes)
    }

    /// Returns only once the lines are synced to a file, or the reader of a pipe has taken them.
    pub async fn write_safely(&self, lines: Vec<u8>) -> Result {
        let output = self.clone();
        blocking(move || output.hand_over(&lines)).await.map_err(|error| Self::failure(&error))
    }

    #[cfg(unix)]
    fn hand_over(&self, lines: &[u8]) -> io::Result<()> {
        super::handover::write(&self.0, lines)
    }

    #[cfg(windows)]
    fn hand_over(&self, lines: &[u8]) -> io::Result<()> {
        self.write_here(lines)?;
        if self.0.metadata().is_ok_and(|about| about.is_file()) {
            self.0.sync_data()
        } else {
            Ok(())
        }
    }

    pub fn failure(error: &io::Error) -> Failure {
        Failure::io("cannot write to standard output", error)
    }
}

/// Does file I/O on another thread.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
