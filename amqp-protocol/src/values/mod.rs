//! The types that fields hold.

mod byte_str;
mod line;
mod scalars;
mod table;

pub use byte_str::ByteStr;
pub(crate) use line::Line;
pub use scalars::{Decimal, DeliveryMode, Timestamp};
#[cfg(feature = "serde")]
pub use table::serde::{ConvertError, WithSecrets};
#[cfg(feature = "serde")]
pub(crate) use table::serde::{Shown, hidden, or_default};
pub use table::{Entries, FieldArray, FieldTable, FieldValue, Items};
