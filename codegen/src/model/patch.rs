//! The entries of corrections.xml and annotations.xml, as edits to a spec's element tree.

use heck::ToKebabCase;

use crate::error::{Error, Place};
use crate::parse::Element;

#[derive(Debug)]
pub(crate) struct Patch {
    class: Option<String>,
    method: Option<String>,
    field: Option<String>,
    edit: Edit,
    place: Place,
}

#[derive(Debug)]
enum Edit {
    Attribute(&'static str, String),
    Receiver(String),
    Response(String),
}

impl Patch {
    pub fn read(entry: &Element) -> Result<Self, Error> {
        let value = |attribute| entry.require(attribute).map(str::to_owned);
        let (target, edit) = match entry.tag.as_str() {
            "rename" => ("field", Edit::Attribute("name", value("to")?)),
            "newtype" => ("field", Edit::Attribute("newtype", value("is")?)),
            "secret" => ("field", Edit::Attribute("secret", "1".into())),
            "silences-reply" => ("field", Edit::Attribute("silences-reply", "1".into())),
            "receiver" => ("method", Edit::Receiver(value("is")?)),
            "response" => ("method", Edit::Response(value("is")?)),
            other => return Err(entry.error(format!("unknown entry <{other}>"))),
        };
        entry.require(target)?;
        let [class, method, field] = ["class", "method", "field"].map(|key| value(key).ok());
        Ok(Self { class, method, field, edit, place: entry.place.clone() })
    }

    /// Adds a note wherever it overrides what the spec says.
    pub fn apply(&self, root: &mut Element, notes: &mut Vec<String>) {
        for class in select(root, "class", self.class.as_deref()) {
            if let Edit::Response(reply) = &self.edit
                && select(class, "method", Some(reply)).next().is_none()
            {
                continue;
            }
            if self.method.is_none() {
                self.edit_within(class, notes);
            }
            select(class, "method", self.method.as_deref())
                .for_each(|m| self.edit_within(m, notes));
        }
    }

    fn edit_within(&self, parent: &mut Element, notes: &mut Vec<String>) {
        let mut note = |at: &Place, what: String| {
            let cause =
                format!("the correction {} overrides this: {what}", self.place.seen_from(at));
            notes.push(at.error(cause).to_string());
        };
        let (tag, name) = match &self.edit {
            Edit::Attribute(attribute, value) => {
                return select(parent, "field", self.field.as_deref()).for_each(|field| {
                    if field.get(attribute).is_some_and(|old| old != value) {
                        note(&field.place, format!("the field's {attribute} is `{value}`"));
                    }
                    field.set(attribute, value);
                });
            }
            Edit::Receiver(name) => ("chassis", name),
            Edit::Response(_) if parent.all("response").next().is_some() => return,
            Edit::Response(name) => ("response", name),
        };
        let old = parent.all(tag).map(|old| old.get("name").unwrap_or_default().to_lowercase());
        if !old.eq([name.clone()]) {
            note(&parent.place, format!("the method's {tag} is `{name}`"));
        }
        let mut child =
            Element { tag: tag.to_owned(), place: parent.place.clone(), ..Element::default() };
        child.set("name", name);
        parent.children.retain(|old| old.tag != tag);
        parent.children.push(child);
    }
}

fn select<'a>(
    parent: &'a mut Element,
    tag: &'a str,
    name: Option<&'a str>,
) -> impl Iterator<Item = &'a mut Element> {
    parent.children.iter_mut().filter(move |child| {
        let own = child.get("name").unwrap_or_default();
        child.tag == tag && name.is_none_or(|name| own.to_kebab_case() == name.to_kebab_case())
    })
}
