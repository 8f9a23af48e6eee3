//! Frames and commands as one short line. A body shows only its size, as it may be private.

use core::fmt::{Display, Formatter, Result};

use super::{Command, Frame, OwnedCommand, OwnedFrame};
use crate::generated::method::{Method, show_properties};
use crate::wire::EncodedProperties;

impl Display for Frame<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Self::Method { channel, method } => write!(f, "ch{channel} {method}"),
            Self::Header { channel, header } => {
                write!(
                    f,
                    "ch{channel} header for {} bytes, {}",
                    header.body_size, header.properties
                )
            }
            Self::Body { channel, data } => write!(f, "ch{channel} body, {} bytes", data.len()),
            Self::Heartbeat => f.write_str("heartbeat"),
        }
    }
}

impl Display for OwnedFrame {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        self.as_frame().fmt(f)
    }
}

impl Display for EncodedProperties<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        show_properties(*self, f)
    }
}

impl Display for Command<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        command(&self.method, self.content.as_ref().map(|it| (it.properties, it.body.len())), f)
    }
}

impl Display for OwnedCommand {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let content = self.content.as_ref().map(|it| (it.properties.as_encoded(), it.body.len()));
        command(&self.method, content, f)
    }
}

fn command(
    method: &Method<'_>,
    content: Option<(EncodedProperties<'_>, usize)>,
    f: &mut Formatter<'_>,
) -> Result {
    method.fmt(f)?;
    content.map_or(Ok(()), |(properties, size)| write!(f, ", {size} bytes, {properties}"))
}
