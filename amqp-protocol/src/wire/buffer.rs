use alloc::vec::Vec;

use bytes::BytesMut;

/// What frames are appended to: a `Vec<u8>` or a `BytesMut`.
pub trait Buffer: sealed::Growable {}

mod sealed {
    pub trait Growable: core::ops::Deref<Target = [u8]> {
        fn append(&mut self, bytes: &[u8]);
        /// Adds `size` bytes at the end, to be filled in.
        fn grow(&mut self, size: usize) -> &mut [u8];
    }
}

macro_rules! buffers {
    ($($buffer:ty),*) => {$(
        impl Buffer for $buffer {}

        impl sealed::Growable for $buffer {
            #[inline(always)]
            fn append(&mut self, bytes: &[u8]) {
                self.extend_from_slice(bytes);
            }

            #[inline(always)]
            fn grow(&mut self, size: usize) -> &mut [u8] {
                let start = self.len();
                self.resize(start + size, 0);
                &mut self[start..]
            }
        }
    )*};
}

buffers!(Vec<u8>, BytesMut);
