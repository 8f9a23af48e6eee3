//! A class's message properties: the struct, its builder and its codec.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::{docs, fields, generics, ident, number, serde};
use crate::model::{Class, Field};

pub(super) fn items(class: &Class) -> Vec<TokenStream> {
    if class.properties.is_empty() {
        return Vec::new();
    }
    let all = &class.properties;
    let owner = class.name.to_string();
    let borrows = all.iter().any(|field| field.wire_type.borrows());
    let [named, elided, owned] =
        ["'a", "'_", "'static"].map(|lifetime| generics(borrows, lifetime));
    let lifetime = if borrows { quote!('a) } else { quote!('_) };
    let names: Vec<_> = all.iter().map(|field| ident(&field.name.snake())).collect();
    let locals: Vec<_> = all.iter().map(fields::local).collect();
    let labels = all.iter().map(|field| field.name.bare_snake());
    let types = all.iter().map(fields::rust_type);
    let docs = all.iter().map(|f| docs::or(&f.doc, &format!("The `{}` property.", f.name)));
    let setters = all.iter().map(setter);
    let count = number(all.len() as u32);
    let positions: Vec<_> = (0..all.len() as u32).map(number).collect();
    let reads: Vec<_> = all.iter().map(|field| fields::read(&owner, field)).collect();
    let owning = all
        .iter()
        .map(|field| field.wire_type.borrows().then(|| quote!(.map(|value| value.into_owned()))));
    let reborrowed = all.iter().map(|field| {
        field.wire_type.borrows().then(|| quote!(.as_ref().map(|value| value.reborrow())))
    });
    let shown = all.iter().map(|field| match field.secret {
        true => quote!(&Some(value).map(|_| "<hidden>")),
        false => quote!(value),
    });
    let writes = all.iter().zip(&positions).map(|(field, position)| {
        let (name, write) =
            (ident(&field.name.snake()), fields::write(&owner, field, quote!(value)));
        let borrow = field.wire_type.borrows().then(|| quote!(&));
        quote!(if let Some(value) = #borrow self.#name { flags.set(#position); #write })
    });
    let (derive, serialize) = serde::for_properties(all, &elided);
    let briefly = all.iter().zip(&names).map(|(field, name)| {
        let label = field.name.bare_snake();
        if field.secret {
            quote!(.secret(#label))
        } else {
            quote!(.property(#label, self.#name.as_ref()))
        }
    });
    vec![
        quote! {
            /// The properties of a message. Each may be absent.
            #[derive(Clone, Default, PartialEq, Eq, Hash)]
            #derive
            pub struct Properties #named { #(#docs pub #names: Option<#types>),* }
        },
        serialize,
        quote! {
            impl #named Properties #named {
                /// Starts with no property set.
                pub fn new() -> Self {
                    Self::default()
                }
                #(#setters)*
                /// Copies what is borrowed, so that the properties can outlive their input.
                pub fn into_owned(self) -> Properties #owned {
                    Properties { #(#names: self.#names #owning),* }
                }
                /// The same properties, borrowed from these.
                pub fn reborrow(&self) -> Properties #elided {
                    Properties { #(#names: self.#names #reborrowed),* }
                }
                /// Decodes a property list: the flags, then the values that they announce.
                #[inline]
                pub fn decode(bytes: &#lifetime [u8]) -> Result<Self, DecodeError> {
                    Self::read(Reader::new(bytes, u8::MAX))
                }
                #[inline(always)]
                fn read(mut reader: Reader<#lifetime>) -> Result<Self, DecodeError> {
                    let flags = reader.flags(#count)?;
                    #(let #locals = if flags.has(#positions) { Some(#reads) } else { None };)*
                    reader.end()?;
                    Ok(Self { #(#names: #locals),* })
                }
                #[inline(always)]
                pub(crate) fn validate(reader: &mut Reader<'_>) -> Result<(), DecodeError> {
                    let flags = reader.flags(#count)?;
                    if flags.is_empty() { Ok(()) } else { Self::validate_values(flags, reader) }
                }
                fn validate_values(flags: Flags, reader: &mut Reader<'_>) -> Result<(), DecodeError> {
                    #(if flags.has(#positions) { let _ = #reads; })*
                    Ok(())
                }
            }
        },
        quote! {
            /// Reads what a content header holds. It fails only if that is of another class.
            impl<'a> TryFrom<EncodedProperties<'a>> for Properties #named {
                type Error = DecodeError;
                #[inline]
                fn try_from(encoded: EncodedProperties<'a>) -> Result<Self, DecodeError> {
                    match encoded.class_id {
                        CLASS_ID => Self::read(Reader::validated(encoded.bytes)),
                        other => Err(DecodeError::new(DecodeErrorKind::UnknownContentClass(other))),
                    }
                }
            }
        },
        quote! {
            impl AnyProperties for Properties #elided {
                #[inline]
                fn class_id(&self) -> u16 {
                    CLASS_ID
                }
                #[inline(always)]
                fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
                    let mut flags = writer.flags();
                    #(#writes)*
                    flags.finish();
                    Ok(())
                }
            }
        },
        quote! {
            impl core::fmt::Display for Properties #elided {
                fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                    crate::values::Line::new(f, "properties") #(#briefly)* .finish()
                }
            }
        },
        quote! {
            impl core::fmt::Debug for Properties #elided {
                fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                    let mut set = f.debug_struct("Properties");
                    #(if let Some(value) = &self.#names { set.field(#labels, #shown); })*
                    set.finish()
                }
            }
        },
    ]
}

fn setter(field: &Field) -> TokenStream {
    let (name, rust_type) = (ident(&field.name.snake()), fields::rust_type(field));
    let setter = format_ident!("with_{}", field.name.bare_snake());
    let doc = docs::or(&field.doc, &format!("Sets `{}`.", field.name));
    let (parameter, value) = match field.wire_type.borrows() {
        true => (quote!(impl Into<#rust_type>), quote!(value.into())),
        false => (rust_type, quote!(value)),
    };
    quote! {
        #doc
        #[must_use]
        #[inline]
        pub fn #setter(mut self, value: #parameter) -> Self {
            self.#name = Some(#value);
            self
        }
    }
}
