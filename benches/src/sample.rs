//! The messages that are measured.

use amqp_protocol::{AnyMethod, DeliveryMode, Encoder, FieldTable, Timestamp, basic};

/// The exchange that every sample names.
pub const EXCHANGE: &str = "orders";
/// Its routing key.
pub const KEY: &str = "order.created";
/// The header that consumers of rich messages look up.
pub const HEADER: &str = "tenant";

/// A kind of message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sample {
    /// A body of this many bytes, and no properties.
    Bare(usize),
    /// A body of 256 bytes, five properties and eight headers.
    Rich,
    /// The event [`KEY`], as about 200 bytes of JSON.
    Event,
}

const EVENT: &str = r#"{"id":73105,"customer":"b3a9e6d2-1c47-4f88-8d20-6a5c4e7f9b02","currency":"EUR","total":129.5,"lines":[{"sku":"TEA-GREEN-250","quantity":2},{"sku":"CUP-WHITE-300","quantity":1}],"express":true}"#;

impl Sample {
    /// The body.
    pub fn body(self) -> Vec<u8> {
        match self {
            Self::Bare(size) => vec![b'x'; size],
            Self::Rich => vec![b'x'; 256],
            Self::Event => EVENT.into(),
        }
    }

    /// The properties.
    pub fn properties(self) -> basic::Properties<'static> {
        match self {
            Self::Bare(_) => basic::Properties::new(),
            Self::Rich => Self::rich_properties(),
            Self::Event => basic::Properties::new()
                .with_content_type("application/json")
                .with_type(KEY)
                .with_message_id("b3a9e6d2-1c47-4f88-8d20-6a5c4e7f9b02")
                .with_headers(FieldTable::new().with("x-event-version", "1.0")),
        }
    }

    fn rich_properties() -> basic::Properties<'static> {
        let headers = FieldTable::new()
            .with("attempt", 1)
            .with("created-ms", 1_700_000_000_123i64)
            .with("region", "eu-west-1")
            .with("sampled", true)
            .with("schema", "order.v2")
            .with(HEADER, "acme")
            .with("traceparent", "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01")
            .with("weight", 0.5);
        basic::Properties::new()
            .with_content_type("application/json")
            .with_delivery_mode(DeliveryMode::PERSISTENT)
            .with_correlation_id("7d1c0c1e-52f4-4b0e-9a57-3f6f2f9d8c11")
            .with_message_id("b3a9e6d2-1c47-4f88-8d20-6a5c4e7f9b02")
            .with_timestamp(Timestamp(1_700_000_000))
            .with_headers(headers)
    }

    /// The frames of one delivery.
    pub fn delivery(self, channel: u16, consumer_tag: &[u8]) -> Vec<u8> {
        let (consumer_tag, exchange, routing_key) =
            (consumer_tag.into(), EXCHANGE.into(), KEY.into());
        self.frames(
            channel,
            &basic::Deliver {
                consumer_tag,
                delivery_tag: 1,
                redelivered: false,
                exchange,
                routing_key,
                ..Default::default()
            },
        )
    }

    /// The frames of one publish on channel 1.
    pub fn publish(self) -> Vec<u8> {
        self.frames(1, &publish_method())
    }

    fn frames(self, channel: u16, method: &impl AnyMethod) -> Vec<u8> {
        let mut wire = Vec::new();
        Encoder::new(131_072)
            .message(&mut wire, channel, method, &self.properties(), &self.body())
            .expect("samples fit");
        wire
    }

    /// The name of a queue on the minimal peer that holds `count` of these.
    pub fn queue(self, count: u64) -> String {
        match self {
            Self::Bare(size) => format!("{count}x{size}"),
            Self::Rich => format!("{count}xrich"),
            Self::Event => format!("{count}xevent"),
        }
    }

    pub(crate) fn from_queue(name: &str) -> Option<(Self, u64)> {
        let (count, kind) = name.split_once('x')?;
        let sample = match kind {
            "rich" => Self::Rich,
            "event" => Self::Event,
            size => Self::Bare(size.parse().ok()?),
        };
        Some((sample, count.parse().ok()?))
    }
}

/// The method that publishes a sample.
pub fn publish_method() -> basic::Publish<'static> {
    basic::Publish { exchange: EXCHANGE.into(), routing_key: KEY.into(), ..Default::default() }
}
