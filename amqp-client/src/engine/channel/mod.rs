//! One channel, as the user sees it. It outlives the numbers that it has on the wire.

mod accounts;
mod assembly;
mod confirms;
mod consumer;
mod consumers;
mod deadlines;
mod delivering;
mod dropped;
mod loan;
mod prefetch;
mod publishing;
mod requests;
mod returns;
mod settling;
mod state;
mod stream;
mod transaction;

use tokio::time::Instant;

pub(super) use assembly::Content;
pub(crate) use confirms::ReceiptState;
pub(crate) use consumer::{ConsumeOptions, Received};
pub(crate) use dropped::WhenDropped;
pub(crate) use publishing::Envelope;
pub(crate) use requests::Reply;
pub(crate) use settling::DeliveryId;
pub use settling::{SettleOutcome, Settlement};
use state::{Demand, State};

use super::broadcast::Sender;
use super::notices::Notices;
use super::{Key, Link};
use crate::config::Retry;
use crate::error::Error;
use crate::message::Message;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Mode {
    #[default]
    Plain,
    Confirms,
    Transactions,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ChannelOptions {
    pub mode: Mode,
    pub reopen: bool,
    pub resend: bool,
    pub max_unconfirmed: usize,
    /// Recovery's own: it opens during a replay, pipelines its requests, and records nothing.
    pub is_scratch: bool,
}

pub(crate) struct Channel {
    pub returns: Sender<Message>,
    pub notices: Notices,
    pub accounts: accounts::Accounts,
    pub confirms: confirms::Confirms,
    /// Says which of two channels is older.
    pub(super) id: u64,
    key: Key,
    options: ChannelOptions,
    state: State,
    demand: Demand,
    retry: Retry,
    close_reason: super::CloseReason,
    /// Why something that has no receipt may not have arrived, for `close` to report.
    loss: Option<Error>,
    /// Its own `close` has reported a loss, so that of the connection need not.
    loss_reported: bool,
    incoming: Option<Box<assembly::Incoming>>,
    requests: requests::Requests,
    publishers: publishing::Publishers,
    transaction: transaction::Transaction,
    prefetch: prefetch::Prefetch,
    consumers: consumers::Consumers,
    deliveries: settling::Deliveries,
    loan: Option<Box<loan::Loan>>,
}

impl Channel {
    pub(super) fn new(key: Key, id: u64, options: ChannelOptions, now: Instant) -> Self {
        let (returns, accounts, confirms, loss, loss_reported, incoming) = Default::default();
        let (requests, publishers, transaction, prefetch, consumers, deliveries) =
            Default::default();
        Self {
            returns,
            notices: Notices::default(),
            accounts,
            confirms,
            id,
            key,
            options,
            state: State::Waiting,
            demand: Demand::New,
            retry: Retry::new(now),
            close_reason: Default::default(),
            loss,
            loss_reported,
            incoming,
            requests,
            publishers,
            transaction,
            prefetch,
            consumers,
            deliveries,
            loan: None,
        }
    }

    /// The driver is about to take what waits to be written.
    pub(super) fn before_write(&mut self, link: &mut Link) {
        self.flush_settlements(link);
        self.publishers.give_back_allowance(link);
    }

    pub(super) fn trim(&mut self) {
        self.confirms.trim();
        self.consumers.trim();
        self.deliveries.trim();
    }
}
