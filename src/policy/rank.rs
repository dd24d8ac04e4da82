//! Which candidate path is the best (RFC 9256 2.9).

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use crate::lsp::{Candidate, Lsp};
use crate::wire::{CandidateId, PlspId, ProtocolOrigin};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    Valid,
    /// Invalid, and it asks that traffic then be dropped (RFC 9256 8.2).
    Dropping,
    Invalid,
}

/// What comes before a valid candidate's preference.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Favor {
    Forced,
    Manual,
    Plain,
    /// It has failed, and takes traffic only where no other would.
    Waiting,
}

/// The best candidate sorts first. The fields are the tie-breaks, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub validity: Validity,
    favor: Favor,
    preference: Reverse<u32>,
    origin: Reverse<ProtocolOrigin>,
    originator: (u32, Ipv6Addr),
    discriminator: Reverse<u32>,
    pub lsp: PlspId,
}

impl Rank {
    const BEST: Self = Self {
        validity: Validity::Valid,
        favor: Favor::Plain,
        preference: Reverse(u32::MAX),
        origin: Reverse(ProtocolOrigin(u8::MAX)),
        originator: (0, Ipv6Addr::UNSPECIFIED),
        discriminator: Reverse(u32::MAX),
        lsp: PlspId::NONE,
    };

    pub fn new(lsp: &Lsp, validity: Validity, favor: Favor) -> Self {
        let favor = if validity == Validity::Valid { favor } else { Favor::Plain };
        let Some(Candidate { id, preference, .. }) = &lsp.spec.candidate else {
            return Self { validity, favor, lsp: lsp.id, ..Self::BEST };
        };
        Self {
            validity,
            favor,
            preference: Reverse(*preference),
            origin: Reverse(id.origin),
            originator: (id.asn, id.originator),
            discriminator: Reverse(id.discriminator),
            lsp: lsp.id,
        }
    }

    fn id(&self) -> CandidateId {
        let (asn, originator) = self.originator;
        CandidateId { origin: self.origin.0, asn, originator, discriminator: self.discriminator.0 }
    }

    /// Whether it would come first if both were valid, and neither were favoured.
    pub fn is_better_than(&self, other: &Rank) -> bool {
        *self < Rank { validity: self.validity, favor: self.favor, ..*other }
    }

    /// Why this candidate beats the next best.
    pub fn advantage(&self, runner_up: Option<&Rank>) -> &'static str {
        match runner_up {
            _ if self.favor == Favor::Forced => "the operator has forced a switch to it",
            _ if self.favor == Favor::Manual => "the operator has switched to it",
            None => "it is the only candidate path",
            Some(other) if other.validity != self.validity => "it is the only valid candidate path",
            Some(other) if other.favor != self.favor => {
                "the others have failed, and wait to restore"
            }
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
    others: Option<Box<Others>>,
}

#[derive(Default)]
struct Others {
    ranks: BTreeSet<Rank>,
    by_id: BTreeSet<(CandidateId, PlspId)>,
}

impl Others {
    fn insert(&mut self, rank: Rank) {
        self.ranks.insert(rank);
        self.by_id.insert((rank.id(), rank.lsp));
    }

    fn take(&mut self, rank: &Rank) -> Option<Rank> {
        let rank = self.ranks.take(rank)?;
        self.by_id.remove(&(rank.id(), rank.lsp));
        Some(rank)
    }

    fn pop_best(&mut self) -> Option<Rank> {
        let best = *self.ranks.first()?;
        self.take(&best)
    }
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
            return self.others.as_mut().and_then(|others| others.take(rank)).is_some();
        }
        self.best = self.others.as_mut().and_then(|others| others.pop_best());
        true
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rank> {
        self.best.iter().chain(self.others.iter().flat_map(|others| &others.ranks))
    }

    /// The candidates that have this identifier.
    pub fn identified_by(&self, id: CandidateId) -> impl Iterator<Item = PlspId> {
        let range = (id, PlspId::NONE)..=(id, PlspId::MAX);
        let others = self.others.iter().flat_map(move |others| others.by_id.range(range.clone()));
        let best = self.best.filter(|best| best.id() == id);
        best.map(|best| best.lsp).into_iter().chain(others.map(|(_, lsp)| *lsp))
    }
}
