//! A hash table that does not stall the loop when it grows.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::fast::RandomState;

const SHARDS: usize = 64;
/// A shard this small is not worth shrinking.
const SMALL: usize = 128;

/// Many small tables, so that growing or shrinking moves only a sixty-fourth of the entries.
pub struct Map<K, V> {
    shards: Box<[HashMap<K, V>; SHARDS]>,
    hasher: RandomState,
    len: usize,
}

impl<K, V> Default for Map<K, V> {
    fn default() -> Self {
        let shards = Box::new(std::array::from_fn(|_| HashMap::default()));
        Self { shards, hasher: RandomState::default(), len: 0 }
    }
}

impl<K: Hash + Eq, V> Map<K, V> {
    fn place(&self, key: &impl Hash) -> usize {
        self.hasher.hash_one(key) as usize % SHARDS
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn get<Q: Hash + Eq>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.shards[self.place(key)].get(key)
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.shards[self.place(key)].get_mut(key)
    }

    pub fn contains_key(&self, key: &K) -> bool {
        self.get(key).is_some()
    }

    pub fn get_or_default(&mut self, key: K) -> &mut V
    where
        V: Default,
    {
        self.shards[self.place(&key)].entry(key).or_insert_with(|| {
            self.len += 1;
            V::default()
        })
    }

    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let old = self.shards[self.place(&key)].insert(key, value);
        self.len += usize::from(old.is_none());
        old
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let shard = &mut self.shards[self.place(key)];
        let value = shard.remove(key)?;
        self.len -= 1;
        if shard.capacity() > SMALL.max(8 * shard.len()) {
            shard.shrink_to_fit();
        }
        Some(value)
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.shards.iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_spread_over_the_shards_and_their_room_is_given_back() {
        let mut map = Map::default();
        assert!((0..64_000).all(|key: u32| map.insert(key, key + 1).is_none()));
        assert!(map.shards.iter().all(|shard| shard.len() < 8000));
        assert_eq!((map.len(), map.iter().count()), (64_000, 64_000));

        assert!((0..64_000).all(|key| map.remove(&key) == Some(key + 1)));
        assert!(map.is_empty() && map.shards.iter().all(|shard| shard.capacity() <= 2 * SMALL));
    }
}
