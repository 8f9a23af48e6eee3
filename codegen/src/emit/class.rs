//! One class's file: a struct for each method.

use proc_macro2::TokenStream;
use quote::quote;

use super::{docs, fields, generics, ident, number, properties, serde};
use crate::model::{Class, Direction, Method};

pub(super) fn file(class: &Class) -> Vec<TokenStream> {
    let id = number(class.id);
    let mut items = vec![
        docs::inner(&class.doc, &format!("Class `{}` ({}).", class.name, class.id)),
        quote! {
            use crate::generated::method::Method;
            #[allow(unused_imports)]
            use crate::{generated::{method::Request, reply_code::ReplyCode}, values::*};
            use crate::wire::*;
        },
        quote! {
            /// The number of this class on the wire.
            pub const CLASS_ID: u16 = #id;
        },
    ];
    items.extend(properties::items(class));
    for method in &class.methods {
        items.extend([definition(class, method), debug(method), display(class, method)]);
        items.extend([serde::shown(method), inherent(class, method)]);
        items.extend([encoder(class, method), conversion(class, method)]);
        items.extend(request(class, method));
    }
    items
}

pub(super) fn full_name(class: &Class, method: &Method) -> String {
    format!("{}.{}", class.name, method.name)
}

fn type_with(method: &Method, lifetime: &str) -> TokenStream {
    let (name, generics) = (ident(&method.name.camel()), generics(method.borrows(), lifetime));
    quote!(#name #generics)
}

fn definition(class: &Class, method: &Method) -> TokenStream {
    let sender = match method.direction {
        Direction::ToServer => "the client",
        Direction::ToClient => "the server",
        Direction::Both => "either peer",
    };
    let mut note =
        format!("`{}` ({}, {}), sent by {sender}.", full_name(class, method), class.id, method.id);
    if method.has_content {
        note.push_str(" A content header and a body follow it.");
    }
    let replies: Vec<_> =
        class.replies(method).map(|r| format!("[`{}`]", r.name.camel())).collect();
    if !replies.is_empty() {
        note.push_str(&format!(" The reply is {}.", replies.join(" or ")));
    }
    let doc = docs::outer(&method.doc, &note);
    let copy = (!method.borrows()).then(|| quote!(Copy,));
    let debug = (!method.has_secret()).then(|| quote!(Debug,));
    let fields: Vec<_> = method
        .visible_fields()
        .map(|field| {
            let doc = docs::or(&field.doc, &format!("The `{}` field.", field.name));
            let (name, rust_type) = (ident(&field.name.snake()), fields::rust_type(field));
            let serde = serde::for_field(field);
            quote!(#doc #serde pub #name: #rust_type)
        })
        .collect();
    let body = if fields.is_empty() { quote!(;) } else { quote!({ #(#fields),* }) };
    let (this, serde) = (type_with(method, "'a"), serde::for_struct(!fields.is_empty()));
    quote! {
        #doc
        #[derive(Clone, #copy #debug Default, PartialEq, Eq, Hash)]
        #serde
        pub struct #this #body
    }
}

fn debug(method: &Method) -> TokenStream {
    if !method.has_secret() {
        return quote!();
    }
    let (this, title) = (type_with(method, "'_"), method.name.camel());
    let fields = method.visible_fields().map(|field| {
        let (name, label) = (ident(&field.name.snake()), field.name.bare_snake());
        let value =
            if field.secret { quote!(format_args!("<hidden>")) } else { quote!(self.#name) };
        quote!(.field(#label, &#value))
    });
    quote! {
        impl core::fmt::Debug for #this {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(#title) #(#fields)* .finish()
            }
        }
    }
}

fn display(class: &Class, method: &Method) -> TokenStream {
    let (this, title) = (type_with(method, "'_"), full_name(class, method));
    let fields = method.visible_fields().map(|field| {
        let (name, label) = (ident(&field.name.snake()), field.name.bare_snake());
        if field.secret { quote!(.secret(#label)) } else { quote!(.field(#label, &self.#name)) }
    });
    quote! {
        impl core::fmt::Display for #this {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                crate::values::Line::new(f, #title) #(#fields)* .finish()
            }
        }
    }
}

fn inherent(class: &Class, method: &Method) -> TokenStream {
    let (this, generics) = (type_with(method, "'a"), generics(method.borrows(), "'a"));
    let (name, id) = (full_name(class, method), number(method.id));
    let (direction, has_content) = (ident(&format!("{:?}", method.direction)), method.has_content);
    let replies = method.replies.iter().map(|&id| number(id));
    let is_reply = class.methods.iter().any(|request| request.replies.contains(&method.id));
    let decode = fields::decode_all(&name, &method.fields);
    let mutable = (!method.fields.is_empty()).then(|| quote!(mut));
    let lifetime = if method.borrows() { quote!('a) } else { quote!('_) };
    let into_owned = method.borrows().then(|| {
        let (name, owned) = (ident(&method.name.camel()), type_with(method, "'static"));
        let fields = method.visible_fields().map(|field| {
            let name = ident(&field.name.snake());
            let call = field.wire_type.borrows().then(|| quote!(.into_owned()));
            quote!(#name: self.#name #call)
        });
        quote! {
            /// Copies what is borrowed, so that the method can outlive its input.
            pub fn into_owned(self) -> #owned {
                #name { #(#fields),* }
            }
        }
    });
    quote! {
        impl #generics #this {
            /// This method's id, name, direction and replies.
            pub const INFO: &'static MethodInfo = &MethodInfo {
                id: MethodId::new(CLASS_ID, #id),
                name: #name,
                direction: Direction::#direction,
                has_content: #has_content,
                is_reply: #is_reply,
                replies: &[#(MethodId::new(CLASS_ID, #replies)),*],
            };
            #into_owned
            #[inline(never)]
            pub(crate) fn decode<T>(
                #mutable reader: Reader<#lifetime>,
                wrap: impl FnOnce(Self) -> T,
            ) -> Result<T, DecodeError> {
                #decode
            }
        }
    }
}

fn encoder(class: &Class, method: &Method) -> TokenStream {
    let this = type_with(method, "'_");
    let encode = fields::encode_all(&full_name(class, method), &method.fields);
    let writer = ident(if method.fields.is_empty() { "_writer" } else { "writer" });
    let silencer = method.visible_fields().find(|field| field.silences_reply);
    let expects_reply = silencer.filter(|_| !method.replies.is_empty()).map(|field| {
        let name = ident(&field.name.snake());
        quote!(fn expects_reply(&self) -> bool { !self.#name })
    });
    quote! {
        impl AnyMethod for #this {
            #[inline]
            fn info(&self) -> &'static MethodInfo {
                Self::INFO
            }
            #expects_reply
            #[inline(always)]
            fn write(&self, #writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
                #encode
            }
        }
    }
}

fn conversion(class: &Class, method: &Method) -> TokenStream {
    let (this, generics) = (type_with(method, "'a"), generics(method.borrows(), "'a"));
    let target = if method.borrows() { quote!(Method<'a>) } else { quote!(Method<'_>) };
    let variant = ident(&class.name.variant(&method.name));
    quote! {
        impl #generics From<#this> for #target {
            fn from(method: #this) -> Self {
                Self::#variant(method)
            }
        }
    }
}

fn request(class: &Class, method: &Method) -> Vec<TokenStream> {
    let replies: Vec<&Method> = class.replies(method).collect();
    let variant = |reply: &Method| ident(&class.name.variant(&reply.name));
    let (definition, reply_type, arms) = match replies[..] {
        [] => return Vec::new(),
        [reply] => {
            let variant = variant(reply);
            (quote!(), type_with(reply, "'static"), quote!(Method::#variant(reply) => Some(reply),))
        }
        _ => {
            let name = ident(&method.name.reply_enum());
            let doc = docs::outer("", &format!("The replies to [`{}`].", method.name.camel()));
            let names: Vec<_> = replies.iter().map(|reply| ident(&reply.name.camel())).collect();
            let docs =
                replies.iter().map(|r| docs::outer("", &format!("`{}`", full_name(class, r))));
            let types = replies.iter().map(|reply| type_with(reply, "'static"));
            let variants = replies.iter().map(|reply| variant(reply));
            let definition = quote! {
                #doc
                #[derive(Clone, Debug, PartialEq, Eq, Hash)]
                pub enum #name { #(#docs #names(#types)),* }
            };
            (
                definition,
                quote!(#name),
                quote!(#(Method::#variants(reply) => Some(#name::#names(reply)),)*),
            )
        }
    };
    let this = type_with(method, "'_");
    let implementation = quote! {
        impl Request for #this {
            type Reply = #reply_type;
            fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
                match method { #arms _ => None }
            }
        }
    };
    vec![definition, implementation]
}
