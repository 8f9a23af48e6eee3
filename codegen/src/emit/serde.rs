//! What amqp-protocol's `serde` feature adds to the generated types.

use proc_macro2::{Literal, TokenStream};
use quote::quote;

use super::class::full_name;
use super::{generics, ident, number};
use crate::model::{Field, Method, Spec};

pub(super) fn derive() -> TokenStream {
    quote!(#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))])
}

/// A field that is missing takes its default, and a misspelt one is refused.
pub(super) fn for_struct(has_fields: bool) -> TokenStream {
    let derive = derive();
    let options = has_fields
        .then(|| quote!(#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]));
    quote!(#derive #options)
}

pub(super) fn for_field(field: &Field) -> Option<TokenStream> {
    field.secret.then(|| {
        quote!(#[cfg_attr(feature = "serde", serde(serialize_with = "hidden", deserialize_with = "or_default"))])
    })
}

/// The attributes of a `Properties` struct, and its `Serialize`. That is not derived, since only a
/// format that names its fields can leave out the absent ones.
pub(super) fn for_properties(all: &[Field], generics: &TokenStream) -> (TokenStream, TokenStream) {
    let derive = quote! {
        #[cfg_attr(feature = "serde", derive(::serde::Deserialize), serde(default, deny_unknown_fields))]
    };
    let values: Vec<_> = (all.iter().map(|field| (field.secret, ident(&field.name.snake()))))
        .map(|(is_secret, name)| if is_secret { quote!(None::<()>) } else { quote!(self.#name) })
        .collect();
    let labels = all.iter().map(|field| field.name.snake().replace("r#", ""));
    let serialize = quote! {
        #[cfg(feature = "serde")]
        impl ::serde::Serialize for Properties #generics {
            fn serialize<T: ::serde::Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
                use ::serde::ser::SerializeStruct as _;
                let all = !serializer.is_human_readable();
                let count = [#(#values.is_some()),*].iter().filter(|is_set| all || **is_set).count();
                let mut fields = serializer.serialize_struct("Properties", count)?;
                #(if all || #values.is_some() { fields.serialize_field(#labels, &#values)?; })*
                fields.end()
            }
        }
    };
    (derive, serialize)
}

pub(super) fn renamed(name: &str) -> TokenStream {
    quote!(#[cfg_attr(feature = "serde", serde(rename = #name))])
}

/// Writes a method's struct with its secrets, in the shape that the derived code reads.
pub(super) fn shown(method: &Method) -> TokenStream {
    if !method.has_secret() {
        return quote!();
    }
    let (name, generics) = (ident(&method.name.camel()), generics(method.borrows(), "'_"));
    let (title, count) =
        (method.name.camel(), Literal::usize_unsuffixed(method.visible_fields().count()));
    let fields = method.visible_fields().map(|field| {
        let (name, label) = (ident(&field.name.snake()), field.name.snake().replace("r#", ""));
        let value = if field.secret { quote!(Some(&self.0.#name)) } else { quote!(self.0.#name) };
        quote!(fields.serialize_field(#label, &#value)?;)
    });
    quote! {
        #[cfg(feature = "serde")]
        impl ::serde::Serialize for crate::values::Shown<'_, #name #generics> {
            fn serialize<T: ::serde::Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
                use ::serde::ser::SerializeStruct as _;
                let mut fields = serializer.serialize_struct(#title, #count)?;
                #(#fields)*
                fields.end()
            }
        }
    }
}

pub(super) fn with_secrets(spec: &Spec) -> TokenStream {
    let secretive = spec.methods().zip(0u32..).filter(|((_, method), _)| method.has_secret());
    let arms = secretive.map(|((class, method), index)| {
        let (variant, name, index) = (ident(&class.name.variant(&method.name)), full_name(class, method), number(index));
        quote!(Self::#variant(m) => serializer.serialize_newtype_variant("Method", #index, #name, &crate::values::Shown(m)),)
    });
    quote! {
        #[cfg(feature = "serde")]
        impl Method<'_> {
            pub(crate) fn serialize_with_secrets<S: ::serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                match self { #(#arms)* _ => ::serde::Serialize::serialize(self, serializer) }
            }
        }
    }
}
