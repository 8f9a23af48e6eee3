use core::fmt;

/// Why something could not be encoded. The output buffer is left as it was.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EncodeError {
    /// A string or table is longer than its length prefix can say.
    #[non_exhaustive]
    TooLong {
        /// The field, such as `basic.publish.routing-key`.
        field: &'static str,
        /// Its length in bytes.
        length: usize,
        /// The most that fits.
        limit: u32,
    },
    /// A table has a key of more than 255 bytes.
    #[non_exhaustive]
    KeyTooLong {
        /// The field that holds the table.
        field: &'static str,
        /// The key's length in bytes.
        length: usize,
    },
    /// A method or a content header does not fit in one frame, and neither can be split.
    #[non_exhaustive]
    FrameTooLarge {
        /// The method's name, or what else the frame holds.
        what: &'static str,
        /// The frame's size in bytes.
        size: usize,
        /// The largest frame allowed.
        frame_max: u32,
    },
    /// The method named carries no content, or not with properties of this class.
    NoContent(&'static str),
}

impl fmt::Display for EncodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLong { field, length, limit } => {
                write!(f, "{field} is {length} bytes long, and the limit is {limit}")
            }
            Self::KeyTooLong { field, length } => {
                write!(f, "{field} has a key of {length} bytes, and the limit is 255")
            }
            Self::FrameTooLarge { what, size, frame_max } => {
                write!(f, "{what} needs a frame of {size} bytes, and frame_max is {frame_max}")
            }
            Self::NoContent(method) => write!(f, "{method} cannot carry this content"),
        }
    }
}

impl core::error::Error for EncodeError {}
