//! Checks an element tree and builds the model from it.

use std::collections::HashMap;

use super::grammar;
use super::names::{Scope, TAKEN_MODULES, TAKEN_TYPES};
use super::{Class, Constant, ConstantKind, Direction, Field, Method, Name, Spec, WireType};
use crate::error::Error;
use crate::parse::{Document, Element};

/// One word of flags; the sixteenth bit would announce another word.
const MAX_PROPERTIES: usize = 15;
const NEWTYPES: [(&str, WireType); 2] =
    [("ReplyCode", WireType::Short), ("DeliveryMode", WireType::Octet)];

type Domains = HashMap<Name, WireType>;

pub(crate) fn resolve(document: &Document, mut notes: Vec<String>) -> Result<Spec, Error> {
    let root = &document.root;
    check_version(root)?;
    grammar::check(root, &mut notes)?;
    let domains = domains(root)?;
    let (mut ids, mut modules) = (Scope::default(), Scope::without(TAKEN_MODULES));
    let mut variants = Scope::default();
    let mut classes = Vec::new();
    for element in root.all("class") {
        let class = class(element, &domains, &mut variants)?;
        ids.claim_id(class.id.into(), element)?;
        modules.claim_name(class.name.snake(), element)?;
        classes.push(class);
    }
    if classes.is_empty() {
        return Err(root.error("the spec defines no class"));
    }
    classes.sort_by_key(|class| class.id);
    let (place, warning) = (root.place.clone(), document.warning.clone());
    Ok(Spec { constants: constants(root)?, classes, place, warning, notes })
}

fn check_version(root: &Element) -> Result<(), Error> {
    if root.tag == "extension" {
        return Err(root.error("this is an extension: put it in spec/extensions"));
    }
    if root.tag != "amqp" {
        return Err(root.error(format!("the root is <{}>, and a spec's is <amqp>", root.tag)));
    }
    let found = match ["major", "minor", "revision"].map(|key| root.get(key)) {
        // Qpid's copy writes the revision into the minor version.
        [Some("0"), Some("9"), Some("1")] | [Some("0"), Some("91"), None] => return Ok(()),
        [None, None, None] if root.get("name").is_some() => "an AMQP 1.0 file".to_owned(),
        [None, None, None] => "a file with no `major`, `minor` and `revision`".to_owned(),
        parts => format!("AMQP {}", parts.into_iter().flatten().collect::<Vec<_>>().join("-")),
    };
    Err(root.error(format!("this is {found}, and only AMQP 0-9-1 is supported")))
}

fn constants(root: &Element) -> Result<Vec<Constant>, Error> {
    let (mut names, mut codes) = (Scope::default(), Scope::default());
    let mut constants = Vec::new();
    for element in root.all("constant") {
        let name = Name::read(element, "name")?;
        let is_success = name.to_string().starts_with("reply-")
            && number(element, "value", u32::MAX).is_ok_and(|code| (200..300).contains(&code));
        let kind = match element.get("class") {
            Some("soft-error") => ConstantKind::ChannelError,
            Some("hard-error") => ConstantKind::ConnectionError,
            Some("success") => ConstantKind::Success,
            Some(other) => return Err(element.error(format!("unknown constant class `{other}`"))),
            None if is_success => ConstantKind::Success,
            None => ConstantKind::Plain,
        };
        names.claim_name(name.shouty(), element)?;
        let max = if kind == ConstantKind::Plain { u32::MAX } else { u16::MAX.into() };
        let value = number(element, "value", max)?;
        if kind != ConstantKind::Plain {
            codes.claim_id(value, element)?;
        }
        constants.push(Constant { name, doc: doc(element)?, value, kind });
    }
    Ok(constants)
}

fn domains(root: &Element) -> Result<Domains, Error> {
    let (mut domains, mut names) = (Domains::new(), Scope::default());
    for element in root.all("domain") {
        let name = Name::read(element, "name")?;
        names.claim(name.to_string(), element, &format!("duplicate domain: `{name}`"))?;
        domains.insert(name, wire_type(element)?);
    }
    Ok(domains)
}

fn class(element: &Element, domains: &Domains, variants: &mut Scope) -> Result<Class, Error> {
    let name = Name::read(element, "name")?;
    let mut known = HashMap::new();
    let (mut ids, mut types) = (Scope::default(), Scope::without(TAKEN_TYPES));
    for child in element.all("method") {
        let (method, id) = (Name::read(child, "name")?, index(child)?);
        ids.claim_id(id.into(), child)?;
        types.claim_name(method.camel(), child)?;
        if child.all("response").count() > 1 {
            types.claim_name(method.reply_enum(), child)?;
        }
        variants.claim_name(name.variant(&method), child)?;
        known.insert(method, id);
    }
    let mut methods: Vec<Method> =
        element.all("method").map(|m| method(m, domains, &known)).collect::<Result<_, _>>()?;
    if methods.is_empty() {
        return Err(element.error(format!("class `{name}` has no method")));
    }
    for (request, element) in methods.iter().zip(element.all("method")) {
        let mut replies = methods.iter().filter(|reply| request.replies.contains(&reply.id));
        let is_same_side = |reply: &&Method| {
            reply.direction == request.direction && reply.direction != Direction::Both
        };
        if let Some(reply) = replies.find(is_same_side) {
            let cause = format!(
                "`{}` and its response `{}` are sent by the same side",
                request.name, reply.name
            );
            return Err(element.error(format!("{cause}: a <chassis> names the side that receives")));
        }
        if request.has_content && name.to_string() == "connection" {
            return Err(element.error("a method of the connection cannot have content"));
        }
    }
    methods.sort_by_key(|method| method.id);
    let properties = properties(element, domains)?;
    Ok(Class { name, doc: doc(element)?, id: index(element)?, properties, methods })
}

