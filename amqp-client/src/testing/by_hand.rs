use std::sync::{Arc, OnceLock};

use crate::{Acker, Delivery, Message, Settlement};

/// Builds a delivery for a handler's unit test, with no broker and no runtime.
///
/// ```
/// use amqp_client::{Message, Settlement, testing};
///
/// let message = Message::new("42").with_origin("orders", "order.created").redelivered();
/// let (delivery, probe) = testing::delivery(message);
/// assert_eq!(probe.settlement(), None);
/// delivery.reject()?;
/// assert_eq!(probe.settlement(), Some(Settlement::Reject));
/// # Ok::<(), amqp_client::Error>(())
/// ```
pub fn delivery(message: impl Into<Message>) -> (Delivery, SettlementProbe) {
    let probe = SettlementProbe(Arc::default());
    let seen = probe.0.clone();
    let acker = Acker::from_fn(move |settlement| seen.set(settlement).unwrap_or_default());
    (Delivery::new(message.into(), acker), probe)
}

/// Shows how a [`delivery`] was settled.
#[derive(Clone, Debug)]
pub struct SettlementProbe(Arc<OnceLock<Settlement>>);

impl SettlementProbe {
    /// The settlement, or `None` while there is none. A dropped delivery counts as requeued.
    pub fn settlement(&self) -> Option<Settlement> {
        self.0.get().copied()
    }
}
