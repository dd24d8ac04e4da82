//! Holds an LSP against the other members of its association groups.

use std::collections::BTreeSet;

use crate::agent::Agent;
use crate::lsp::rules::association;
use crate::lsp::{Refusal, Spec};
use crate::wire::PlspId;

impl Agent {
    /// A change in flight counts as made. For the operator our own LSPs count as they are defined,
    /// so that one reload can change a whole group.
    pub(super) fn check_groups(
        &self,
        id: PlspId,
        spec: &Spec,
        is_operator: bool,
    ) -> Result<(), Refusal> {
        spec.groups().iter().try_for_each(|group| {
            let members = self.lsps.near_group(&group.key, spec.source);
            let joining = self.jobs.installing().filter(|(_, change)| {
                let mut groups = change.spec.groups().iter();
                groups.any(|it| (it.key.kind, it.key.id) == (group.key.kind, group.key.id))
            });
            let ids: BTreeSet<_> = members.chain(joining.map(|(id, _)| id)).collect();
            let others = ids.into_iter().filter(|other| *other != id).filter_map(|other| {
                let lsp = self.lsps.get(other).filter(|lsp| !lsp.standing.is_leaving())?;
                let spec = match is_operator && lsp.is_local() {
                    true => &self.own.get(&lsp.name)?.spec,
                    false => self.jobs.change(other).map_or(&lsp.spec, |change| &change.spec),
                };
                Some((&lsp.name, spec))
            });
            association::check_members(spec, group, others)
        })
    }
}
