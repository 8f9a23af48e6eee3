//! The user's own methods of the connection class, and their replies.

use std::collections::BTreeMap;
use std::mem;

use amqp_protocol::{AnyMethod, Method, MethodInfo};

use super::inbound::unexpected;
use super::phase::Phase;
use super::{CONNECTION, Link, Topic};
use crate::error::{Error, Result};

#[derive(Default)]
pub(crate) struct Calls {
    queued: BTreeMap<u64, Method<'static>>,
    /// Those with no reply wait behind no request, as the broker may be waiting for them.
    one_way: BTreeMap<u64, Method<'static>>,
    /// The request, and its caller unless that has left.
    in_flight: Option<(&'static MethodInfo, Option<u64>)>,
    replies: BTreeMap<u64, Result<Method<'static>>>,
}

impl Calls {
    /// Returns the id to wait for. A method that has no reply is its own, once it is sent.
    pub fn add(&mut self, method: Method<'static>, link: &mut Link) -> Result<u64> {
        link.check_open()?;
        let id = link.new_id();
        (if method.expects_reply() { &mut self.queued } else { &mut self.one_way })
            .insert(id, method);
        link.wake_driver();
        Ok(id)
    }

    pub fn take_reply(&mut self, id: u64) -> Option<Result<Method<'static>>> {
        self.replies.remove(&id)
    }

    pub fn withdraw(&mut self, id: u64) {
        self.queued.remove(&id);
        self.one_way.remove(&id);
        self.replies.remove(&id);
        self.in_flight.iter_mut().for_each(|(_, caller)| _ = caller.take_if(|it| *it == id));
    }

    /// Only when the driver is about to write, so that none pile up behind a peer that reads nothing.
    #[inline]
    pub(super) fn before_write(&mut self, link: &mut Link) {
        while matches!(link.phase, Phase::Up | Phase::Resuming(..))
            && link.hang_up.is_none()
            && let Some((id, method)) = self.take_next()
        {
            match link.try_send(0, &method) {
                Ok(()) if method.expects_reply() => {
                    self.in_flight = Some((method.info(), Some(id)))
                }
                sent => self.answer(id, sent.map(|()| method), link),
            }
        }
    }

    #[inline]
    fn take_next(&mut self) -> Option<(u64, Method<'static>)> {
        let is_idle = self.in_flight.is_none();
        self.one_way.pop_first().or_else(|| is_idle.then(|| self.queued.pop_first())?)
    }

    pub(super) fn on_reply(&mut self, reply: &Method<'_>, link: &mut Link) -> Result<()> {
        let asked = self.in_flight.take_if(|(asked, _)| asked.replies.contains(&reply.info().id));
        if let (_, Some(id)) = asked.ok_or_else(|| unexpected(reply, 0))? {
            self.answer(id, Ok(reply.clone().into_owned()), link);
        }
        Ok(())
    }

    pub(super) fn fail_in_flight(&mut self, cause: &Error, link: &mut Link) {
        if let Some((_, Some(id))) = self.in_flight.take() {
            self.answer(id, Err(cause.clone()), link);
        }
        // They may answer requests of the broker, which have gone with the link.
        for id in mem::take(&mut self.one_way).into_keys() {
            self.answer(id, Err(cause.clone()), link);
        }
    }

    pub(super) fn fail_queued(&mut self, cause: &Error, link: &mut Link) {
        self.queued.append(&mut self.one_way);
        for id in mem::take(&mut self.queued).into_keys() {
            self.answer(id, Err(cause.clone()), link);
        }
    }

    fn answer(&mut self, id: u64, reply: Result<Method<'static>>, link: &mut Link) {
        self.replies.insert(id, reply);
        link.wake(CONNECTION, Topic::Id(id));
    }
}
