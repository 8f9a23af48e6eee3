//! What two specs disagree on, and whom that breaks when B takes the place of A.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use crate::model::{Class, Constant, Direction, Field, Method, Name, Spec, WireType};

/// One difference between two specs. `Display` gives it with what it breaks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// What differs.
    pub text: String,
    /// A peer could notice it. Names are not on the wire.
    pub is_on_the_wire: bool,
    /// A peer that follows A can no longer do all that it did with one that follows B.
    pub breaks_wire: bool,
    /// A program that was written against the code of A may not compile against that of B.
    pub breaks_code: bool,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let broken = match (self.breaks_wire, self.breaks_code) {
            (true, true) => "the wire and users' code",
            (true, false) => "the wire",
            (false, true) => "users' code",
            (false, false) => "nothing",
        };
        write!(f, "{} [breaks {broken}]", self.text)
    }
}

/// Lists the differences on the wire between two specs, one per line.
pub fn diff(a: &Spec, b: &Spec) -> Vec<String> {
    compare(a, b).into_iter().filter(|it| it.is_on_the_wire).map(|it| it.text).collect()
}

/// Lists all differences between two specs but those of their docs.
pub fn compare(a: &Spec, b: &Spec) -> Vec<Difference> {
    let mut found = Differences { all: Vec::new(), old: a, new: b };
    let [constants_a, constants_b] =
        [a, b].map(|s| s.constants.iter().map(|c| (c.name.to_string(), c)).collect());
    for (name, a, b) in pair_up(constants_a, constants_b) {
        found.constant(&name, a, b);
    }
    let [classes_a, classes_b] = [a, b].map(|s| s.classes.iter().map(|c| (c.id, c)).collect());
    for (_, a, b) in pair_up(classes_a, classes_b) {
        found.class(a, b);
    }
    found.all
}

#[derive(Clone, Copy)]
struct Breaks {
    wire: bool,
    code: bool,
}

struct Differences<'a> {
    all: Vec<Difference>,
    old: &'a Spec,
    new: &'a Spec,
}

