//! Plain constants, and reply codes with their scope.

use proc_macro2::TokenStream;
use quote::quote;

use super::{docs, ident, number};
use crate::model::{Constant, ConstantKind, Spec};

fn doc(constant: &Constant) -> TokenStream {
    docs::or(&constant.doc, &format!("`{}`", constant.name))
}

pub(super) fn plain(spec: &Spec) -> Vec<TokenStream> {
    let plain = spec.constants.iter().filter(|constant| constant.kind == ConstantKind::Plain);
    let items = plain.map(|constant| {
        let (doc, name, value) =
            (doc(constant), ident(&constant.name.shouty()), number(constant.value));
        let rust_type = ident(constant.rust_type());
        quote!(#doc pub const #name: #rust_type = #value;)
    });
    [docs::inner("", "The spec's constants, other than reply codes.")]
        .into_iter()
        .chain(items)
        .collect()
}

pub(super) fn reply_codes(spec: &Spec) -> Vec<TokenStream> {
    let codes: Vec<_> = spec.constants.iter().filter(|c| c.kind != ConstantKind::Plain).collect();
    let docs = codes.iter().map(|code| doc(code));
    let labels: Vec<_> = codes.iter().map(|code| code.name.shouty()).collect();
    let names: Vec<_> = labels.iter().map(|label| ident(label)).collect();
    let values = codes.iter().map(|code| number(code.value));
    let scopes = codes.iter().filter_map(|code| {
        let name = ident(&code.name.shouty());
        match code.kind {
            ConstantKind::ChannelError => Some(quote!(Self::#name => Some(Scope::Channel),)),
            ConstantKind::ConnectionError => Some(quote!(Self::#name => Some(Scope::Connection),)),
            ConstantKind::Plain | ConstantKind::Success => None,
        }
    });
    let serde = super::serde::derive();
    vec![
        quote! {
            /// Why a channel or connection closed, or a message came back. Any number is kept.
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
            #serde
            pub struct ReplyCode(pub u16);
        },
        quote! {
            /// What an error closes.
            #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
            pub enum Scope {
                /// One channel; the connection lives on.
                Channel,
                /// The connection and all its channels.
                Connection,
            }
        },
        quote! {
            impl ReplyCode {
                #(#docs pub const #names: Self = Self(#values);)*
                /// The code's name in upper case, if the spec defines it.
                pub const fn name(self) -> Option<&'static str> {
                    match self { #(Self::#names => Some(#labels),)* _ => None }
                }
                /// What the code closes, or `None` for success and unknown codes.
                pub const fn scope(self) -> Option<Scope> {
                    match self { #(#scopes)* _ => None }
                }
            }
        },
        quote! {
            impl core::fmt::Display for ReplyCode {
                fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                    match self.name() {
                        Some(name) => write!(f, "{} {name}", self.0),
                        None => self.0.fmt(f),
                    }
                }
            }
        },
    ]
}
