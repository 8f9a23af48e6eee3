//! The keys whose messages are handled in order.

use std::any::{Any, TypeId};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use super::settings::Settings;
use crate::Message;

/// Stands for a borrowed value in [`order_by`](super::Subscription::order_by), with no copy.
///
/// ```
/// # use amqp_client::worker::{OrderKey, Subscription};
/// # fn example(subscription: Subscription) -> Subscription {
/// subscription.order_by(|message| message.headers().get_str("customer").map(OrderKey::of))
/// # }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OrderKey(u64);

impl OrderKey {
    /// Hashes the value. Two values with one hash only wait for each other needlessly.
    pub fn of(value: impl Hash) -> Self {
        Self(BuildHasherDefault::<DefaultHasher>::new().hash_one(value))
    }
}

/// A message's key, and its payload if that was decoded to find it.
pub(super) type Keyed = (Option<OrderKey>, Option<Box<dyn Any + Send>>);

type ByMessage = Box<dyn Fn(&Message) -> Option<OrderKey> + Send + Sync>;
type ByPayload = Box<dyn Fn(&Message, &Settings) -> Option<Keyed> + Send + Sync>;

#[derive(Default)]
pub(super) struct Ordering {
    pub by_message: Option<ByMessage>,
    pub by_payload: Vec<(TypeId, ByPayload)>,
}

impl Ordering {
    #[inline]
    pub fn is_set(&self) -> bool {
        self.by_message.is_some() || !self.by_payload.is_empty()
    }

    /// `payload` gives the type that the message's handler takes.
    pub fn key_of(
        &self,
        message: &Message,
        settings: &Settings,
        payload: impl FnOnce() -> Option<TypeId>,
    ) -> Keyed {
        let wanted = if self.by_payload.is_empty() { None } else { payload() };
        let own = self.by_payload.iter().rev().find(|(of, _)| Some(*of) == wanted);
        match (own, &self.by_message) {
            (Some((_, decode)), _) => decode(message, settings),
            (None, Some(key)) => Some((key(message), None)),
            (None, None) => {
                self.by_payload.iter().find_map(|(_, decode)| decode(message, settings))
            }
        }
        .unwrap_or_default()
    }
}
