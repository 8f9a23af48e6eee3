use crate::wire::{DecodeError, DecodeErrorKind};

/// The eight bytes that open a connection: `AMQP`, then these four.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ProtocolHeader(pub [u8; 4]);

impl ProtocolHeader {
    /// The version that this crate speaks.
    pub const V0_9_1: Self = Self([0, 0, 9, 1]);

    /// The header as it is sent.
    pub const fn to_bytes(self) -> [u8; 8] {
        let [id, major, minor, revision] = self.0;
        [b'A', b'M', b'Q', b'P', id, major, minor, revision]
    }

    /// Reads a header of any version from the start of `input`, or `None` if more is needed.
    pub fn decode(input: &[u8]) -> Result<Option<Self>, DecodeError> {
        match input {
            [b'A', b'M', b'Q', b'P', version @ ..] => Ok(version.first_chunk().copied().map(Self)),
            [_, _, _, _, ..] => {
                Err(DecodeError::new(other_protocol(input).unwrap_or(DecodeErrorKind::NotAmqp)))
            }
            _ => Ok(None),
        }
    }
}

/// Recognises the protocols that people connect to, and the files that they open, by mistake, from four bytes.
pub(super) fn other_protocol(input: &[u8]) -> Option<DecodeErrorKind> {
    match input.first_chunk()? {
        b"HTTP" | b"GET " | b"POST" | b"HEAD" | b"PUT " => Some(DecodeErrorKind::Http),
        [0x14..=0x17, 3, 0..=4, _] => Some(DecodeErrorKind::Tls),
        [0xd4, 0xc3, 0xb2, 0xa1]
        | [0x4d, 0x3c, 0xb2, 0xa1]
        | [0xa1, 0xb2, 0xc3, 0xd4]
        | [0xa1, 0xb2, 0x3c, 0x4d]
        | b"\n\r\r\n" => Some(DecodeErrorKind::PacketCapture),
        _ => None,
    }
}
