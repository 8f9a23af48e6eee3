//! Merges a vendor's extension file into a spec's element tree. What clashes is found later, as any
//! duplicate is.

use heck::ToKebabCase;

use crate::error::Error;
use crate::parse::Element;

pub(crate) fn extend(spec: &mut Element, extension: Element) -> Result<(), Error> {
    if !["amqp", "extension"].contains(&extension.tag.as_str()) {
        let cause = format!("the root is <{}>, and an extension's is <extension>", extension.tag);
        return Err(extension.error(cause));
    }
    for addition in extension.children {
        match namesake(spec, &addition).filter(|_| addition.tag == "class") {
            Some(class) => extend_class(class, addition)?,
            None => spec.children.push(addition),
        }
    }
    Ok(())
}

fn extend_class(class: &mut Element, addition: Element) -> Result<(), Error> {
    if addition.get("index").is_some_and(|index| Some(index) != class.get("index")) {
        let has = class.get("index").map_or("no index".into(), |it| format!("the index {it}"));
        let place = class.place.seen_from(&addition.place);
        return Err(addition.error(format!("this class has {has} {place}")));
    }
    for child in addition.children {
        // A method with no index stands for the one that the spec has.
        let adds_to_a_method = child.tag == "method" && child.get("index").is_none();
        match namesake(class, &child).filter(|_| adds_to_a_method) {
            Some(method) => {
                if let Some(attribute) = child.attributes.keys().find(|name| *name != "name") {
                    let cause = format!(
                        "a method with no index only gets fields, and cannot set `{attribute}`"
                    );
                    return Err(child.error(cause));
                }
                method.children.extend(child.children);
            }
            None => class.children.push(child),
        }
    }
    Ok(())
}

fn namesake<'a>(parent: &'a mut Element, of: &Element) -> Option<&'a mut Element> {
    let name = |element: &Element| element.get("name").map(ToKebabCase::to_kebab_case);
    parent.children.iter_mut().find(|child| child.tag == of.tag && name(child) == name(of))
}
