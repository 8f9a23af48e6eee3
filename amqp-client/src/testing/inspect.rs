//! Looking inside the test broker.

use std::fmt;
use std::time::Duration;

use tokio::time::timeout;

use super::TestBroker;
use crate::Message;
use crate::protocol::ByteStr;

const SHOWN: usize = 20;

/// What a queue held at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QueueContents {
    /// The messages that wait, in the order that they will be delivered.
    pub ready: Vec<Message>,
    /// The messages that were delivered and are not settled yet.
    pub unsettled: Vec<Message>,
    /// How many consumers it has.
    pub consumers: usize,
}

/// What was waited for did not happen in time. It says what did instead.
#[derive(Clone)]
pub struct NoMatch(pub(super) String);

/// These see what has reached the broker. To be sure that a publish or an ack has, await its
/// receipt or any request on its channel, or use a `wait_for_` method.
impl TestBroker {
    /// The last 10,000 messages published, oldest first, routed or not.
    pub fn published(&self) -> Vec<Message> {
        self.0.look(|model| model.published.iter().cloned().collect())
    }

    /// The names of all queues, sorted.
    pub fn queue_names(&self) -> Vec<String> {
        self.0.look(|model| model.queue_names())
    }

    /// What a queue holds, or `None` if there is no such queue.
    pub fn queue(&self, name: &str) -> Option<QueueContents> {
        let (ready, unsettled, consumers) = self.0.look(|model| model.contents(name))?;
        Some(QueueContents { ready, unsettled, consumers })
    }

    /// Waits for a published message that matches. Earlier publishes count.
    ///
    /// Cancel-safe: it only watches.
    pub async fn wait_for_published(
        &self,
        limit: Duration,
        matches: impl Fn(&Message) -> bool,
    ) -> Result<Message, NoMatch> {
        self.wait("was published", limit, || Some(self.published()), matches).await
    }

    /// Waits for a queue to hold a message that matches, ready or unsettled, and leaves it there.
    ///
    /// Cancel-safe: it only watches.
    pub async fn wait_for_queued(
        &self,
        queue: &str,
        limit: Duration,
        matches: impl Fn(&Message) -> bool,
    ) -> Result<Message, NoMatch> {
        let held =
            || self.queue(queue).map(|contents| [contents.unsettled, contents.ready].concat());
        self.wait(&format!("reached the queue {queue:?}"), limit, held, matches).await
    }

    async fn wait(
        &self,
        what: &str,
        limit: Duration,
        candidates: impl Fn() -> Option<Vec<Message>>,
        matches: impl Fn(&Message) -> bool,
    ) -> Result<Message, NoMatch> {
        let search = async {
            loop {
                let changed = self.0.next_change();
                if let Some(found) = candidates().into_iter().flatten().find(&matches) {
                    return found;
                }
                changed.await;
            }
        };
        timeout(limit, search).await.map_err(|_| {
            let instead = match candidates() {
                None => format!("there is no such queue, only {:?}", self.queue_names()),
                Some(others) => describe(&others),
            };
            NoMatch(format!("no matching message {what} within {limit:?}: {instead}"))
        })
    }
}

fn describe(others: &[Message]) -> String {
    let lines = others[others.len().saturating_sub(SHOWN)..].iter().map(|message| {
        let body = ByteStr::from(&message.body()[..message.body().len().min(200)]);
        format!(
            "\n  {:?} {:?} {body:?} {:?}",
            message.exchange(),
            message.routing_key(),
            message.properties()
        )
    });
    match others.len() {
        0 => "nothing came".to_owned(),
        count => format!(
            "{count} came instead, ending with (exchange, key, body):{}",
            lines.collect::<String>()
        ),
    }
}

impl fmt::Display for NoMatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same as `Display`, since `unwrap` and `?` in a test show this one.
impl fmt::Debug for NoMatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for NoMatch {}
