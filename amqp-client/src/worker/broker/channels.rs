//! A worker has a fixed number of channels, so work that the broker may refuse takes turns on one.

use tokio::sync::Mutex;

use crate::{Channel, Connection, ReplyCode, Result};

/// One channel, which is replaced when the broker closes it.
pub(in crate::worker) struct SharedChannel {
    pub connection: Connection,
    slot: Mutex<Option<Channel>>,
}

impl SharedChannel {
    /// It opens at its first use.
    pub fn new(connection: &Connection) -> Self {
        Self { connection: connection.clone(), slot: Mutex::new(None) }
    }

    /// Opens it now, so that a shortage of channels shows at the start.
    pub async fn reserve(&self) -> Result<()> {
        self.run(async |_| Ok(())).await
    }

    /// Callers get their turns in the order in which they came.
    pub async fn run<T, F: Future<Output = Result<T>>>(
        &self,
        work: impl FnOnce(Channel) -> F,
    ) -> Result<T> {
        let mut slot = self.slot.lock().await;
        let channel = match slot.take_if(|channel| !has_ended(channel)) {
            Some(channel) => channel,
            None => self.connection.channel().await?,
        };
        work(slot.insert(channel).clone()).await
    }

    /// `Some(false)` if the broker says that it is missing, and `None` if this user may not ask.
    pub async fn exists<T, F: Future<Output = Result<T>>>(
        &self,
        inspect: impl FnOnce(Channel) -> F,
    ) -> Result<Option<bool>> {
        match self.run(inspect).await {
            Ok(_) => Ok(Some(true)),
            Err(error) if error.code() == Some(ReplyCode::NOT_FOUND) => Ok(Some(false)),
            Err(error) if error.code() == Some(ReplyCode::ACCESS_REFUSED) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The channel closes in the background.
    pub fn release(&self) {
        drop(self.slot.try_lock().map(|mut slot| slot.take()));
    }
}

pub(super) fn has_ended<M>(channel: &Channel<M>) -> bool {
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    std::pin::pin!(channel.closed()).poll(&mut context).is_ready()
}
