//! Avro's binary encoding, below its logical types.

use apache_avro::Schema;
use apache_avro::schema::{DecimalSchema, InnerDecimalSchema, UuidSchema};

use crate::BoxError;

/// How a value that holds no others is written.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Simple {
    Null,
    Boolean,
    Int,
    Long,
    Float,
    Double,
    Bytes,
    String,
    Fixed(usize),
}

impl Simple {
    pub fn of(schema: &Schema) -> Option<Self> {
        use Schema::*;
        Some(match schema {
            Array(_) | Map(_) | Union(_) | Record(_) | Enum(_) | Ref { .. } => return None,
            Null => Self::Null,
            Boolean => Self::Boolean,
            Int | Date | TimeMillis => Self::Int,
            Long | TimeMicros | TimestampMillis | TimestampMicros | TimestampNanos => Self::Long,
            LocalTimestampMillis | LocalTimestampMicros | LocalTimestampNanos => Self::Long,
            Float => Self::Float,
            Double => Self::Double,
            Fixed(fixed)
            | Duration(fixed)
            | Uuid(UuidSchema::Fixed(fixed))
            | Decimal(DecimalSchema { inner: InnerDecimalSchema::Fixed(fixed), .. }) => {
                Self::Fixed(fixed.size)
            }
            String | Uuid(UuidSchema::String) => Self::String,
            Bytes | Uuid(_) | Decimal(_) | BigDecimal => Self::Bytes,
        })
    }
}

pub(super) fn push_long(output: &mut Vec<u8>, number: i64) {
    let mut zigzag = ((number << 1) ^ (number >> 63)) as u64;
    while zigzag >= 0x80 {
        output.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    output.push(zigzag as u8);
}

pub(super) fn push_bytes(output: &mut Vec<u8>, bytes: &[u8]) {
    push_long(output, bytes.len() as i64);
    output.extend(bytes);
}

/// Writes an array or a map, whose items are already encoded.
pub(super) fn push_items(output: &mut Vec<u8>, count: usize, items: &[u8]) {
    if count > 0 {
        push_long(output, count as i64);
        output.extend(items);
    }
    push_long(output, 0);
}

pub(super) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], BoxError> {
        Ok(self.0.split_off(..count).ok_or("it ends too early")?)
    }

    pub fn long(&mut self) -> Result<i64, BoxError> {
        let mut zigzag = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.take(1)?[0];
            zigzag |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
            }
        }
        Err("a number has more than 64 bits".into())
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], BoxError> {
        let length = self.long()?.try_into().map_err(|_| "a length is negative")?;
        self.take(length)
    }

    /// The bytes of a value, as they are.
    pub fn simple(&mut self, kind: Simple) -> Result<&'a [u8], BoxError> {
        let start = self.0;
        match kind {
            Simple::Null => {}
            Simple::Boolean => _ = self.take(1)?,
            Simple::Int | Simple::Long => _ = self.long()?,
            Simple::Float => _ = self.take(4)?,
            Simple::Double => _ = self.take(8)?,
            Simple::Bytes | Simple::String => _ = self.bytes()?,
            Simple::Fixed(size) => _ = self.take(size)?,
        }
        Ok(&start[..start.len() - self.0.len()])
    }

    /// A union's variant or an enum's symbol.
    pub fn one_of<'o, T>(&mut self, options: &'o [T]) -> Result<&'o T, BoxError> {
        let index = self.long()?;
        let chosen = usize::try_from(index).ok().and_then(|index| options.get(index));
        Ok(chosen.ok_or_else(|| format!("it picks option {index} of {}", options.len()))?)
    }

    /// Calls `item` for each item of an array or a map.
    pub fn items(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<(), BoxError>,
    ) -> Result<(), BoxError> {
        loop {
            let count = match self.long()? {
                0 => return Ok(()),
                // The block's size follows a negative count.
                count @ ..0 => self.long().map(|_| count.unsigned_abs())?,
                count => count.unsigned_abs(),
            };
            (0..count).try_for_each(|_| item(self))?;
        }
    }
}