fn properties(class: &Element, domains: &Domains) -> Result<Vec<Field>, Error> {
    let mut properties = fields(class, domains)?;
    for (at, (property, element)) in properties.iter_mut().zip(class.all("field")).enumerate() {
        if at == MAX_PROPERTIES {
            return Err(element.error(format!("a class can have {MAX_PROPERTIES} properties")));
        }
        if property.wire_type == WireType::Bit {
            return Err(element.error("a property cannot be a bit"));
        }
        // A property can always arrive, and must be forwarded.
        property.reserved = false;
    }
    Ok(properties)
}

fn method(
    element: &Element,
    domains: &Domains,
    known: &HashMap<Name, u16>,
) -> Result<Method, Error> {
    let mut replies = Vec::new();
    for response in element.all("response") {
        let name = Name::read(response, "name")?;
        match known.get(&name) {
            None => {
                return Err(response.error(format!("response `{name}` is no method of this class")));
            }
            Some(id) if replies.contains(id) => {
                return Err(response.error(format!("duplicate response `{name}`")));
            }
            Some(&id) => replies.push(id),
        }
    }
    Ok(Method {
        name: Name::read(element, "name")?,
        doc: doc(element)?,
        id: index(element)?,
        direction: direction(element)?,
        has_content: flag(element, "content")?,
        replies,
        fields: fields(element, domains)?,
    })
}

fn direction(method: &Element) -> Result<Direction, Error> {
    let mut direction = None;
    for chassis in method.all("chassis") {
        let this = match chassis.require("name")?.to_lowercase().as_str() {
            "server" => Direction::ToServer,
            "client" => Direction::ToClient,
            other => {
                return Err(chassis.error(format!("chassis `{other}` is not client or server")));
            }
        };
        direction = Some(if direction.is_none_or(|d| d == this) { this } else { Direction::Both });
    }
    direction.ok_or_else(|| method.error("the method has no <chassis> to say who receives it"))
}

fn fields(parent: &Element, domains: &Domains) -> Result<Vec<Field>, Error> {
    let mut names = Scope::default();
    let read = |element: &Element| {
        let name = Name::read(element, "name")?;
        names.claim_name(name.snake(), element)?;
        let wire_type = match element.get("domain") {
            None => wire_type(element)?,
            Some(text) => *domains
                .get(&Name::read(element, "domain")?)
                .ok_or_else(|| element.error(format!("unknown domain `{text}`")))?,
        };
        if element.get("type").is_some() && self::wire_type(element)? != wire_type {
            let cause = format!("the type contradicts the domain, which is a {}", wire_type.name());
            return Err(element.error(cause));
        }
        let newtype = element.get("newtype").map(|wanted| {
            let found = NEWTYPES.iter().find(|(name, _)| *name == wanted);
            found.ok_or_else(|| element.error(format!("unknown newtype `{wanted}`")))
        });
        Ok(Field {
            name,
            doc: doc(element)?,
            wire_type,
            // Annotations go by name, so they pass over a namesake of another type.
            newtype: newtype.transpose()?.filter(|(_, t)| *t == wire_type).map(|(name, _)| *name),
            silences_reply: flag(element, "silences-reply")? && wire_type == WireType::Bit,
            reserved: flag(element, "reserved")?,
            secret: flag(element, "secret")?,
        })
    };
    parent.all("field").map(read).collect()
}

fn wire_type(element: &Element) -> Result<WireType, Error> {
    let name = element.require("type")?;
    let found = WireType::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name));
    found.ok_or_else(|| element.error(format!("unknown type `{name}`")))
}

fn index(element: &Element) -> Result<u16, Error> {
    number(element, "index", u16::MAX.into()).map(|id| id as u16)
}

fn number(element: &Element, attribute: &str, max: u32) -> Result<u32, Error> {
    let text = element.require(attribute)?;
    let number = text.parse().ok().filter(|&number| number <= max);
    number.ok_or_else(|| {
        element.error(format!("{attribute} `{text}` is not a number from 0 to {max}"))
    })
}

fn flag(element: &Element, attribute: &str) -> Result<bool, Error> {
    match element.get(attribute).map(str::to_lowercase).as_deref() {
        None | Some("0" | "false") => Ok(false),
        Some("1" | "true") => Ok(true),
        Some(other) => Err(element.error(format!("{attribute} `{other}` is not 0 or 1"))),
    }
}

/// The untyped doc children, else bare text, else the label. Stripped specs have none.
fn doc(element: &Element) -> Result<String, Error> {
    let docs = element.all("doc").filter(|doc| doc.get("type").is_none());
    let docs = docs.map(|doc| doc.text.as_str()).collect::<Vec<_>>().join("\n\n");
    let candidates = [&docs, &element.text, element.get("label").unwrap_or_default()];
    let text = candidates.into_iter().find(|text| !text.trim().is_empty()).unwrap_or_default();
    let warning = if flag(element, "deprecated")? {
        "\n\nDeprecated: the spec advises against it."
    } else {
        ""
    };
    Ok(format!("{text}{warning}"))
}
