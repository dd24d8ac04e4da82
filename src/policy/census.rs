//! What a policy takes from its candidates together, counted so that it needs no pass over them.

use super::claims::Tenure;
use crate::lsp::{Kept, Lsp, SpecFlags};

/// How many candidates have each property.
#[derive(Default)]
pub struct Census {
    droppers: u32,
    configured: u32,
    circuits: u32,
    keep_endpoint: u32,
    keep_prefixes: u32,
}

impl Census {
    /// `change` is 1 for a candidate that joins, and -1 for one that leaves.
    pub fn count(&mut self, lsp: &Lsp, change: i32) {
        let counts = [
            (&mut self.droppers, lsp.spec.has(SpecFlags::DROP_UPON_INVALID)),
            (&mut self.configured, lsp.has_configured_policy()),
            (&mut self.circuits, lsp.has_configured_policy() && lsp.is_locked()),
            (&mut self.keep_endpoint, lsp.kept.contains(Kept::ENDPOINT)),
            (&mut self.keep_prefixes, lsp.kept.contains(Kept::PREFIXES)),
        ];
        for (count, _) in counts.into_iter().filter(|(_, has)| *has) {
            *count = count.wrapping_add_signed(change);
        }
    }

    pub fn drops_upon_invalid(&self) -> bool {
        self.droppers > 0
    }

    pub fn tenure(&self) -> Tenure {
        match (self.circuits, self.configured) {
            (1.., _) => Tenure::Circuit,
            (_, 1..) => Tenure::Configured,
            _ => Tenure::Initiated,
        }
    }

    pub fn kept(&self) -> Kept {
        let mut kept = Kept::empty();
        kept.set(Kept::ENDPOINT, self.keep_endpoint > 0);
        kept.set(Kept::PREFIXES, self.keep_prefixes > 0);
        kept
    }
}
