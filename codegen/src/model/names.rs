//! Spec names, their Rust spellings, and the collisions between those.

use std::collections::HashMap;
use std::fmt;

use heck::{ToKebabCase, ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};

use crate::error::{Error, Place};
use crate::parse::Element;

const MAX_NAME_BYTES: usize = 100;

/// Modules and crates that a class module would clash with at the root of amqp-protocol.
pub(super) const TAKEN_MODULES: &str = "alloc bytes constants core framing generated values wire";

/// Names that the generated class files use unqualified.
pub(super) const TAKEN_TYPES: &str = "\
    AnyMethod AnyProperties Buffer ByteStr DecodeError DecodeErrorKind Default DeliveryMode \
    Direction EncodeError EncodedProperties Err FieldTable Flags FnOnce From Into Method MethodId \
    MethodInfo None Ok Option Properties Reader ReplyCode Request Result Sink Some T Timestamp \
    TryFrom Writer";

const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum \
    extern false final fn for gen if impl in let loop macro match move mut override priv pub ref \
    return static struct trait true try type typeof unsafe unsized use virtual where while yield";

/// A name in the spec's own form: lower case, words joined by hyphens.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Name(String);

impl Name {
    pub(super) fn read(element: &Element, attribute: &str) -> Result<Self, Error> {
        let text = element.require(attribute)?;
        let valid = text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.len() <= MAX_NAME_BYTES
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_ ".contains(c));
        if !valid {
            return Err(element.error(format!(
                "`{text}` is not a name: use up to {MAX_NAME_BYTES} ASCII letters, digits and \
                 hyphens, starting with a letter"
            )));
        }
        Ok(Self(text.to_kebab_case()))
    }

    /// For a field or a module.
    pub fn snake(&self) -> String {
        let name = self.bare_snake();
        match name.as_str() {
            // The first three cannot be raw identifiers, and `mod.rs` is not free as a file.
            "crate" | "self" | "super" | "mod" => name + "_",
            _ if KEYWORDS.split_whitespace().any(|keyword| keyword == name) => format!("r#{name}"),
            _ => name,
        }
    }

    /// For use inside a longer identifier.
    pub fn bare_snake(&self) -> String {
        self.0.to_snake_case()
    }

    pub fn camel(&self) -> String {
        match self.0.to_upper_camel_case() {
            name if name == "Self" => name + "_",
            name => name,
        }
    }

    pub fn shouty(&self) -> String {
        self.0.to_shouty_snake_case()
    }

    /// This class's method, as a variant of the `Method` enum.
    pub fn variant(&self, method: &Name) -> String {
        format!("{self}-{method}").to_upper_camel_case()
    }

    /// The enum of this request's replies, if it has several.
    pub fn reply_enum(&self) -> String {
        format!("{self}-reply").to_upper_camel_case()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Things that must be unique together, each with the place that claimed it.
#[derive(Default)]
pub(super) struct Scope(HashMap<String, Option<Place>>);

impl Scope {
    pub fn without(taken: &str) -> Self {
        Self(taken.split_whitespace().map(|name| (name.to_owned(), None)).collect())
    }

    pub fn claim_name(&mut self, rust: String, by: &Element) -> Result<(), Error> {
        let problem = format!("the name collides in Rust: `{rust}`");
        self.claim(rust, by, &problem)
    }

    pub fn claim_id(&mut self, id: u32, by: &Element) -> Result<(), Error> {
        self.claim(id.to_string(), by, &format!("duplicate {} id: {id}", by.tag))
    }

    pub fn claim(&mut self, key: String, by: &Element, problem: &str) -> Result<(), Error> {
        match self.0.insert(key, Some(by.place.clone())) {
            None => Ok(()),
            Some(Some(first)) => {
                Err(by.error(format!("{problem} is already used {}", first.seen_from(&by.place))))
            }
            Some(None) => Err(by.error(format!("{problem} is used by amqp-protocol itself"))),
        }
    }
}
