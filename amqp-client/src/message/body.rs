use bytes::Bytes;

/// What can be a message's body: text or bytes, owned or borrowed.
pub trait IntoBody {
    /// Takes the bytes over, or copies them if they are borrowed.
    fn into_body(self) -> Bytes;
}

macro_rules! owned {
    ($($body:ty),*) => {$(
        impl IntoBody for $body {
            #[inline]
            fn into_body(self) -> Bytes {
                self.into()
            }
        }
    )*};
}

owned!(Bytes, String, Vec<u8>);

impl<T: AsRef<[u8]> + ?Sized> IntoBody for &T {
    #[inline]
    fn into_body(self) -> Bytes {
        Bytes::copy_from_slice(self.as_ref())
    }
}