impl Differences<'_> {
    fn constant(&mut self, name: &str, a: Option<&Constant>, b: Option<&Constant>) {
        let show = |it: Option<&Constant>| {
            it.map_or("absent".into(), |it| format!("{} ({:?})", it.value, it.kind))
        };
        let wire = a.zip(b).is_some();
        let code = a.is_some() && a.map(Constant::rust_type) != b.map(Constant::rust_type);
        self.on_the_wire(&format!("constant {name}"), show(a), show(b), Breaks { wire, code });
    }

    fn class(&mut self, a: Option<&Class>, b: Option<&Class>) {
        let Some((class, new_class)) = a.or(b).zip(b.or(a)) else { return };
        let (kept, earlier) = (namesake(self.new, class), namesake(self.old, new_class));
        if let Some((a, b)) = a.zip(b) {
            let moved = kept.map(|kept| {
                let fates = || a.methods.iter().map(|it| is_kept(a, it, kept));
                let code = !fates().all(|it| it == Some(true))
                    || a.properties
                        .iter()
                        .map(Field::rust)
                        .ne(kept.properties.iter().map(Field::rust));
                Breaks { wire: a.methods.is_empty() || fates().any(|it| it.is_some()), code }
            });
            self.renamed_or_moved(&format!("class {}", a.id), [&a.name, &b.name], moved);
        }
        let by_id = [a, b].map(|c| c.map_or(&[][..], |c| &c.properties));
        let by_name = [earlier.or(a), kept.or(b)].map(|c| c.map_or(&[][..], |c| &c.properties));
        self.fields(&format!("{} property", class.name), by_id, by_name, Kind::Property);
        let [methods_a, methods_b] =
            [a, b].map(|it| it.iter().flat_map(|c| &c.methods).map(|m| (m.id, m)).collect());
        for (_, a, b) in pair_up(methods_a, methods_b) {
            self.method([class, new_class], a, b);
        }
    }

    fn method(&mut self, [class, new_class]: [&Class; 2], a: Option<&Method>, b: Option<&Method>) {
        let Some(method) = a.or(b) else { return };
        let title = format!("{}.{} ({}, {})", class.name, method.name, class.id, method.id);
        let kept_class = namesake(self.new, class).unwrap_or(new_class);
        let (Some(a), Some(b)) = (a, b) else {
            // One that only has another id keeps its struct.
            let is_kept = namesake(self.new, class).and_then(|kept| is_kept(class, method, kept));
            let text = format!("{title}: only in {}", if a.is_some() { "A" } else { "B" });
            let breaks = Breaks { wire: a.is_some(), code: a.is_some() && is_kept != Some(true) };
            return self.push(text, true, breaks);
        };
        let moved =
            is_kept(class, a, kept_class).map(|is_kept| Breaks { wire: true, code: !is_kept });
        self.renamed_or_moved(&title, [&a.name, &b.name], moved);
        // Once it answers a request, it can no longer be sent unasked.
        let is_reply = |class: &Class| class.methods.iter().any(|it| it.replies.contains(&a.id));
        let [was, is] = [class, new_class].map(is_reply);
        if is && !was {
            let text = format!("{title}: sent unasked in A, a reply in B");
            self.push(text, true, Breaks { wire: true, code: false });
        }
        let [from, to] = [a, b].map(|it| format!("{:?}", it.direction));
        let breaks = Breaks { wire: b.direction != Direction::Both, code: false };
        self.on_the_wire(&format!("{title} direction"), from, to, breaks);
        let mut note = |what, show: fn(&Method) -> String, code| {
            let breaks = Breaks { wire: true, code };
            self.on_the_wire(&format!("{title} {what}"), show(a), show(b), breaks);
        };
        note("content", |it| it.has_content.to_string(), false);
        let has_other_type =
            !a.replies.is_empty() && reply_names(class, a) != reply_names(new_class, b);
        note("replies", |it| format!("{:?}", BTreeSet::from_iter(&it.replies)), has_other_type);
        let earlier_class = namesake(self.old, new_class).unwrap_or(class);
        let by_name = [(earlier_class, b, a), (kept_class, a, b)].map(|(class, of, by_id)| {
            &class.methods.iter().find(|it| it.name == of.name).unwrap_or(by_id).fields[..]
        });
        self.fields(&format!("{title} field"), [&a.fields, &b.fields], by_name, Kind::Field);
    }

    /// The wire goes by ids, and users' code by names. So it takes the fields of the two that have
    /// this id, and those of each one's namesake in the other spec.
    fn fields(
        &mut self,
        title: &str,
        [a, b]: [&[Field]; 2],
        [earlier, kept]: [&[Field]; 2],
        kind: Kind,
    ) {
        let is_missing_from = |field: Option<&Field>, others: &[Field]| {
            field
                .filter(|it| !it.reserved)
                .is_some_and(|it| others.iter().all(|other| other.rust() != it.rust()))
        };
        let mut b: Vec<&Field> = b.iter().collect();
        let spare = if kind == Kind::Field { spare_bits(a, &b) } else { Vec::new() };
        for &at in &spare {
            let breaks = Breaks { wire: false, code: is_missing_from(Some(b[at]), earlier) };
            self.on_the_wire(
                &format!("{title} {}", at + 1),
                describe(None),
                describe(Some(b[at])),
                breaks,
            );
        }
        spare.iter().rev().for_each(|&at| _ = b.remove(at));
        for at in 0..a.len().max(b.len()) {
            let (ours, theirs, title) =
                (a.get(at), b.get(at).copied(), format!("{title} {}", at + 1));
            let shape =
                |field: Option<&Field>| field.map(|field| (field.wire_type, field.reserved));
            // A new name changes nothing, but a field that moved does, even between equal types.
            let moved = ours.filter(|field| !field.reserved).is_some_and(|field| {
                b.iter().position(|other| other.name == field.name).is_some_and(|found| found != at)
            });
            let code = is_missing_from(ours, kept)
                || (is_missing_from(theirs, earlier)
                    && !(kind == Kind::Property && earlier.is_empty()));
            let wire = match (ours, theirs) {
                (None, _) => kind == Kind::Field,
                (Some(ours), Some(theirs)) => {
                    moved || ours.wire_type != theirs.wire_type || theirs.reserved
                }
                (Some(_), None) => true,
            };
            if moved || shape(ours) != shape(theirs) {
                self.on_the_wire(&title, describe(ours), describe(theirs), Breaks { wire, code });
            } else if let Some((ours, theirs)) = ours.zip(theirs) {
                self.same_on_the_wire(&title, ours, theirs);
            }
        }
    }

    fn same_on_the_wire(&mut self, title: &str, a: &Field, b: &Field) {
        if !a.reserved {
            self.renamed(title, a.name.to_string(), b.name.to_string());
        }
        let [silences, secret] = [|it: &Field| it.silences_reply, |it: &Field| it.secret]
            .map(|flag| [a, b].map(|field| flag(field).to_string()));
        let newtype = [a, b].map(|field| field.newtype.unwrap_or("none").to_owned());
        for (what, [a, b], wire, code) in [
            ("silences-reply", silences, true, false),
            ("newtype", newtype, false, true),
            ("secret", secret, false, false),
        ] {
            if a != b {
                self.push(
                    format!("{title} {what}: {a} in A, {b} in B"),
                    wire,
                    Breaks { wire, code },
                );
            }
        }
    }

    /// `moved` is what it breaks that A's name stands for another id in B, if it does.
    fn renamed_or_moved(&mut self, title: &str, [a, b]: [&Name; 2], moved: Option<Breaks>) {
        match moved.filter(|breaks| breaks.wire) {
            Some(breaks) => self.on_the_wire(title, a.to_string(), b.to_string(), breaks),
            None => self.renamed(title, a.to_string(), b.to_string()),
        }
    }

    fn on_the_wire(&mut self, title: &str, a: String, b: String, breaks: Breaks) {
        if a != b {
            self.push(format!("{title}: {a} in A, {b} in B"), true, breaks);
        }
    }

    fn renamed(&mut self, title: &str, a: String, b: String) {
        if a != b {
            self.push(
                format!("{title}: named {a} in A, {b} in B"),
                false,
                Breaks { wire: false, code: true },
            );
        }
    }

    fn push(&mut self, text: String, is_on_the_wire: bool, Breaks { wire, code }: Breaks) {
        self.all.push(Difference { text, is_on_the_wire, breaks_wire: wire, breaks_code: code });
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Field,
    Property,
}

