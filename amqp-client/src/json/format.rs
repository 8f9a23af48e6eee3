//! Types that go to and from bytes by a format of their own.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use super::body::sealed::Context;
use super::{Event, Version};
use crate::BoxError;

/// A body format that goes straight between bytes and a `T`, as Protobuf does. Use it through
/// [`Encoded`].
///
/// ```
/// use amqp_client::BoxError;
/// use amqp_client::json::{Codecs, Encoded, Format};
///
/// struct BigEndian;
///
/// impl Format<u32> for BigEndian {
///     const CONTENT_TYPE: &str = "application/x-u32";
///
///     fn encode(value: &u32) -> Result<Vec<u8>, BoxError> {
///         Ok(value.to_be_bytes().into())
///     }
///
///     fn decode(body: &[u8]) -> Result<u32, BoxError> {
///         Ok(u32::from_be_bytes(body.try_into()?))
///     }
/// }
///
/// let message = Codecs::new().encode(&Encoded::<_, BigEndian>::new(7))?;
/// assert_eq!(*Codecs::new().decode::<Encoded<u32, BigEndian>>(&message)?, 7);
/// # Ok::<(), BoxError>(())
/// ```
pub trait Format<T> {
    /// The media type that its messages get.
    const CONTENT_TYPE: &'static str;

    /// Writes a body.
    fn encode(value: &T) -> Result<Vec<u8>, BoxError>;

    /// Reads a body, which has been decompressed.
    fn decode(body: &[u8]) -> Result<T, BoxError>;

    /// For this crate's own formats, which have settings. No other can name the context.
    #[doc(hidden)]
    fn __decode_in(body: &[u8], _: Context<'_>) -> Result<T, BoxError> {
        Self::decode(body)
    }

    /// Whether it reads a body with this media type, which is in lower case and has no parameters.
    /// One that has none, or `application/octet-stream`, is always read.
    fn reads(content_type: &str) -> bool {
        content_type.eq_ignore_ascii_case(Self::CONTENT_TYPE)
    }
}

/// A `T` that travels in the [`Format`] `F`. It goes wherever a serde type does: in events,
/// requests, calls and replies.
pub struct Encoded<T, F>(pub T, PhantomData<fn() -> F>);

impl<T, F> Encoded<T, F> {
    /// Wraps a value.
    pub fn new(value: T) -> Self {
        Self(value, PhantomData)
    }
}

impl<T, F> Deref for Encoded<T, F> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Event, F> Event for Encoded<T, F> {
    const NAME: &'static str = T::NAME;
    const VERSION: Version = T::VERSION;
}

impl<T: Clone, F> Clone for Encoded<T, F> {
    fn clone(&self) -> Self {
        Self::new(self.0.clone())
    }
}

impl<T: fmt::Debug, F> fmt::Debug for Encoded<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
