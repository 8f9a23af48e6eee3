/// How much a peer may send. A claim past a limit is refused before its bytes arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub(super) frame_size: u32,
    pub(super) message_size: u64,
    pub(super) table_depth: u8,
}

impl Default for Limits {
    fn default() -> Self {
        Self { frame_size: 1 << 20, message_size: 512 << 20, table_depth: 64 }
    }
}

impl Limits {
    /// The largest frame in bytes, framing included. The default is 1 MiB.
    ///
    /// Keep it above the negotiated frame_max: RabbitMQ never splits a content header.
    #[must_use]
    pub const fn frame_size(mut self, bytes: u32) -> Self {
        self.frame_size = bytes;
        self
    }

    /// The largest body in bytes. The default is 512 MiB, RabbitMQ's own ceiling.
    #[must_use]
    pub const fn message_size(mut self, bytes: u64) -> Self {
        self.message_size = bytes;
        self
    }

    /// How deep tables and arrays may nest, the outermost table included. The default is 64.
    #[must_use]
    pub const fn table_depth(mut self, depth: u8) -> Self {
        self.table_depth = depth;
        self
    }
}
