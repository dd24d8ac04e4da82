//! The ID of a policy's group says whose it is. Service routes are not in the state file, and after
//! a restart this is all that ties one to its policy: two policies may well have the same path.

use std::collections::BTreeMap;

use crate::address::octets;
use crate::dataplane::kernel::object::{Family, NexthopId};
use crate::lsp::PolicyKey;

/// The upper half of our IDs.
const FIRST_ID: u32 = 0xF000_0000;
/// A policy's former groups last until their routes have been rewritten.
const IDS: u32 = 4;

/// A checksum of a policy and a family, as the first of the IDs that its groups take.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Badge(u32);

impl Badge {
    /// `None` without a colour, since no service route enters such a policy.
    pub fn of(policy: PolicyKey, family: Family) -> Option<Self> {
        let mut sum = crc32fast::Hasher::new();
        sum.update(&policy.color()?.get().to_be_bytes());
        sum.update(&octets(policy.endpoint()));
        sum.update(&[family as u8]);
        Self::on(NexthopId(sum.finalize() | FIRST_ID))
    }

    pub fn on(NexthopId(id): NexthopId) -> Option<Self> {
        (id >= FIRST_ID).then_some(Self(id - id % IDS))
    }

    pub fn ids(self) -> impl Iterator<Item = NexthopId> {
        (0..IDS).map(move |offset| NexthopId(self.0 + offset))
    }

    /// A badge that two of the policies share is nobody's.
    pub fn owners(policies: impl Iterator<Item = PolicyKey>) -> BTreeMap<Self, Option<PolicyKey>> {
        let mut owners = BTreeMap::new();
        for policy in policies {
            for badge in Family::BOTH.into_iter().filter_map(|family| Self::of(policy, family)) {
                owners.entry(badge).or_insert(Some(policy)).take_if(|other| *other != policy);
            }
        }
        owners
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_badge_is_the_same_in_every_release() {
        let policy = PolicyKey::colored([10, 0, 0, 4].into(), 10.try_into().unwrap());
        assert_eq!(Badge::of(policy, Family::Ipv4), Some(Badge(4_182_698_604)));
    }
}