fn namesake<'a>(spec: &'a Spec, of: &Class) -> Option<&'a Class> {
    spec.classes.iter().find(|class| class.name == of.name)
}

/// Whether the method of that name in `new_class`, if it has one, is the same in Rust.
fn is_kept(class: &Class, method: &Method, new_class: &Class) -> Option<bool> {
    let new = new_class.methods.iter().find(|it| it.name == method.name)?;
    Some(
        new.rust_fields() == method.rust_fields()
            && reply_names(new_class, new) == reply_names(class, method),
    )
}

/// The places of B's new bits that fit in a byte which A's bits leave partly empty. They leave all
/// that an old peer sends as it was.
fn spare_bits(a: &[Field], b: &[&Field]) -> Vec<usize> {
    let is_bit = |field: &Field| field.wire_type == WireType::Bit;
    let (mut spare, mut run) = (Vec::new(), 0);
    for (at, field) in b.iter().enumerate() {
        let is_new = a.iter().all(|old| old.name != field.name);
        if is_bit(field) && is_new && run % 8 != 0 && !a.get(at - spare.len()).is_some_and(is_bit) {
            spare.push(at);
        }
        run = if is_bit(field) { run + 1 } else { 0 };
    }
    spare
}

fn reply_names(class: &Class, request: &Method) -> BTreeSet<String> {
    class.replies(request).map(|reply| reply.name.to_string()).collect()
}

fn describe(field: Option<&Field>) -> String {
    match field {
        Some(field) if field.reserved => format!("reserved {}", field.wire_type.name()),
        Some(field) => format!("{} {}", field.wire_type.name(), field.name),
        None => "absent".to_owned(),
    }
}

fn pair_up<K: Ord + Clone, V: Copy>(
    a: BTreeMap<K, V>,
    b: BTreeMap<K, V>,
) -> Vec<(K, Option<V>, Option<V>)> {
    let keys: BTreeSet<&K> = a.keys().chain(b.keys()).collect();
    keys.into_iter().map(|key| (key.clone(), a.get(key).copied(), b.get(key).copied())).collect()
}
