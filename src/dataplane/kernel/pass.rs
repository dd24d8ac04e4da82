//! A pass over a table that takes as many turns as it needs.

use std::ops::Bound;

pub struct Pass<K> {
    /// Where it goes on, while it is under way.
    from: Option<Bound<K>>,
    /// Starting over at once could starve the table's end.
    is_asked_again: bool,
}

impl<K> Default for Pass<K> {
    fn default() -> Self {
        Self { from: None, is_asked_again: false }
    }
}

impl<K: Copy> Pass<K> {
    /// Every key will be visited after this call.
    pub fn start(&mut self) {
        match self.from {
            None | Some(Bound::Unbounded) => self.from = Some(Bound::Unbounded),
            Some(_) => self.is_asked_again = true,
        }
    }

    pub fn is_under_way(&self) -> bool {
        self.from.is_some()
    }

    /// `first` gives the table's first key from a bound on, or the last of several that it visits.
    pub fn next(&mut self, mut first: impl FnMut(Bound<K>) -> Option<K>) -> Option<K> {
        let mut key = first(self.from?);
        if key.is_none() && std::mem::take(&mut self.is_asked_again) {
            key = first(Bound::Unbounded);
        }
        self.from = key.map(Bound::Excluded);
        key
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_pass_that_is_asked_for_again_first_reaches_the_end() {
        let table = BTreeSet::from([1, 2, 3]);
        let first = |from| table.range((from, Bound::Unbounded)).next().copied();
        let mut pass = Pass::default();
        assert_eq!(pass.next(first), None);
        pass.start();
        assert_eq!(pass.next(first), Some(1));
        pass.start();
        assert_eq!(std::iter::from_fn(|| pass.next(first)).collect::<Vec<_>>(), [2, 3, 1, 2, 3]);
        assert!(!pass.is_under_way());
    }
}
