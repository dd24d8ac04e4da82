//! A sorted table of prefixes that may be a million long. An IPv4 one takes five bytes of key.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

/// By routing table, then family, then prefix.
pub struct Prefixes<T, V> {
    tables: BTreeMap<T, Families<V>>,
    count: usize,
}

type Families<V> = (BTreeMap<Ipv4Net, V>, BTreeMap<Ipv6Net, V>);

impl<T, V> Default for Prefixes<T, V> {
    fn default() -> Self {
        Self { tables: BTreeMap::new(), count: 0 }
    }
}

impl<T: Copy + Ord, V> Prefixes<T, V> {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn get(&self, (table, prefix): (T, IpNet)) -> Option<&V> {
        let (four, six) = self.tables.get(&table)?;
        match prefix {
            IpNet::V4(prefix) => four.get(&prefix),
            IpNet::V6(prefix) => six.get(&prefix),
        }
    }

    pub fn insert(&mut self, (table, prefix): (T, IpNet), value: V) -> Option<V> {
        let (four, six) = self.tables.entry(table).or_default();
        let former = match prefix {
            IpNet::V4(prefix) => four.insert(prefix, value),
            IpNet::V6(prefix) => six.insert(prefix, value),
        };
        self.count += usize::from(former.is_none());
        former
    }

    pub fn remove(&mut self, (table, prefix): (T, IpNet)) -> Option<V> {
        let (four, six) = self.tables.get_mut(&table)?;
        let value = match prefix {
            IpNet::V4(prefix) => four.remove(&prefix),
            IpNet::V6(prefix) => six.remove(&prefix),
        }?;
        if four.is_empty() && six.is_empty() {
            self.tables.remove(&table);
        }
        self.count -= 1;
        Some(value)
    }

    /// Everything after a cursor, in order.
    pub fn after(&self, cursor: Option<(T, IpNet)>) -> impl Iterator<Item = ((T, IpNet), &V)> {
        let first = cursor.map_or(Unbounded, |(table, _)| Included(table));
        self.tables.range((first, Unbounded)).flat_map(move |(&table, (four, six))| {
            let starts: (Option<Bound<Ipv4Net>>, _) = match cursor.filter(|(its, _)| *its == table)
            {
                None => (Some(Unbounded), Unbounded),
                Some((_, IpNet::V4(prefix))) => (Some(Excluded(prefix)), Unbounded),
                Some((_, IpNet::V6(prefix))) => (None, Excluded(prefix)),
            };
            let four = starts.0.into_iter().flat_map(|start| four.range((start, Unbounded)));
            let four = four.map(move |(prefix, value)| ((table, IpNet::V4(*prefix)), value));
            let six = six.range((starts.1, Unbounded));
            four.chain(six.map(move |(prefix, value)| ((table, IpNet::V6(*prefix)), value)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_walk_goes_on_from_any_cursor() {
        let prefixes = ["10.0.0.0/8", "10.0.0.0/16", "::/0", "2001:db8::/32"];
        let keys = [7, 254].map(|table| prefixes.map(|it| (table, it.parse().unwrap()))).concat();
        let mut table = Prefixes::default();
        assert!(keys.iter().rev().all(|key| table.insert(*key, ()).is_none()));
        assert!(table.after(None).map(|(key, _)| key).eq(keys.clone()));
        for (index, cursor) in keys.iter().enumerate() {
            let walk = |table: &Prefixes<_, _>| {
                table.after(Some(*cursor)).map(|it| it.0).collect::<Vec<_>>()
            };
            assert_eq!(walk(&table), keys[index + 1..]);
            table.remove(*cursor).unwrap();
            assert_eq!((walk(&table), table.count()), (keys[index + 1..].into(), 7 - index));
        }
    }
}
