use amqp_protocol::{FieldValue, exchange};

/// An exchange to declare. It is durable unless made [`transient`](Self::transient).
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Exchange(exchange::Declare<'static>);

impl Exchange {
    /// Routes to the queues bound with exactly the message's key.
    pub fn direct(name: &str) -> Self {
        Self::custom(name, "direct")
    }

    /// Routes to every bound queue.
    pub fn fanout(name: &str) -> Self {
        Self::custom(name, "fanout")
    }

    /// Routes by patterns of dotted words, in which `*` is one word and `#` is any number.
    pub fn topic(name: &str) -> Self {
        Self::custom(name, "topic")
    }

    /// Routes by headers. See [`Binding::all_headers`](crate::Binding::all_headers).
    pub fn headers(name: &str) -> Self {
        Self::custom(name, "headers")
    }

    /// An exchange of a type that a plugin adds, such as `x-consistent-hash`.
    pub fn custom(name: &str, exchange_type: &str) -> Self {
        let (exchange, r#type) = (name.to_owned().into(), exchange_type.to_owned().into());
        Self(exchange::Declare { exchange, r#type, durable: true, ..Default::default() })
    }

    /// The exchange's name.
    pub fn name(&self) -> &str {
        self.0.exchange.to_str().unwrap_or_default()
    }

    /// Lets the exchange vanish when the broker restarts.
    pub fn transient(mut self) -> Self {
        self.0.durable = false;
        self
    }

    /// Deletes the exchange when the last binding from it is removed.
    pub fn auto_delete(mut self) -> Self {
        self.0.auto_delete = true;
        self
    }

    /// Accepts messages from other exchanges only.
    pub fn internal(mut self) -> Self {
        self.0.internal = true;
        self
    }

    /// Passes the messages that match no binding on to another exchange.
    pub fn alternate(self, exchange: &str) -> Self {
        self.argument("alternate-exchange", exchange)
    }

    /// Sets an argument that has no setter of its own.
    pub fn argument<'v>(mut self, name: &str, value: impl Into<FieldValue<'v>>) -> Self {
        self.0.arguments.insert(name, value);
        self
    }
}

/// For [`Channel::send`](crate::Channel::send).
impl From<Exchange> for exchange::Declare<'static> {
    fn from(exchange: Exchange) -> Self {
        exchange.0
    }
}
