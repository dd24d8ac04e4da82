//! What a policy takes from its candidates together, counted so that it needs no pass over them.

use thin_vec::ThinVec;

use super::claims::Tenure;
use crate::lsp::{Kept, Lsp, SpecFlags};

/// How many candidates have each property.
#[derive(Default, PartialEq)]
pub struct Census {
    droppers: u32,
    configured: u32,
    circuits: u32,
    /// Nearly always all keep the same.
    keepers: ThinVec<(Kept, u32)>,
}

impl Census {
    /// `change` is 1 for a candidate that joins, and -1 for one that leaves.
    pub fn count(&mut self, lsp: &Lsp, change: i32) {
        let counts = [
            (&mut self.droppers, lsp.spec.has(SpecFlags::DROP_UPON_INVALID)),
            (&mut self.configured, lsp.has_configured_policy()),
            (&mut self.circuits, lsp.is_configured_circuit()),
        ];
        for (count, _) in counts.into_iter().filter(|(_, has)| *has) {
            *count = count.wrapping_add_signed(change);
        }
        let its = lsp.kept();
        if its.is_empty() {
            return;
        }
        if let Some((_, count)) = self.keepers.iter_mut().find(|(kept, _)| *kept == its) {
            *count = count.wrapping_add_signed(change);
            self.keepers.retain(|(_, count)| *count > 0);
        } else {
            self.keepers.reserve_exact(1);
            self.keepers.push((its, 1));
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
        match &self.keepers[..] {
            [(kept, _)] => kept.clone(),
            all => all.iter().flat_map(|(kept, _)| kept.places()).copied().collect(),
        }
    }
}
