use super::{EncodeError, Sink, Writer};

/// The two numbers that identify a method. `Display` gives its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MethodId {
    /// The class's number.
    pub class: u16,
    /// The method's number within its class.
    pub method: u16,
}

impl MethodId {
    /// Pairs the two numbers.
    pub const fn new(class: u16, method: u16) -> Self {
        Self { class, method }
    }
}

/// Which way a method may travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Only a client sends it.
    ToServer,
    /// Only a server sends it.
    ToClient,
    /// Either peer sends it.
    Both,
}

/// What the spec says about a method.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MethodInfo {
    /// Its numbers.
    pub id: MethodId,
    /// Its name, such as `queue.declare-ok`.
    pub name: &'static str,
    /// Who may send it.
    pub direction: Direction,
    /// Whether a content header and a body follow it.
    pub has_content: bool,
    /// Whether it answers a request.
    pub is_reply: bool,
    /// The methods that answer it. Empty unless it is a request.
    pub replies: &'static [MethodId],
}

/// Each method's struct, and the [`Method`](crate::Method) enum. Only this crate implements it.
pub trait AnyMethod {
    /// What the spec says about this method.
    fn info(&self) -> &'static MethodInfo;

    /// Whether the peer will answer: this is a request, and its no-wait bit is not set.
    fn expects_reply(&self) -> bool {
        !self.info().replies.is_empty()
    }

    #[doc(hidden)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError>;
}

/// Message properties, as a struct or [already encoded](crate::EncodedProperties). Only this
/// crate implements it.
pub trait AnyProperties {
    /// The class that defines these properties.
    fn class_id(&self) -> u16;

    #[doc(hidden)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError>;
}
