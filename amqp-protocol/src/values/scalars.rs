use core::fmt;
use core::time::Duration;

/// Seconds since the Unix epoch. Any 64 bits are kept, since some publishers write milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The time since the epoch. `UNIX_EPOCH.checked_add(..)` makes a `SystemTime` of it.
    pub const fn since_epoch(self) -> Duration {
        Duration::from_secs(self.0)
    }
}

/// Whether a durable queue keeps a message across a broker restart. Any number is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct DeliveryMode(pub u8);

impl DeliveryMode {
    /// The message may be lost when the broker restarts.
    pub const TRANSIENT: Self = Self(1);
    /// A durable queue keeps the message on disk.
    pub const PERSISTENT: Self = Self(2);
}

/// The number `value / 10^scale`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Decimal {
    /// How many digits come after the point.
    pub scale: u8,
    /// All the digits, with the sign.
    pub value: i32,
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.value < 0 { "-" } else { "" };
        let digits = u64::from(self.value.unsigned_abs());
        let unit = 10u64.checked_pow(self.scale.into()).unwrap_or(u64::MAX);
        match usize::from(self.scale) {
            0 => write!(f, "{sign}{digits}"),
            scale => write!(f, "{sign}{}.{:0scale$}", digits / unit, digits % unit),
        }
    }
}
