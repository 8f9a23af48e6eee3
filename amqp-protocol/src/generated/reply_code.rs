// Generated from the XML spec by `cargo xtask regen`. Do not edit.

/// Why a channel or connection closed, or a message came back. Any number is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct ReplyCode(pub u16);

/// What an error closes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scope {
    /// One channel; the connection lives on.
    Channel,
    /// The connection and all its channels.
    Connection,
}

impl ReplyCode {
    /// An orderly close: nothing went wrong.
    pub const REPLY_SUCCESS: Self = Self(200);
    /// The broker cannot take a message of this size now.
    pub const CONTENT_TOO_LARGE: Self = Self(311);
    /// A mandatory message matched no queue.
    pub const NO_ROUTE: Self = Self(312);
    /// An immediate message found no consumer ready.
    pub const NO_CONSUMERS: Self = Self(313);
    /// An operator or a shutdown closed the connection. Connecting again may work.
    pub const CONNECTION_FORCED: Self = Self(320);
    /// The virtual host name is malformed.
    pub const INVALID_PATH: Self = Self(402);
    /// The login failed, or the user lacks a permission.
    pub const ACCESS_REFUSED: Self = Self(403);
    /// The queue or exchange does not exist.
    pub const NOT_FOUND: Self = Self(404);
    /// The queue is exclusive to another connection.
    pub const RESOURCE_LOCKED: Self = Self(405);
    /// The request conflicts with what exists, or an argument is invalid.
    pub const PRECONDITION_FAILED: Self = Self(406);
    /// A frame could not be decoded, or was too large.
    pub const FRAME_ERROR: Self = Self(501);
    /// A field held a value that it may not hold.
    pub const SYNTAX_ERROR: Self = Self(502);
    /// The method is not valid at this point.
    pub const COMMAND_INVALID: Self = Self(503);
    /// The channel is not open, or was opened twice.
    pub const CHANNEL_ERROR: Self = Self(504);
    /// A frame broke the order of method, header and body.
    pub const UNEXPECTED_FRAME: Self = Self(505);
    /// The broker ran out of something that it needed.
    pub const RESOURCE_ERROR: Self = Self(506);
    /// The broker forbids this, as with an unknown virtual host or a reused consumer tag.
    pub const NOT_ALLOWED: Self = Self(530);
    /// The broker does not offer this feature.
    pub const NOT_IMPLEMENTED: Self = Self(540);
    /// The broker itself failed.
    pub const INTERNAL_ERROR: Self = Self(541);
    /// The code's name in upper case, if the spec defines it.
    pub const fn name(self) -> Option<&'static str> {
        match self {
            Self::REPLY_SUCCESS => Some("REPLY_SUCCESS"),
            Self::CONTENT_TOO_LARGE => Some("CONTENT_TOO_LARGE"),
            Self::NO_ROUTE => Some("NO_ROUTE"),
            Self::NO_CONSUMERS => Some("NO_CONSUMERS"),
            Self::CONNECTION_FORCED => Some("CONNECTION_FORCED"),
            Self::INVALID_PATH => Some("INVALID_PATH"),
            Self::ACCESS_REFUSED => Some("ACCESS_REFUSED"),
            Self::NOT_FOUND => Some("NOT_FOUND"),
            Self::RESOURCE_LOCKED => Some("RESOURCE_LOCKED"),
            Self::PRECONDITION_FAILED => Some("PRECONDITION_FAILED"),
            Self::FRAME_ERROR => Some("FRAME_ERROR"),
            Self::SYNTAX_ERROR => Some("SYNTAX_ERROR"),
            Self::COMMAND_INVALID => Some("COMMAND_INVALID"),
            Self::CHANNEL_ERROR => Some("CHANNEL_ERROR"),
            Self::UNEXPECTED_FRAME => Some("UNEXPECTED_FRAME"),
            Self::RESOURCE_ERROR => Some("RESOURCE_ERROR"),
            Self::NOT_ALLOWED => Some("NOT_ALLOWED"),
            Self::NOT_IMPLEMENTED => Some("NOT_IMPLEMENTED"),
            Self::INTERNAL_ERROR => Some("INTERNAL_ERROR"),
            _ => None,
        }
    }
    /// What the code closes, or `None` for success and unknown codes.
    pub const fn scope(self) -> Option<Scope> {
        match self {
            Self::CONTENT_TOO_LARGE => Some(Scope::Channel),
            Self::NO_ROUTE => Some(Scope::Channel),
            Self::NO_CONSUMERS => Some(Scope::Channel),
            Self::CONNECTION_FORCED => Some(Scope::Connection),
            Self::INVALID_PATH => Some(Scope::Connection),
            Self::ACCESS_REFUSED => Some(Scope::Channel),
            Self::NOT_FOUND => Some(Scope::Channel),
            Self::RESOURCE_LOCKED => Some(Scope::Channel),
            Self::PRECONDITION_FAILED => Some(Scope::Channel),
            Self::FRAME_ERROR => Some(Scope::Connection),
            Self::SYNTAX_ERROR => Some(Scope::Connection),
            Self::COMMAND_INVALID => Some(Scope::Connection),
            Self::CHANNEL_ERROR => Some(Scope::Connection),
            Self::UNEXPECTED_FRAME => Some(Scope::Connection),
            Self::RESOURCE_ERROR => Some(Scope::Connection),
            Self::NOT_ALLOWED => Some(Scope::Connection),
            Self::NOT_IMPLEMENTED => Some(Scope::Connection),
            Self::INTERNAL_ERROR => Some(Scope::Connection),
            _ => None,
        }
    }
}

impl core::fmt::Display for ReplyCode {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        match self.name() {
            Some(name) => write!(f, "{} {name}", self.0),
            None => self.0.fmt(f),
        }
    }
}
