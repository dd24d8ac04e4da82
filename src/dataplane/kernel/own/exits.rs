//! Exit SIDs: End.X SIDs of our own, which put an SRv6 packet on the link of our choice.
//!
//! Linux routes the outer packet by its first SID, in the table that the inner packet came from,
//! and keeps that route for every later packet. A path that starts with an exit SID avoids all of
//! that: the SID is in the local table, which comes before a VRF's. Reduced encapsulation keeps it
//! out of the SRH, so it never leaves this node, and since its prefix is random no customer can
//! address it. End.X finds its neighbour by a lookup, which a twin address answers.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::io;
use std::net::Ipv6Addr;

use ipnet::{IpNet, Ipv6Net};
use ring::digest;
use ring::rand::{SecureRandom, SystemRandom};

use crate::dataplane::kernel::object::{Gateway, NexthopId, RouteKey, Table};
use crate::map::Map;

const PREFIX_LENGTH: u8 = 64;

pub struct Exits {
    prefix: Ipv6Net,
    /// How many nexthops start with each.
    users: BTreeMap<Ipv6Addr, u32>,
    by_nexthop: Map<NexthopId, Ipv6Addr>,
}

/// The same in every run, unlike the standard library's.
struct StableHasher(digest::Context);

impl Hasher for StableHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        self.0.clone().finish().as_ref().first_chunk().copied().map_or(0, u64::from_be_bytes)
    }
}

impl Exits {
    /// Keeps the prefix of an earlier run, if that has left its routes.
    pub fn new(left: &[RouteKey]) -> io::Result<Self> {
        let earlier = left.iter().find_map(|key| match key {
            RouteKey::Ip { table: Table::LOCAL, prefix: IpNet::V6(prefix), .. } => {
                Some(prefix.addr())
            }
            _ => None,
        });
        let mut unique_local = [0xFD; 16];
        let random = SystemRandom::new().fill(&mut unique_local[1..]);
        random.map_err(|_| io::Error::other("the kernel gives no random numbers"))?;
        let prefix = Ipv6Net::new_assert(earlier.unwrap_or(unique_local.into()), PREFIX_LENGTH);
        Ok(Self { prefix: prefix.trunc(), users: BTreeMap::new(), by_nexthop: Map::default() })
    }

    pub fn prefix(&self) -> Ipv6Net {
        self.prefix
    }

    pub fn is_in_use(&self) -> bool {
        !self.users.is_empty()
    }

    pub fn sid(&self, gateway: &Gateway) -> Ipv6Addr {
        let mut hasher = StableHasher(digest::Context::new(&digest::SHA256));
        gateway.hash(&mut hasher);
        Ipv6Addr::from_bits(self.prefix.addr().to_bits() | u128::from(hasher.finish() & !1))
    }

    /// The address whose route leads to the SID's gateway.
    pub fn twin(sid: Ipv6Addr) -> Ipv6Addr {
        Ipv6Addr::from_bits(sid.to_bits() | 1)
    }

    pub fn of(&self, nexthop: NexthopId) -> Option<Ipv6Addr> {
        self.by_nexthop.get(&nexthop).copied()
    }

    pub fn attach(&mut self, nexthop: NexthopId, sid: Ipv6Addr) {
        if self.by_nexthop.insert(nexthop, sid).is_none() {
            *self.users.entry(sid).or_default() += 1;
        }
    }

    /// Returns the SID if that was its last user.
    pub fn detach(&mut self, nexthop: NexthopId) -> Option<Ipv6Addr> {
        let sid = self.by_nexthop.remove(&nexthop)?;
        let users = self.users.get_mut(&sid)?;
        *users -= 1;
        (*users == 0).then(|| self.users.remove(&sid)).map(|_| sid)
    }
}
