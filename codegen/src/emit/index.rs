//! What spans all classes: the `Method` enum, and the look-ups by id.

use proc_macro2::TokenStream;
use quote::quote;

use super::class::full_name;
use super::{docs, generics, ident, number, serde};
use crate::model::Spec;

pub(super) fn file(spec: &Spec) -> Vec<TokenStream> {
    let all: Vec<_> = spec.methods().collect();
    let variants: Vec<_> = all.iter().map(|(c, m)| ident(&c.name.variant(&m.name))).collect();
    let paths: Vec<_> = all
        .iter()
        .map(|(class, method)| {
            let (module, name) = (ident(&class.name.snake()), ident(&method.name.camel()));
            quote!(classes::#module::#name)
        })
        .collect();
    let docs = all.iter().map(|(c, m)| docs::outer("", &format!("`{}`", full_name(c, m))));
    let lifetimes = all.iter().map(|(_, method)| generics(method.borrows(), "'a"));
    let owning = all.iter().map(|(_, method)| method.borrows().then(|| quote!(.into_owned())));
    let ids: Vec<_> = all
        .iter()
        .map(|(class, method)| {
            let (class, method) = (number(class.id), number(method.id));
            quote!((#class, #method))
        })
        .collect();
    let with_properties = || spec.classes.iter().filter(|class| !class.properties.is_empty());
    let content_ids: Vec<_> = with_properties().map(|class| number(class.id)).collect();
    let content_modules: Vec<_> =
        with_properties().map(|class| ident(&class.name.snake())).collect();
    let (derive, names) =
        (serde::derive(), all.iter().map(|(c, m)| serde::renamed(&full_name(c, m))));
    // A class may have content and no properties; its header still carries empty flags.
    let bare_ids = spec
        .classes
        .iter()
        .filter(|class| class.properties.is_empty() && class.methods.iter().any(|m| m.has_content))
        .map(|class| number(class.id));
    vec![
        quote! {
            use super::classes;
            use crate::wire::*;
        },
        quote! {
            /// Any method of any class.
            #[derive(Clone, PartialEq, Eq, Hash)]
            #derive
            #[non_exhaustive]
            pub enum Method<'a> { #(#docs #names #variants(#paths #lifetimes)),* }
        },
        quote! {
            /// A method that the peer answers.
            pub trait Request: AnyMethod {
                /// The reply, or an enum if there are several.
                type Reply;
                /// Returns `method` as this request's reply, or `None` if it is something else.
                fn reply_from(method: Method<'static>) -> Option<Self::Reply>;
            }
        },
        quote! {
            impl<'a> Method<'a> {
                /// Copies what is borrowed, so that the method can outlive its input.
                pub fn into_owned(self) -> Method<'static> {
                    match self { #(Self::#variants(m) => Method::#variants(m #owning)),* }
                }
                /// Each method's own function calls `wrap`, so the caller's result is built in place.
                #[inline(always)]
                pub(crate) fn decode<T>(
                    mut reader: Reader<'a>,
                    wrap: impl FnOnce(Self) -> T,
                ) -> Result<T, DecodeError> {
                    let id = reader.method_id()?;
                    match (id.class, id.method) {
                        #(#ids => #paths::decode(reader, |m| wrap(Self::#variants(m))),)*
                        _ => Err(DecodeError::new(DecodeErrorKind::UnknownMethod(id))),
                    }
                }
            }
        },
        quote! {
            impl AnyMethod for Method<'_> {
                #[inline]
                fn info(&self) -> &'static MethodInfo {
                    match self { #(Self::#variants(_) => #paths::INFO),* }
                }
                fn expects_reply(&self) -> bool {
                    match self { #(Self::#variants(m) => m.expects_reply()),* }
                }
                fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
                    match self { #(Self::#variants(m) => m.write(writer)),* }
                }
            }
        },
        quote! {
            impl core::fmt::Debug for Method<'_> {
                fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                    f.write_str(self.info().name)?;
                    f.write_str(" ")?;
                    match self { #(Self::#variants(m) => m.fmt(f)),* }
                }
            }
        },
        quote! {
            /// One short line, with control characters escaped, and no secret. A field that is
            /// empty, zero or false is left out.
            impl core::fmt::Display for Method<'_> {
                fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                    match self { #(Self::#variants(m) => m.fmt(f)),* }
                }
            }
        },
        serde::with_secrets(spec),
        quote! {
            pub(crate) fn show_properties(encoded: EncodedProperties<'_>, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                match encoded.class_id {
                    #(#content_ids => write!(f, "{}", classes::#content_modules::Properties::try_from(encoded).unwrap_or_default()),)*
                    _ => f.write_str("properties"),
                }
            }
        },
        quote! {
            impl MethodId {
                /// What the spec says of this id, if it defines it.
                pub const fn info(self) -> Option<&'static MethodInfo> {
                    match (self.class, self.method) {
                        #(#ids => Some(#paths::INFO),)*
                        _ => None,
                    }
                }
            }
        },
        quote! {
            impl core::fmt::Display for MethodId {
                fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                    match self.info() {
                        Some(info) => f.write_str(info.name),
                        None => write!(f, "{}.{}", self.class, self.method),
                    }
                }
            }
        },
        quote! {
            #[inline(always)]
            pub(crate) fn validate_properties(class: u16, reader: &mut Reader<'_>) -> Result<(), DecodeError> {
                match class {
                    #(#content_ids => classes::#content_modules::Properties::validate(reader),)*
                    #(#bare_ids => reader.flags(0).map(drop),)*
                    _ => Err(DecodeError::new(DecodeErrorKind::UnknownContentClass(class))),
                }
            }
        },
    ]
}
