//! The code for one field, or for a method's run of fields.

use proc_macro2::{Ident, Literal, TokenStream};
use quote::{format_ident, quote};

use super::ident;
use crate::model::{Field, WireType};

pub(super) fn rust_type(field: &Field) -> TokenStream {
    if let Some(newtype) = field.newtype.map(ident) {
        return quote!(#newtype);
    }
    match field.wire_type {
        WireType::Bit => quote!(bool),
        WireType::Octet => quote!(u8),
        WireType::Short => quote!(u16),
        WireType::Long => quote!(u32),
        WireType::LongLong => quote!(u64),
        WireType::Timestamp => quote!(Timestamp),
        WireType::ShortStr | WireType::LongStr => quote!(ByteStr<'a>),
        WireType::Table => quote!(FieldTable<'a>),
    }
}

/// An expression that reads the field from `reader`. Errors name it as `owner.field`.
pub(super) fn read(owner: &str, field: &Field) -> TokenStream {
    let (reader, label) = (ident(&field.wire_type.name()), format!("{owner}.{}", field.name));
    match field.newtype.filter(|_| !field.reserved).map(ident) {
        Some(newtype) => quote!(#newtype(reader.#reader(#label)?)),
        None => quote!(reader.#reader(#label)?),
    }
}

/// A statement that writes `value`, which is a reference if the field's type borrows.
pub(super) fn write(owner: &str, field: &Field, value: TokenStream) -> TokenStream {
    let (writer, label) = (ident(&field.wire_type.name()), format!("{owner}.{}", field.name));
    match field.newtype {
        Some(_) => quote!(writer.#writer(#value.0);),
        None if field.wire_type.borrows() => quote!(writer.#writer(#label, #value)?;),
        None => quote!(writer.#writer(#value);),
    }
}

/// Fields as they take up the wire: alone, or up to eight neighbouring bits in one octet.
fn units(fields: &[Field]) -> impl Iterator<Item = &[Field]> {
    let both_bits =
        |a: &Field, b: &Field| a.wire_type == WireType::Bit && b.wire_type == a.wire_type;
    fields.chunk_by(both_bits).flat_map(|run| run.chunks(8))
}

/// The variable for a decoded field. The prefix keeps it from shadowing any other.
pub(super) fn local(field: &Field) -> Ident {
    format_ident!("the_{}", field.name.bare_snake())
}

/// The body of a method's `decode`.
pub(super) fn decode_all(owner: &str, fields: &[Field]) -> TokenStream {
    let (mut statements, mut values) = (Vec::new(), Vec::new());
    for (at, unit) in units(fields).enumerate() {
        let first = &unit[0];
        let (local, value) = if first.wire_type == WireType::Bit {
            let (label, count) =
                (format!("{owner}.{}", first.name), Literal::usize_unsuffixed(unit.len()));
            (format_ident!("bits_{at}"), quote!(reader.bits::<#count>(#label)?))
        } else {
            (local(first), read(owner, first))
        };
        let hidden = unit.iter().all(|field| field.reserved);
        statements.push(if hidden { quote!(#value;) } else { quote!(let #local = #value;) });
        for (bit, field) in unit.iter().enumerate().filter(|(_, field)| !field.reserved) {
            let (name, bit) = (ident(&field.name.snake()), Literal::usize_unsuffixed(bit));
            values.push(match field.wire_type {
                WireType::Bit => quote!(#name: #local[#bit]),
                _ => quote!(#name: #local),
            });
        }
    }
    let value = if values.is_empty() { quote!(Self) } else { quote!(Self { #(#values),* }) };
    quote!(#(#statements)* reader.end()?; Ok(wrap(#value)))
}

pub(super) fn encode_all(owner: &str, fields: &[Field]) -> TokenStream {
    let statements = units(fields).map(|unit| {
        let (first, name) = (&unit[0], ident(&unit[0].name.snake()));
        match first.wire_type {
            WireType::Bit => {
                let bits = unit.iter().map(|field| {
                    let name = ident(&field.name.snake());
                    if field.reserved { quote!(false) } else { quote!(self.#name) }
                });
                quote!(writer.bits([#(#bits),*]);)
            }
            // An empty string or table is its length alone.
            WireType::Octet | WireType::ShortStr if first.reserved => quote!(writer.octet(0);),
            WireType::Short if first.reserved => quote!(writer.short(0);),
            WireType::LongLong | WireType::Timestamp if first.reserved => {
                quote!(writer.longlong(0);)
            }
            _ if first.reserved => quote!(writer.long(0);),
            wire_type if wire_type.borrows() => write(owner, first, quote!(&self.#name)),
            _ => write(owner, first, quote!(self.#name)),
        }
    });
    quote!(#(#statements)* Ok(()))
}
