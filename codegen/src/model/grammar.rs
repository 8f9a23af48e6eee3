//! Which elements and attributes a spec may have. A misspelt one would otherwise change the wire
//! format without a word.

use crate::error::Error;
use crate::parse::Element;

/// Each tag, with its children and its attributes.
const GRAMMAR: [(&str, &str, &str); 8] = [
    ("amqp", "constant domain class", "major minor revision port comment"),
    ("constant", "", "name value class label deprecated"),
    ("domain", "", "name type label deprecated"),
    ("class", "chassis field method", "name index handler label deprecated"),
    ("method", "chassis response field", "name index content synchronous label deprecated"),
    ("field", "", "name domain type reserved label deprecated secret newtype silences-reply"),
    ("chassis", "", "name implement"),
    ("response", "", "name"),
];

/// They may be anywhere, and what they hold is not checked.
const PROSE: [&str; 3] = ["doc", "rule", "assert"];

/// An unknown attribute is an error if it looks like a known one. Any other may be some tool's own.
pub(super) fn check(element: &Element, notes: &mut Vec<String>) -> Result<(), Error> {
    let Some((tag, children, attributes)) = GRAMMAR.iter().find(|(tag, ..)| *tag == element.tag)
    else {
        return Ok(());
    };
    let has = |list: &str, name: &str| list.split(' ').any(|known| known == name);
    let is_unknown = |name: &&String| {
        !has(attributes, name) && !name.starts_with("xmlns") && !name.contains(':')
    };
    for name in element.attributes.keys().filter(is_unknown) {
        let is_alike = |known: &&str| {
            strsim::damerau_levenshtein(known, &name.to_lowercase()) <= known.len().div_ceil(4)
        };
        let cause = format!("<{tag}> has no attribute `{name}`");
        match attributes.split(' ').find(is_alike) {
            Some(known) => return Err(element.error(format!("{cause}: is it `{known}`?"))),
            None => notes.push(element.error(format!("{cause}, so it is ignored")).to_string()),
        }
    }
    element.children.iter().try_for_each(|child| match child.tag.as_str() {
        name if has(children, name) => check(child, notes),
        name if PROSE.contains(&name) => Ok(()),
        // Some tool's own remark on a field or the like.
        name if children.is_empty() && GRAMMAR.iter().all(|(tag, ..)| *tag != name) => Ok(()),
        name => Err(child.error(format!("<{tag}> cannot hold <{name}>"))),
    })
}
