//! Values as one short line that is safe for a terminal.

use core::fmt::{self, Display, Formatter, Write};

use super::{ByteStr, DeliveryMode, FieldArray, FieldTable, FieldValue, Timestamp};
use crate::generated::reply_code::ReplyCode;

const MAX_LINE_CHARS: usize = 300;
/// So that a large table leaves room for the fields behind it.
const MAX_FIELD_CHARS: usize = 140;
const MAX_STRING_BYTES: usize = 100;

/// Writes a name and its fields, and ends in `...` if they are too long.
pub(crate) struct Line<'a, 'f> {
    out: &'a mut Formatter<'f>,
    room: usize,
    /// Writing stopped for lack of room, which is no error.
    is_cut: bool,
    result: fmt::Result,
}

pub(crate) trait Brief {
    fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result;
}

impl<'a, 'f> Line<'a, 'f> {
    pub fn new(out: &'a mut Formatter<'f>, name: &str) -> Self {
        Self { result: out.write_str(name), out, room: MAX_LINE_CHARS, is_cut: false }
    }

    /// A field that is empty, zero or false is left out.
    pub fn field<T: Brief + Default + PartialEq>(self, name: &str, value: &T) -> Self {
        self.property(name, Some(value).filter(|value| **value != T::default()))
    }

    pub fn property(mut self, name: &str, value: Option<&impl Brief>) -> Self {
        if let Some(value) = value {
            self.result = self
                .result
                .and_then(|()| write!(self, " {name}="))
                .and_then(|()| self.field_value(value));
        }
        self
    }

    fn field_value(&mut self, value: &impl Brief) -> fmt::Result {
        let kept = self.room.saturating_sub(MAX_FIELD_CHARS);
        self.room -= kept;
        let result = value.brief(self);
        self.room += kept;
        if self.is_cut { self.write_str("...") } else { result }
    }

    pub fn secret(mut self, name: &str) -> Self {
        self.result = self.result.and_then(|()| write!(self, " {name}=<hidden>"));
        self
    }

    pub fn finish(self) -> fmt::Result {
        if self.is_cut { self.out.write_str("...") } else { self.result }
    }

    fn alone(out: &mut Formatter<'_>, value: &impl Brief) -> fmt::Result {
        let mut line = Line::new(out, "");
        line.result = value.brief(&mut line);
        line.finish()
    }
}

/// Running out of room unwinds as an error, which also bounds how deep a table is followed.
impl Write for Line<'_, '_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|c| {
            self.is_cut = self.room == 0;
            self.room = self.room.checked_sub(1).ok_or(fmt::Error)?;
            self.out.write_char(c)
        })
    }
}

macro_rules! as_displayed {
    ($($type:ty),*) => {$(
        impl Brief for $type {
            fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result {
                write!(line, "{self}")
            }
        }
    )*};
}

as_displayed!(bool, u8, u16, u32, u64, ReplyCode);

impl Brief for Timestamp {
    fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result {
        self.0.brief(line)
    }
}

impl Brief for DeliveryMode {
    fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result {
        self.0.brief(line)
    }
}

impl Brief for ByteStr<'_> {
    fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result {
        let is_inside_a_char = |at: &usize| self.get(*at).is_some_and(|byte| byte & 0xc0 == 0x80);
        let end = (MAX_STRING_BYTES..MAX_STRING_BYTES + 3).find(|at| !is_inside_a_char(at));
        match self.split_at_checked(end.unwrap_or(MAX_STRING_BYTES + 3)) {
            Some((start, [_, ..])) => write!(line, "{:?}...", ByteStr::from(start)),
            _ => write!(line, "{self:?}"),
        }
    }
}

impl Brief for FieldTable<'_> {
    fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result {
        line.write_char('{')?;
        for (index, (key, value)) in self.iter().enumerate() {
            line.write_str(if index == 0 { "" } else { ", " })?;
            let is_plain = !key.is_empty()
                && key.iter().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(c));
            if is_plain { write!(line, "{key}") } else { key.brief(line) }?;
            line.write_str(": ")?;
            value.brief(line)?;
        }
        line.write_char('}')
    }
}

impl Brief for FieldArray<'_> {
    fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result {
        line.write_char('[')?;
        for (index, value) in self.iter().enumerate() {
            line.write_str(if index == 0 { "" } else { ", " })?;
            value.brief(line)?;
        }
        line.write_char(']')
    }
}

impl Brief for FieldValue<'_> {
    fn brief(&self, line: &mut Line<'_, '_>) -> fmt::Result {
        match self {
            Self::Void => line.write_str("void"),
            Self::Bool(value) => value.brief(line),
            Self::F32(value) => write!(line, "{value:?}"),
            Self::F64(value) => write!(line, "{value:?}"),
            Self::Decimal(value) => write!(line, "{value}"),
            Self::Timestamp(value) => value.brief(line),
            Self::String(value) => value.brief(line),
            Self::Bytes(value) => write!(line, "<{} bytes>", value.len()),
            Self::Array(value) => value.brief(line),
            Self::Table(value) => value.brief(line),
            integer => write!(line, "{}", integer.as_i64().unwrap_or_default()),
        }
    }
}

macro_rules! displayed_briefly {
    ($($type:ty),*) => {$(
        /// One short line, with control characters escaped.
        impl Display for $type {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                Line::alone(f, self)
            }
        }
    )*};
}

displayed_briefly!(FieldTable<'_>, FieldArray<'_>, FieldValue<'_>);
