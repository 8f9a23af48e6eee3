//! What a reporter of metrics sees of a running worker.
#![cfg_attr(not(feature = "metrics"), allow(dead_code))]

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::run::ActiveSubscription;
use super::status::SubscriptionStatus;
use super::wait::lock;

/// Hears of every subscription, however soon that is removed again.
#[derive(Default)]
pub(crate) struct Watch(Mutex<Vec<Probe>>);

/// One subscription, which it does not keep running.
#[derive(Clone)]
pub(crate) struct Probe {
    pub(super) subscription: Arc<ActiveSubscription>,
    is_removed: Arc<AtomicBool>,
}

impl Watch {
    pub(super) fn add(&self, probe: &Probe) {
        probe.take_durations();
        lock(&self.0).push(probe.clone());
    }

    pub fn new_probes(&self) -> Vec<Probe> {
        std::mem::take(&mut lock(&self.0))
    }
}

impl Probe {
    pub(super) fn new(subscription: Arc<ActiveSubscription>) -> Self {
        Self { subscription, is_removed: Arc::default() }
    }

    pub fn status(&self) -> SubscriptionStatus {
        self.subscription.status()
    }

    pub fn take_durations(&self) -> Vec<Duration> {
        self.subscription.take_durations()
    }

    pub fn is_removed(&self) -> bool {
        self.is_removed.load(Relaxed)
    }

    pub(super) fn mark_removed(&self) {
        self.is_removed.store(true, Relaxed);
    }
}
