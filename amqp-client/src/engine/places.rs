//! Recovery's place among the user's channels.
//!
//! A broker may limit a user's channels without announcing it, and closes the connection for one too
//! many. So recovery takes the place of a channel that is down, or else borrows one that is open. It
//! opens a spare one only as a last resort, and never again once the broker has refused a channel.

use std::collections::BTreeSet;
use std::mem;

use tokio::time::Instant;

use super::recovery::Step;
use super::{ChannelOptions, Engine, Key, Link};
use crate::error::Error;

#[derive(Default)]
pub(super) struct Places {
    /// The broker has refused a channel.
    pub is_limited: bool,
    /// The channels that wait for recovery to leave their place.
    pub waiting: BTreeSet<Key>,
    /// A lender was closed, and its place is for the steps that follow. Otherwise a waiting channel
    /// goes first, so that steps which keep failing cannot keep it down.
    pub is_promised: bool,
    /// Until when the broker may count a channel of recovery's, unless that closes sooner.
    pub taken_until: Option<Instant>,
    /// How many scratch channels have a number.
    pub scratch_channels: usize,
    /// How many of the user's channels are open, and the most that the broker has had open at once.
    pub open: usize,
    pub most_open: usize,
}

/// Where a step is sent.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Scratch(Key),
    Borrowed(Key),
}

impl Link {
    /// How many of the user's channels are not on the wire.
    fn free_places(&self) -> usize {
        (self.live_channels + self.places.scratch_channels).saturating_sub(self.numbers.len())
    }

    fn is_place_taken(&self) -> bool {
        self.places.taken_until.is_some_and(|until| self.now < until)
    }

    /// Whether recovery has, or is about to take, the last free place.
    pub(super) fn is_last_place_claimed(&self) -> bool {
        self.free_places() <= 1 && (self.is_place_taken() || self.places.is_promised)
    }

    pub(super) fn may_open_scratch(&self) -> bool {
        let is_spare = self.free_places() == 0 && !self.numbers.is_empty();
        self.numbers.len() < self.info.channel_max.into() && !(is_spare && self.places.is_limited)
    }

    /// Whether the broker may still count recovery's last channel, or it is another's turn.
    pub(super) fn has_to_wait_for_place(&self) -> bool {
        let Places { scratch_channels, waiting, is_promised, .. } = &self.places;
        match self.is_place_taken() {
            true => *scratch_channels > 0 || self.free_places() <= 1,
            false => !waiting.is_empty() && !is_promised,
        }
    }

    /// A channel is closed on the wire. Recovery may have been its user.
    pub(super) fn free_number(&mut self, number: u16, is_scratch: bool) {
        self.numbers.try_remove(usize::from(number) - 1);
        if is_scratch {
            self.places.scratch_channels -= 1;
            self.leave_place();
        }
    }

    pub(super) fn leave_place(&mut self) {
        self.places.taken_until = Some(self.now + self.dialect.channel_count_lag());
    }

    /// When to look again at those that wait for the place.
    pub(super) fn place_due(&self) -> Option<Instant> {
        let is_awaited = !(self.places.waiting.is_empty() && self.steps.is_empty());
        self.places.taken_until.filter(|until| is_awaited && *until > self.now)
    }
}

impl Engine {
    /// The broker has refused a channel. New ones may have taken the places of some that were down,
    /// and with all of them the connection would never recover.
    pub(super) fn keep_to_limit(&mut self, cause: &Error) {
        self.link.places.is_limited = true;
        let live = self.channels.iter().filter(|(_, channel)| channel.ended().is_none());
        let mut by_age: Vec<_> = live.map(|(key, channel)| (channel.id, key)).collect();
        by_age.sort_unstable();
        for (_, key) in by_age.into_iter().skip(self.link.places.most_open) {
            self.change(key, |channel, link| channel.end(cause, link));
        }
    }

    pub(super) fn take_place(&mut self, step: &Step) -> Place {
        self.link.places.is_promised = false;
        let options = ChannelOptions { is_scratch: true, ..Default::default() };
        match self.lender_for(step) {
            Some(key) => Place::Borrowed(key),
            None => Place::Scratch(self.insert_channel(options)),
        }
    }

    fn lender_for(&self, step: &Step) -> Option<Key> {
        let link = &self.link;
        if link.free_places() > 0 {
            return None;
        }
        // A loan holds a channel's own traffic up, so others lend only if there is no spare.
        let (own, is_short) = (step.consumer().map(|(key, _)| key), !link.may_open_scratch());
        let others = is_short.then(|| self.channels.iter().map(|(key, _)| key));
        let can_lend =
            |key: &Key| self.channels.get(*key).is_some_and(|it| it.can_lend(step, is_short));
        own.into_iter().chain(others.into_iter().flatten()).find(can_lend)
    }

    /// Returns whether any channel was waiting for it.
    pub(super) fn offer_place(&mut self) -> bool {
        if self.link.places.waiting.is_empty() || self.link.is_last_place_claimed() {
            return false;
        }
        for key in mem::take(&mut self.link.places.waiting) {
            if self.channels.contains(key) {
                self.change(key, |_, _| ());
            }
        }
        true
    }
}
