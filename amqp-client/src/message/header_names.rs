//! Which headers a message has, so that setting each of many does not scan all the others.

use std::collections::HashSet;
use std::hash::BuildHasher;

use amqp_protocol::FieldTable;

/// So few scans cost less than an index.
const SCANS: u8 = 24;

#[derive(Clone, Default)]
pub(super) struct HeaderNames {
    scans: u8,
    /// Boxed, as few messages have one.
    #[expect(clippy::box_collection)]
    hashes: Option<Box<HashSet<u64>>>,
}

impl HeaderNames {
    /// Notes a name that is about to be set, and says whether `headers` is known to lack it.
    #[inline]
    pub fn is_new(&mut self, name: &str, headers: &FieldTable<'_>) -> bool {
        if self.scans < SCANS {
            self.scans += 1;
            return false;
        }
        let add = |all: &mut HashSet<u64>, name: &[u8]| all.insert(all.hasher().hash_one(name));
        let all = self.hashes.get_or_insert_with(|| {
            let mut all = Box::default();
            headers.iter().for_each(|(name, _)| _ = add(&mut all, &name));
            all
        });
        add(all, name.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use crate::{FieldTable, Message};

    #[test]
    fn each_of_many_headers_replaces_its_namesake_however_that_was_set() {
        let (mut message, mut expected) = (Message::new(""), FieldTable::new());
        let mut rng = fastrand::Rng::with_seed(1);
        for value in 0..2000 {
            let name = rng.u16(..500).to_string();
            expected.insert(&name, value);
            if value % 100 == 99 {
                message.properties_mut().headers.get_or_insert_default().insert(&name, value);
            } else {
                message = message.header(&name, value);
            }
            assert_eq!(message.headers().as_bytes(), expected.as_bytes());
        }
    }
}
