//! The types that fields hold.

mod byte_str;
mod scalars;
mod table;

pub use byte_str::ByteStr;
pub use scalars::{Decimal, DeliveryMode, Timestamp};
pub use table::{Entries, FieldArray, FieldTable, FieldValue, Items};
