//! Stage two: the element tree becomes a model in which every reference is resolved and every
//! name is valid Rust, so that emitting cannot fail on the spec's account.

mod extend;
mod grammar;
mod names;
mod patch;
mod resolve;

pub(crate) use extend::extend;
pub(crate) use names::Name;
pub(crate) use patch::Patch;
pub(crate) use resolve::resolve;

use crate::error::Place;

/// A validated spec.
#[derive(Debug)]
pub struct Spec {
    pub(crate) constants: Vec<Constant>,
    pub(crate) classes: Vec<Class>,
    pub(crate) place: Place,
    warning: Option<String>,
    notes: Vec<String>,
}

impl Spec {
    /// What had to be assumed to read the file, if anything.
    pub fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }

    /// Where a correction has overridden the spec, and what had to be assumed of its extensions.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub(crate) fn methods(&self) -> impl Iterator<Item = (&Class, &Method)> {
        self.classes
            .iter()
            .flat_map(|class| class.methods.iter().map(move |method| (class, method)))
    }

    /// How much the spec defines, in words.
    pub fn summary(&self) -> String {
        let methods: usize = self.classes.iter().map(|class| class.methods.len()).sum();
        let properties: usize = self.classes.iter().map(|class| class.properties.len()).sum();
        let (classes, constants) = (self.classes.len(), self.constants.len());
        format!(
            "{classes} classes, {methods} methods, {properties} properties, {constants} constants"
        )
    }
}

#[derive(Debug)]
pub(crate) struct Constant {
    pub name: Name,
    pub doc: String,
    pub value: u32,
    pub kind: ConstantKind,
}

impl Constant {
    pub fn rust_type(&self) -> &'static str {
        match self.kind {
            ConstantKind::Plain if self.value <= 255 => "u8",
            ConstantKind::Plain => "u32",
            _ => "ReplyCode",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ConstantKind {
    Plain,
    Success,
    ChannelError,
    ConnectionError,
}

#[derive(Debug)]
pub(crate) struct Class {
    pub name: Name,
    pub doc: String,
    pub id: u16,
    pub properties: Vec<Field>,
    pub methods: Vec<Method>,
}

impl Class {
    pub fn replies<'a>(&'a self, request: &'a Method) -> impl Iterator<Item = &'a Method> {
        request.replies.iter().filter_map(|&id| self.methods.iter().find(|method| method.id == id))
    }
}

#[derive(Debug)]
pub(crate) struct Method {
    pub name: Name,
    pub doc: String,
    pub id: u16,
    pub direction: Direction,
    pub has_content: bool,
    pub replies: Vec<u16>,
    pub fields: Vec<Field>,
}

impl Method {
    pub fn visible_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| !field.reserved)
    }

    pub fn has_secret(&self) -> bool {
        self.visible_fields().any(|field| field.secret)
    }

    pub fn rust_fields(&self) -> Vec<impl PartialEq> {
        self.visible_fields().map(Field::rust).collect()
    }

    pub fn borrows(&self) -> bool {
        self.visible_fields().any(|field| field.wire_type.borrows())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Direction {
    ToServer,
    ToClient,
    Both,
}

#[derive(Debug)]
pub(crate) struct Field {
    pub name: Name,
    pub doc: String,
    pub wire_type: WireType,
    pub newtype: Option<&'static str>,
    pub reserved: bool,
    pub secret: bool,
    pub silences_reply: bool,
}

impl Field {
    /// All that a program sees of it.
    pub fn rust(&self) -> impl PartialEq {
        let rust_type =
            if self.wire_type == WireType::LongStr { WireType::ShortStr } else { self.wire_type };
        (&self.name, rust_type, self.newtype, self.reserved)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WireType {
    Bit,
    Octet,
    Short,
    Long,
    LongLong,
    ShortStr,
    LongStr,
    Timestamp,
    Table,
}

impl WireType {
    const ALL: [Self; 9] = [
        Self::Bit,
        Self::Octet,
        Self::Short,
        Self::Long,
        Self::LongLong,
        Self::ShortStr,
        Self::LongStr,
        Self::Timestamp,
        Self::Table,
    ];

    /// The spec's name for the type, which also names its reader and writer in amqp-protocol.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn borrows(self) -> bool {
        matches!(self, Self::ShortStr | Self::LongStr | Self::Table)
    }
}
