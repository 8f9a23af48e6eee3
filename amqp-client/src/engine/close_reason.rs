use amqp_protocol::{ByteStr, ReplyCode};

use crate::error::{Error, Result};

/// What the client's `close` of a channel or a connection tells the broker.
#[derive(Clone)]
pub(crate) struct CloseReason {
    pub code: ReplyCode,
    pub text: ByteStr<'static>,
}

impl CloseReason {
    pub fn new(code: ReplyCode, text: &str) -> Result<Self> {
        match text.len() {
            ..=255 => Ok(Self { code, text: text.to_owned().into() }),
            size => Err(Error::invalid(format!(
                "a close's text has {size} bytes, and the limit is 255"
            ))),
        }
    }
}

impl Default for CloseReason {
    fn default() -> Self {
        Self { code: ReplyCode::REPLY_SUCCESS, text: ByteStr::default() }
    }
}
