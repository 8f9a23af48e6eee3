//! Stage three: the model becomes source files.

mod class;
mod constants;
mod docs;
mod fields;
mod index;
mod properties;
mod serde;

use proc_macro2::{Ident, Literal, Span, TokenStream};
use quote::quote;

use crate::error::Error;
use crate::model::Spec;
use crate::output::Output;

const BANNER: &str = "// Generated from the XML spec by `cargo xtask regen`. Do not edit.\n";

/// Renders the whole of amqp-protocol's `generated` folder.
pub fn emit(spec: &Spec) -> Result<Output, Error> {
    let modules = spec.classes.iter().map(|class| ident(&class.name.snake()));
    let root = quote! {
        pub mod classes;
        pub mod constants;
        pub mod method;
        pub mod reply_code;
    };
    let mut files = vec![
        ("mod.rs".to_owned(), vec![root]),
        ("classes/mod.rs".to_owned(), vec![quote!(#(pub mod #modules;)*)]),
        ("constants.rs".to_owned(), constants::plain(spec)),
        ("reply_code.rs".to_owned(), constants::reply_codes(spec)),
        ("method.rs".to_owned(), index::file(spec)),
    ];
    for class in &spec.classes {
        let path = format!("classes/{}.rs", class.name.snake().trim_start_matches("r#"));
        files.push((path, class::file(class)));
    }
    let rendered = files.into_iter().map(|(path, items)| Ok((path, render(items)?)));
    rendered.collect::<Result<_, _>>().map(Output)
}

/// Prints each group of tokens on its own, since prettyplease leaves no blank lines.
fn render(groups: Vec<TokenStream>) -> Result<String, Error> {
    let mut text = BANNER.to_owned();
    for tokens in groups.into_iter().filter(|tokens| !tokens.is_empty()) {
        let file = syn::parse2(tokens)
            .map_err(|e| Error::new(format!("the generator wrote invalid Rust: {e}")))?;
        text.push('\n');
        text.push_str(&prettyplease::unparse(&file));
    }
    Ok(text)
}

fn ident(name: &str) -> Ident {
    match name.strip_prefix("r#") {
        Some(keyword) => Ident::new_raw(keyword, Span::call_site()),
        None => Ident::new(name, Span::call_site()),
    }
}

fn number(value: impl Into<u32>) -> Literal {
    Literal::u32_unsuffixed(value.into())
}

/// The generics of a type that may borrow: `<'a>`, `<'_>` or `<'static>`, or nothing.
fn generics(borrows: bool, lifetime: &str) -> TokenStream {
    let lifetime = syn::Lifetime::new(lifetime, Span::call_site());
    if borrows { quote!(<#lifetime>) } else { quote!() }
}
