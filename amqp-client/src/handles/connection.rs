use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use amqp_protocol::ReplyCode;
use tokio::time::Instant;

use super::{ConnectionEvents, OpenChannel, mode};
use crate::config::Config;
use crate::driver::{self, Shared};
use crate::engine::{
    CONNECTION, CloseReason, Counters, Mode, ServerInfo, Status, Topic, TopologyItem,
};
use crate::error::{Error, Result};

/// A connection to a broker, which restores itself when the link is lost.
///
/// Clones share it. It stays open while any clone, channel, consumer or delivery is alive, and then
/// closes in the background. Call [`close`](Self::close) before the program ends, to flush.
#[derive(Clone)]
pub struct Connection(Arc<Hold>);

// Users may rely on these, and a field can take them away unnoticed.
const _: fn(&Connection) -> &(dyn Send + Sync + UnwindSafe + RefUnwindSafe) = |it| it;

/// The config is only ever read, so no panic can leave it half changed.
struct Hold(Arc<Shared>, AssertUnwindSafe<Config>);

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.update(|engine| engine.release_handle(CONNECTION));
    }
}

impl Connection {
    /// Connects, given a URL or a [`Config`]. It needs a tokio runtime with I/O and time enabled.
    ///
    /// Cancel-safe: dropping the future drops the socket.
    pub async fn connect(to: impl TryInto<Config, Error: Into<Error>>) -> Result<Self> {
        let config = to.try_into().map_err(Into::into)?;
        let shared = Box::pin(driver::start(config.clone())).await?;
        Ok(Self(Arc::new(Hold(shared, AssertUnwindSafe(config)))))
    }

    /// Opens a channel whose publishes are not confirmed. Await the result.
    pub fn channel(&self) -> OpenChannel<mode::Plain> {
        OpenChannel::new(self.shared().clone(), Mode::Plain)
    }

    /// Opens a channel in confirm mode: the way to publish without losing messages. Await the
    /// result.
    pub fn publisher(&self) -> OpenChannel<mode::Confirms> {
        OpenChannel::new(self.shared().clone(), Mode::Confirms)
    }

    /// Opens a transactional channel. Await the result.
    pub fn tx_channel(&self) -> OpenChannel<mode::Transactions> {
        OpenChannel::new(self.shared().clone(), Mode::Transactions)
    }

    /// The state now: connected, blocked, recovering or closed.
    pub fn status(&self) -> Status {
        self.shared().lock().link.status()
    }

    /// How many messages it has published, delivered and so on.
    pub fn counters(&self) -> Counters {
        let now = Instant::now();
        self.shared().lock().link.counters(now)
    }

    /// A stream of what happens from now on. It ends when the connection does.
    pub fn events(&self) -> ConnectionEvents {
        ConnectionEvents(self.shared().lock().link.events.subscribe())
    }

    /// What it was opened with, to open another like it.
    pub fn config(&self) -> &Config {
        &self.0.1
    }

    /// The broker's properties, and the limits agreed with it.
    pub fn server_info(&self) -> ServerInfo {
        self.shared().lock().link.info.clone()
    }

    /// Stops recovery from declaring an item again, and with it the bindings that need it. The
    /// broker is not told.
    ///
    /// A binding stands for all with its key, whatever their arguments. A consumer is not forgotten
    /// this way: cancel or drop it.
    pub fn forget(&self, item: &TopologyItem) {
        self.shared().lock().link.topology.forget(item);
    }

    /// Waits until the connection has ended for good, and returns why. An outage that is being
    /// recovered from does not count.
    ///
    /// Cancel-safe: it only watches.
    pub async fn closed(&self) -> Error {
        self.shared().wait(CONNECTION, Topic::State, |engine| engine.link.ended()).await
    }

    /// Flushes all that was accepted, waits for outstanding confirms, and closes.
    ///
    /// It fails if that took longer than [`close_timeout`](Config::close_timeout), if the link dies
    /// meanwhile, or if something accepted earlier may not have arrived and no other call has said
    /// so. The connection is closed either way. Closing again is harmless, and gives the same answer.
    ///
    /// It does not wait for an outage to end. To have unconfirmed publishes resent first, call
    /// [`wait_for_confirms`](crate::Channel::wait_for_confirms).
    ///
    /// Cancel-safe: once polled, the closing goes on in the background.
    pub async fn close(&self) -> Result<()> {
        self.close_with(ReplyCode::REPLY_SUCCESS, "").await
    }

    /// As [`close`](Self::close), and tells the broker why. A text over 255 bytes is refused, and
    /// the connection then stays open.
    ///
    /// Cancel-safe: once polled, the closing goes on in the background.
    pub async fn close_with(&self, code: ReplyCode, text: &str) -> Result<()> {
        let (shared, reason) = (self.shared(), CloseReason::new(code, text)?);
        shared.update(|engine| engine.close(reason));
        let closed = shared.wait(CONNECTION, Topic::State, |engine| engine.close_verdict().map(Ok));
        // The connection's task has the same deadline, but may not be running.
        let verdict = shared.within(shared.close_timeout, "closing", closed).await;
        verdict.inspect_err(|late| _ = shared.update(|engine| engine.link_lost(late)))?
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.0.0
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (host, status) = (self.server_info().host, self.status());
        f.debug_struct("Connection")
            .field("host", &format_args!("{host}"))
            .field("status", &status)
            .finish()
    }
}
