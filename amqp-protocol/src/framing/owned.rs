//! Frames, commands and content that outlive their input.

use alloc::vec::Vec;
use core::fmt;

use super::{Command, Content, ContentHeader, Frame};
use crate::generated::method::Method;
use crate::wire::{AnyProperties, EncodeError, EncodedProperties, Sink, Writer};

/// A [`Frame`] that owns its data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OwnedFrame {
    /// A request, a reply or a notice.
    Method {
        /// The channel, or 0 for the connection itself.
        channel: u16,
        /// The method.
        method: Method<'static>,
    },
    /// The size and properties of the message that the last method began.
    Header {
        /// The channel.
        channel: u16,
        /// How many bytes the body frames hold together.
        body_size: u64,
        /// The message's properties.
        properties: OwnedProperties,
    },
    /// A piece of a message's body.
    Body {
        /// The channel.
        channel: u16,
        /// The piece.
        data: Vec<u8>,
    },
    /// A sign of life.
    Heartbeat,
}

/// A [`Command`] that owns its data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OwnedCommand {
    /// The method.
    pub method: Method<'static>,
    /// The message, for the methods that have content.
    pub content: Option<OwnedContent>,
}

/// A [`Content`] that owns its data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OwnedContent {
    /// The properties.
    pub properties: OwnedProperties,
    /// The body.
    pub body: Vec<u8>,
}

/// [`EncodedProperties`] that own their data.
#[derive(Clone, PartialEq, Eq)]
pub struct OwnedProperties {
    class_id: u16,
    bytes: Vec<u8>,
}

impl Frame<'_> {
    /// Copies what is borrowed, so that the frame can outlive its input.
    pub fn into_owned(self) -> OwnedFrame {
        match self {
            Self::Method { channel, method } => {
                OwnedFrame::Method { channel, method: method.into_owned() }
            }
            Self::Header { channel, header: ContentHeader { body_size, properties } } => {
                OwnedFrame::Header { channel, body_size, properties: properties.into_owned() }
            }
            Self::Body { channel, data } => OwnedFrame::Body { channel, data: data.to_vec() },
            Self::Heartbeat => OwnedFrame::Heartbeat,
        }
    }
}

impl OwnedFrame {
    /// The frame, to encode it or to hand it to an assembler. A method is cloned.
    pub fn as_frame(&self) -> Frame<'_> {
        match *self {
            Self::Method { channel, ref method } => {
                Frame::Method { channel, method: method.clone() }
            }
            Self::Header { channel, body_size, ref properties } => Frame::Header {
                channel,
                header: ContentHeader { body_size, properties: properties.as_encoded() },
            },
            Self::Body { channel, ref data } => Frame::Body { channel, data },
            Self::Heartbeat => Frame::Heartbeat,
        }
    }
}

impl Command<'_> {
    /// Copies what is borrowed, so that the command can outlive its input and its assembler.
    pub fn into_owned(self) -> OwnedCommand {
        OwnedCommand {
            method: self.method.into_owned(),
            content: self.content.map(Content::into_owned),
        }
    }
}

impl Content<'_> {
    /// Copies what is borrowed, so that the content can outlive its input and its assembler.
    pub fn into_owned(self) -> OwnedContent {
        OwnedContent { properties: self.properties.into_owned(), body: self.body.into_owned() }
    }
}

impl EncodedProperties<'_> {
    /// Copies the bytes, so that the properties can outlive their input.
    pub fn into_owned(self) -> OwnedProperties {
        OwnedProperties { class_id: self.class_id, bytes: self.bytes.to_vec() }
    }
}

impl OwnedProperties {
    /// Encodes the properties of any class.
    pub fn encode(properties: &impl AnyProperties) -> Result<Self, EncodeError> {
        let mut bytes = Vec::new();
        let class_id = EncodedProperties::encode(properties, &mut bytes)?.class_id;
        Ok(Self { class_id, bytes })
    }

    /// Read them with `Properties::try_from`.
    pub fn as_encoded(&self) -> EncodedProperties<'_> {
        EncodedProperties { class_id: self.class_id, bytes: &self.bytes }
    }
}

impl AnyProperties for OwnedProperties {
    fn class_id(&self) -> u16 {
        self.class_id
    }

    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        self.as_encoded().write(writer)
    }
}

impl fmt::Debug for OwnedProperties {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_encoded().fmt(f)
    }
}
