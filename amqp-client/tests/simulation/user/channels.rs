//! Opening, sharing and closing channels, and what a `close` that says `Ok` promises.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::fmt;
use std::rc::Rc;

use amqp_client::{Channel, Publisher, TxChannel};
use tokio::time::Instant;

use super::User;
use super::transactions::Transactions;
use crate::broker::{Verdict, id_of};

#[derive(Clone)]
pub enum AnyChannel {
    Plain(Channel),
    Confirms(Publisher),
    Transactions(TxChannel),
}

/// Evaluates `$body` with `$channel` as the handle's channel, whatever its mode.
macro_rules! on_any {
    ($handle:expr, $channel:ident => $body:expr) => {{
        use $crate::user::channels::AnyChannel;
        match &$handle.channel {
            AnyChannel::Plain($channel) => $body,
            AnyChannel::Confirms($channel) => $body,
            AnyChannel::Transactions($channel) => $body,
        }
    }};
}

pub(super) use on_any;

/// One clone of a channel, which several tasks may use.
pub struct Handle {
    pub channel: AnyChannel,
    pub info: Rc<ChannelInfo>,
    /// What it published since its last `wait_for_confirms` or `commit` that had an answer.
    pub unreported: RefCell<Vec<u64>>,
    clone: usize,
}

#[derive(Default)]
pub struct ChannelInfo {
    pub number: usize,
    pub mode: &'static str,
    pub reopens: bool,
    pub max_unconfirmed: Option<usize>,
    pub closing: Cell<bool>,
    /// What was accepted, and that no call has said may be lost.
    pub vouched_for: RefCell<BTreeSet<u64>>,
    pub deleted_without_waiting: RefCell<Vec<String>>,
    pub transactions: RefCell<Transactions>,
    /// Its own `close` has reported a loss, so that of the connection need not.
    close_failed: Cell<bool>,
    clones: Cell<usize>,
}

impl Handle {
    fn new(channel: AnyChannel, info: Rc<ChannelInfo>) -> Rc<Self> {
        let clone = info.clones.replace(info.clones.get() + 1);
        Rc::new(Self { channel, info, unreported: RefCell::default(), clone })
    }
}

impl fmt::Display for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}.{}", self.info.mode, self.info.number, self.clone)
    }
}

impl User {
    pub(super) fn any_handle(&self) -> Option<Rc<Handle>> {
        let handles = self.handles.borrow();
        (!handles.is_empty()).then(|| self.world.pick(&handles))
    }

    pub(super) async fn open(&self, task: usize) -> Option<Rc<Handle>> {
        let (world, connection) = (&self.world, &self.connection);
        let (mode, reopens) = (world.pick(&["plain", "pub", "pub", "tx"]), world.one_in(2));
        let (resends, window) = (world.one_in(2), world.pick(&[1, 5, 10_000]));
        macro_rules! opened {
            ($open:expr) => {
                if reopens { $open.reopen() } else { $open }.await?
            };
        }
        let opening = async {
            let publisher = || connection.publisher().max_unconfirmed(window);
            Ok(match mode {
                "plain" => AnyChannel::Plain(opened!(connection.channel())),
                "tx" => AnyChannel::Transactions(opened!(connection.tx_channel())),
                _ if resends => AnyChannel::Confirms(opened!(publisher().resend_unconfirmed())),
                _ => AnyChannel::Confirms(opened!(publisher())),
            })
        };
        let what =
            format!("task {task}: open {mode}, reopen {reopens}, resend {resends}, {window}");
        let channel = self.call(what, opening).await?.ok()?;
        let (number, max_unconfirmed) =
            (self.channels.borrow().len(), (mode == "pub").then_some(window));
        let info = ChannelInfo { number, mode, reopens, max_unconfirmed, ..Default::default() };
        let handle = Handle::new(channel, info.into());
        self.channels.borrow_mut().push(handle.info.clone());
        self.handles.borrow_mut().push(handle.clone());
        Some(handle)
    }

    pub(super) fn clone_handle(&self, task: usize, handle: &Handle) -> Rc<Handle> {
        let clone = Handle::new(handle.channel.clone(), handle.info.clone());
        self.world.log(format_args!("task {task}: clones {clone}"));
        self.handles.borrow_mut().push(clone.clone());
        clone
    }

    pub(super) async fn close_channel(&self, task: usize, handle: &Handle) {
        let (what, info) = (format!("task {task}: close {handle}"), &handle.info);
        let closing = async {
            self.begin_closing(info);
            on_any!(handle, channel => channel.close().await)
        };
        let deadline = Instant::now() + self.world.settings.close_timeout;
        match self.call_until(deadline, what, closing).await {
            Some(Ok(())) => self.check_all_arrived(info),
            Some(Err(_)) => info.close_failed.set(true),
            None => {}
        }
    }

    pub async fn close_connection(&self) {
        let closing = async {
            self.world.state().disturbed = true;
            self.consuming.borrow_mut().connection_closing = true;
            self.connection.close().await
        };
        let deadline = Instant::now() + self.world.settings.close_timeout;
        if let Some(Ok(())) = self.call_until(deadline, "close the connection", closing).await {
            let channels = self.channels.borrow();
            let unreported = channels.iter().filter(|info| !info.close_failed.get());
            unreported.for_each(|info| self.check_all_arrived(info));
        }
    }

    fn begin_closing(&self, info: &ChannelInfo) {
        self.world.state().disturbed = true;
        info.closing.set(true);
    }

    fn check_all_arrived(&self, info: &ChannelInfo) {
        let published = self.world.broker.published();
        let taken: BTreeSet<_> = published.iter().filter_map(|m| id_of(&m.headers())).collect();
        let mut state = self.world.state();
        for &id in info.vouched_for.borrow().iter() {
            let arrived = match info.max_unconfirmed {
                Some(_) => state.record.says(id, Verdict::Confirmed),
                None => taken.contains(&id),
            };
            state.check(arrived, "close says Ok only if all messages arrived", id);
        }
        for queue in info.deleted_without_waiting.borrow().iter() {
            let arrived = state.record.deleted_without_waiting.contains(queue);
            state.check(arrived, "close says Ok only if all no-wait methods arrived", queue);
        }
    }
}
