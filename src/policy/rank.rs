//! Which candidate path is the best (RFC 9256 2.9).

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use crate::lsp::{Candidate, Lsp};
use crate::wire::{PlspId, ProtocolOrigin};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    Valid,
    /// Invalid, and it asks that traffic then be dropped (RFC 9256 8.2).
    Dropping,
    Invalid,
}

/// The best candidate sorts first. The fields are the tie-breaks, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub validity: Validity,
    preference: Reverse<u32>,
    origin: Reverse<ProtocolOrigin>,
    originator: (u32, Ipv6Addr),
    discriminator: Reverse<u32>,
    pub lsp: PlspId,
}

impl Rank {
    const BEST: Self = Self {
        validity: Validity::Valid,
        preference: Reverse(u32::MAX),
        origin: Reverse(ProtocolOrigin(u8::MAX)),
        originator: (0, Ipv6Addr::UNSPECIFIED),
        discriminator: Reverse(u32::MAX),
        lsp: PlspId::NONE,
    };

    pub fn new(lsp: &Lsp, validity: Validity) -> Self {
        let Some(Candidate { id, preference, .. }) = &lsp.spec.candidate else {
            return Self { validity, lsp: lsp.id, ..Self::BEST };
        };
        Self {
            validity,
            preference: Reverse(*preference),
            origin: Reverse(id.origin),
            originator: (id.asn, id.originator),
            discriminator: Reverse(id.discriminator),
            lsp: lsp.id,
        }
    }

    /// Why this candidate beats the next best.
    pub fn advantage(&self, runner_up: Option<&Rank>) -> &'static str {
        match runner_up {
            None => "it is the only candidate path",
            Some(other) if other.validity != self.validity => "it is the only valid candidate path",
            Some(other) if other.preference != self.preference => "it has the highest preference",
            Some(other) if other.origin != self.origin => {
                "preferences tie, and it has the higher protocol origin"
            }
            Some(other) if other.originator != self.originator => {
                "preferences and origins tie, and it has the lower originator"
            }
            Some(_) => "all else ties, and it has the higher discriminator",
        }
    }
}

/// A policy's candidates, best first. Most policies have one, and it needs no tree.
#[derive(Default)]
pub struct Ranking {
    best: Option<Rank>,
    #[expect(clippy::box_collection, reason = "a pointer is a third of an empty set")]
    others: Option<Box<BTreeSet<Rank>>>,
}

impl Ranking {
    pub fn insert(&mut self, rank: Rank) {
        let best = self.best.get_or_insert(rank);
        if *best != rank {
            self.others.get_or_insert_default().insert(rank.max(*best));
            *best = rank.min(*best);
        }
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, rank: &Rank) -> bool {
        if self.best.as_ref() != Some(rank) {
            return self.others.as_mut().is_some_and(|others| others.remove(rank));
        }
        self.best = self.others.as_mut().and_then(|others| others.pop_first());
        true
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rank> {
        self.best.iter().chain(self.others.iter().flat_map(|others| others.iter()))
    }
}
