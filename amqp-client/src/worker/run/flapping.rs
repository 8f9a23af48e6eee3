//! Notices a link that keeps dropping. It looks healthy in between, but gets little done.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::worker::wait::lock;
use crate::{Connection, ConnectionEvent};

const LOSSES: usize = 3;
const WITHIN: Duration = Duration::from_secs(60);

/// The latest losses, each with its cause.
#[derive(Default)]
pub(super) struct Flapping(Mutex<VecDeque<(Instant, String)>>);

impl Flapping {
    pub async fn follow(&self, connection: &Connection) {
        let mut events = connection.events();
        while let Some(event) = events.next().await {
            if let ConnectionEvent::Lost { cause, .. } = event {
                let mut losses = lock(&self.0);
                if losses.len() == LOSSES {
                    losses.pop_front();
                }
                losses.push_back((Instant::now(), cause.to_string()));
            }
        }
    }

    pub fn cause(&self) -> Option<String> {
        let losses = lock(&self.0);
        let ((first, _), (_, cause)) = losses.front().zip(losses.back())?;
        (losses.len() == LOSSES && first.elapsed() < WITHIN).then(|| {
            format!("a link was lost {LOSSES} times within a minute, the last time after: {cause}")
        })
    }
}
