//! A map for keys that only grow and mostly leave in order, as delivery and confirm tags do.

use std::collections::VecDeque;

/// Look-ups are constant time while the keys are dense. An entry that lingers does not make the
/// ones after it take up space.
pub(super) struct SequenceMap<T> {
    /// Sorted by key. The first is never vacant.
    entries: VecDeque<(u64, Option<T>)>,
    len: usize,
}

impl<T> Default for SequenceMap<T> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), len: 0 }
    }
}

impl<T> SequenceMap<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn first_key(&self) -> Option<u64> {
        self.entries.front().map(|(key, _)| *key)
    }

    /// `key` must be greater than all before it.
    #[inline]
    pub fn push(&mut self, key: u64, value: T) {
        self.entries.push_back((key, Some(value)));
        self.len += 1;
    }

    #[inline]
    fn slot(&mut self, key: u64) -> Option<&mut Option<T>> {
        let guess = usize::try_from(key.checked_sub(self.first_key()?)?).unwrap_or(usize::MAX);
        let at = match self.entries.get(guess) {
            Some((found, _)) if *found == key => guess,
            _ => self.entries.binary_search_by_key(&key, |(key, _)| *key).ok()?,
        };
        Some(&mut self.entries[at].1)
    }

    #[inline]
    pub fn get_mut(&mut self, key: u64) -> Option<&mut T> {
        self.slot(key)?.as_mut()
    }

    #[inline]
    pub fn remove(&mut self, key: u64) -> Option<T> {
        let is_first = self.first_key() == Some(key);
        let value = if is_first { self.entries.pop_front()?.1 } else { self.slot(key)?.take() }?;
        self.len -= 1;
        while let Some((_, None)) = self.entries.front() {
            self.entries.pop_front();
        }
        if self.entries.len() > 2 * self.len + 64 {
            self.entries.retain(|(_, value)| value.is_some());
        }
        Some(value)
    }

    /// Removes the first entry if its key is at most `last`.
    #[inline]
    pub fn pop_through(&mut self, last: u64) -> Option<T> {
        self.remove(self.first_key().filter(|&first| first <= last)?)
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, &T)> {
        self.entries.iter().filter_map(|(key, value)| Some((*key, value.as_ref()?)))
    }

    /// The entries whose keys are greater than `key`.
    pub fn after(&mut self, key: u64) -> impl Iterator<Item = (u64, &mut T)> {
        let start = self.entries.partition_point(|(own, _)| *own <= key);
        self.entries.range_mut(start..).filter_map(|(key, value)| Some((*key, value.as_mut()?)))
    }

    pub fn trim(&mut self) {
        self.entries.shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::SequenceMap;

    #[test]
    fn it_agrees_with_a_map_and_stays_compact() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut sequence, mut map) = (SequenceMap::default(), BTreeMap::new());
        for key in (0..30_000u64).filter(|key| key % 7 != 3) {
            sequence.push(key, key);
            map.insert(key, key);
            for _ in 0..4 {
                let recent = key.saturating_sub(rng.u64(..50)).max(1);
                assert_eq!(sequence.remove(recent), map.remove(&recent));
            }
            assert_eq!((sequence.len(), sequence.first_key()), (map.len(), Some(0)));
            assert!(sequence.entries.len() <= 2 * map.len() + 64);
        }
        assert!(sequence.iter().map(|(key, _)| key).eq(map.into_keys()));
    }
}
