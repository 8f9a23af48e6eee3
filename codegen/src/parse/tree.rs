//! XML text to elements.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::error::{Error, Place};

const MAX_DEPTH: usize = 32;

#[derive(Debug, Default)]
pub(crate) struct Element {
    pub tag: String,
    pub place: Place,
    pub attributes: BTreeMap<String, String>,
    pub children: Vec<Element>,
    /// Direct text only: a rule's text is not its method's.
    pub text: String,
}

impl Element {
    pub fn get(&self, attribute: &str) -> Option<&str> {
        self.attributes.get(attribute).map(String::as_str)
    }

    pub fn require(&self, attribute: &str) -> Result<&str, Error> {
        self.get(attribute)
            .ok_or_else(|| self.error(format!("<{}> has no `{attribute}` attribute", self.tag)))
    }

    pub fn set(&mut self, attribute: &str, value: &str) {
        self.attributes.insert(attribute.to_owned(), value.to_owned());
    }

    pub fn all<'a>(&'a self, tag: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.tag == tag)
    }

    pub fn error(&self, cause: impl Display) -> Error {
        self.place.error(cause)
    }
}

pub(super) fn parse(text: &str, file: Option<Arc<Path>>) -> Result<Element, Error> {
    let line_ends: Vec<u64> = text.match_indices('\n').map(|(at, _)| at as u64).collect();
    let line_at = |offset: u64| line_ends.partition_point(|&end| end < offset) + 1;
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut open: Vec<Element> = Vec::new();
    let mut root = None;
    loop {
        let line = line_at(reader.buffer_position());
        let event =
            reader.read_event().map_err(|e| malformed(line_at(reader.error_position()), e))?;
        let content = match event {
            Event::Start(_) if root.is_some() => return Err(malformed(line, "a second root")),
            Event::Start(_) if open.len() == MAX_DEPTH => {
                return Err(Error::at(line, format!("elements nest over {MAX_DEPTH} deep")));
            }
            Event::Start(start) => {
                open.push(element(&start, Place { file: file.clone(), line })?);
                continue;
            }
            Event::End(_) => {
                let closed = open.pop();
                match open.last_mut() {
                    Some(parent) => parent.children.extend(closed),
                    None => root = closed,
                }
                continue;
            }
            Event::Text(text) => text.into_inner().into_owned(),
            Event::CData(text) => text.into_inner().into_owned(),
            Event::GeneralRef(name) => unescape(&format!("&{};", name.into_inner()))
                .map_err(|e| malformed(line, e))?
                .into_owned(),
            Event::Eof => match open.last() {
                Some(last) => {
                    return Err(malformed(last.place.line, format!("<{}> never ends", last.tag)));
                }
                None => return root.ok_or_else(|| malformed(line, "there is no root element")),
            },
            _ => continue,
        };
        match open.last_mut() {
            Some(parent) => parent.text.push_str(&content),
            None if content.chars().all(|c| c.is_whitespace() || "\u{feff}\u{1a}".contains(c)) => {}
            None => return Err(malformed(line, "text outside the root element")),
        }
    }
}

fn element(start: &BytesStart<'_>, place: Place) -> Result<Element, Error> {
    let line = place.line;
    let mut element = Element { tag: start.name().0.to_owned(), place, ..Element::default() };
    for attribute in start.attributes() {
        let attribute = attribute.map_err(|e| malformed(line, e))?;
        let value =
            attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|e| malformed(line, e))?;
        element.set(attribute.key.0, value.trim());
    }
    Ok(element)
}

fn malformed(line: usize, cause: impl Display) -> Error {
    Error::at(line, format!("malformed XML: {cause}"))
}
