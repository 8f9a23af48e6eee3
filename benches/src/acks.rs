//! Counts the deliveries that are acked, in whatever order that happens.

use std::collections::BTreeSet;

#[derive(Default)]
pub(crate) struct Acks {
    /// All tags up to this one are acked.
    through: u64,
    later: BTreeSet<u64>,
}

impl Acks {
    pub fn add(&mut self, tag: u64, multiple: bool) {
        if multiple || tag == self.through + 1 {
            self.through = self.through.max(tag);
        } else {
            self.later.insert(tag);
        }
        while let Some(&next) = self.later.first().filter(|next| **next <= self.through + 1) {
            self.later.pop_first();
            self.through = self.through.max(next);
        }
    }

    pub fn count(&self) -> u64 {
        self.through + self.later.len() as u64
    }
}

#[test]
fn each_tag_counts_once_in_any_order() {
    let mut acks = Acks::default();
    let steps =
        [(5, false, 1), (2, false, 2), (3, true, 4), (7, false, 5), (4, false, 6), (7, true, 7)];
    for (tag, multiple, count) in steps {
        acks.add(tag, multiple);
        assert_eq!(acks.count(), count, "after {tag}");
    }
}
