//! What two specs disagree on that a peer could notice. Names and docs are not on the wire.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Field, Spec};

/// Lists the differences on the wire between two specs, one per line.
pub fn diff(a: &Spec, b: &Spec) -> Vec<String> {
    let mut lines = Vec::new();
    let constants = |spec: &Spec| -> BTreeMap<_, _> {
        spec.constants.iter().map(|c| (c.name.to_string(), (c.value, c.kind))).collect()
    };
    for (name, a, b) in pair_up(constants(a), constants(b)) {
        let show = |constant: Option<_>| match constant {
            Some((value, kind)) => format!("{value} ({kind:?})"),
            None => "absent".to_owned(),
        };
        note(&mut lines, &format!("constant {name}"), show(a), show(b));
    }
    let [classes_a, classes_b] = [a, b].map(|s| s.classes.iter().map(|c| (c.id, c)).collect());
    for (class_id, a, b) in pair_up(classes_a, classes_b) {
        let Some(class) = a.or(b).map(|class| &class.name) else { continue };
        let [properties_a, properties_b] = [a, b].map(|c| c.map_or(&[][..], |c| &c.properties));
        fields(&mut lines, &format!("{class} property"), properties_a, properties_b);
        let [methods_a, methods_b] =
            [a, b].map(|class| class.iter().flat_map(|c| &c.methods).map(|m| (m.id, m)).collect());
        for (id, a, b) in pair_up(methods_a, methods_b) {
            let Some(method) = a.or(b).map(|method| &method.name) else { continue };
            let title = format!("{class}.{method} ({class_id}, {id})");
            let (Some(a), Some(b)) = (a, b) else {
                lines.push(format!("{title}: only in {}", if a.is_some() { "A" } else { "B" }));
                continue;
            };
            let [facts_a, facts_b] = [a, b].map(|method| {
                let replies: BTreeSet<_> = method.replies.iter().collect();
                [
                    format!("{:?}", method.direction),
                    method.has_content.to_string(),
                    format!("{replies:?}"),
                ]
            });
            for ((what, a), b) in
                ["direction", "content", "replies"].iter().zip(facts_a).zip(facts_b)
            {
                note(&mut lines, &format!("{title} {what}"), a, b);
            }
            fields(&mut lines, &format!("{title} field"), &a.fields, &b.fields);
        }
    }
    lines
}

fn fields(lines: &mut Vec<String>, title: &str, a: &[Field], b: &[Field]) {
    for at in 0..a.len().max(b.len()) {
        let (ours, theirs) = (a.get(at), b.get(at));
        let shape = |field: Option<&Field>| field.map(|field| (field.wire_type, field.reserved));
        // A new name changes nothing, but a field that moved does, even between equal types.
        let moved = ours.filter(|field| !field.reserved).is_some_and(|field| {
            b.iter().position(|other| other.name == field.name).is_some_and(|found| found != at)
        });
        if moved || shape(ours) != shape(theirs) {
            note(lines, &format!("{title} {}", at + 1), describe(ours), describe(theirs));
        }
    }
}

fn describe(field: Option<&Field>) -> String {
    match field {
        Some(field) if field.reserved => format!("reserved {}", field.wire_type.name()),
        Some(field) => format!("{} {}", field.wire_type.name(), field.name),
        None => "absent".to_owned(),
    }
}

fn note(lines: &mut Vec<String>, title: &str, a: String, b: String) {
    if a != b {
        lines.push(format!("{title}: {a} in A, {b} in B"));
    }
}

fn pair_up<K: Ord + Clone, V: Copy>(
    a: BTreeMap<K, V>,
    b: BTreeMap<K, V>,
) -> Vec<(K, Option<V>, Option<V>)> {
    let keys: BTreeSet<&K> = a.keys().chain(b.keys()).collect();
    keys.into_iter().map(|key| (key.clone(), a.get(key).copied(), b.get(key).copied())).collect()
}
