//! Narrows a router's routes down to the few that a message could match, so that a thousand cost no
//! more than ten.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::route::{Route, Selector};
use crate::{Binding, FieldValue};

/// The hash of a word of a key, a name or a header. Two that collide only cost a needless look.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Term(u64);

#[derive(Default)]
pub(super) struct Index {
    /// Each route is listed under the rarest of the terms that a message must have for it.
    by_term: HashMap<Term, Vec<usize>>,
    always: Vec<usize>,
}

impl Term {
    pub fn word(word: impl AsRef<[u8]>) -> Self {
        Self::of(word.as_ref())
    }

    /// Only text and integers are told apart, as other values have several equal forms.
    pub fn header(name: &[u8], value: &FieldValue<'_>) -> Self {
        match (value.as_bytes(), value.as_i64()) {
            (None, None) => Self::word(name),
            value => Self::of((name, value)),
        }
    }

    fn of(value: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        value.hash(&mut hasher);
        Self(hasher.finish())
    }
}

impl Index {
    pub fn new(routes: &[Route]) -> Self {
        let needs: Vec<_> = routes.iter().map(ways_to_match).collect();
        let mut uses = HashMap::<Term, usize>::new();
        for term in needs.iter().flatten().flatten() {
            *uses.entry(*term).or_default() += 1;
        }
        let mut index = Self::default();
        for (route, ways) in needs.iter().enumerate() {
            for terms in ways {
                match terms.iter().min_by_key(|term| uses.get(term)) {
                    Some(rarest) => index.by_term.entry(*rarest).or_default().push(route),
                    None => index.always.push(route),
                }
            }
        }
        index
    }

    /// In the order in which the routes were added.
    pub fn candidates(&self, mut terms: Vec<Term>) -> Vec<usize> {
        terms.sort_unstable_by_key(|term| term.0);
        terms.dedup();
        let listed = terms.iter().filter_map(|term| self.by_term.get(term)).flatten();
        let mut routes: Vec<_> = listed.chain(&self.always).copied().collect();
        routes.sort_unstable();
        routes.dedup();
        routes
    }
}

/// A message that matches the route has all the terms of one of these lists.
fn ways_to_match(route: &Route) -> Vec<Vec<Term>> {
    let words = |binding: &Binding| {
        let words = binding.key().split('.').filter(|word| !matches!(*word, "*" | "#"));
        words.map(Term::word).collect()
    };
    match &route.selector {
        Selector::Call(pattern) => {
            let path = pattern.words().into_iter().map(Term::word).collect();
            vec![path, vec![Term::word(pattern.text())]]
        }
        Selector::Event { name, source, .. } => {
            vec![vec![Term::word(name)], words(&source.binding)]
        }
        Selector::OtherVersion { name } => vec![vec![Term::word(name)]],
        Selector::Topic(source) if !source.ignores_keys => vec![words(&source.binding)],
        Selector::Headers(source) => header_terms(&source.binding),
        _ => vec![Vec::new()],
    }
}

fn header_terms(binding: &Binding) -> Vec<Vec<Term>> {
    let arguments = binding.arguments();
    let how = arguments.get_str("x-match").unwrap_or("all");
    let counts =
        |name: &[u8]| name != b"x-match" && (how.ends_with("-with-x") || !name.starts_with(b"x-"));
    let conditions = arguments.iter().filter(|(name, _)| counts(name));
    let terms = conditions.map(|(name, value)| Term::header(&name, &value));
    match how.starts_with("any") {
        true => terms.map(|term| vec![term]).collect(),
        false => vec![terms.collect()],
    }
}
