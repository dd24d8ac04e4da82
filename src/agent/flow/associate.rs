//! Holds an LSP against the other members of its association groups.

use std::collections::BTreeSet;
use std::net::IpAddr;

use crate::agent::Agent;
use crate::lsp::rules::{association, protection};
use crate::lsp::{Lsp, PceId, Refusal, Spec};
use crate::session::Terms;
use crate::wire::PlspId;

impl Agent {
    /// A change in flight counts as made. For the operator our own LSPs count as they are newly
    /// defined, so that one reload can change a whole group.
    pub(super) fn check_groups(
        &self,
        id: PlspId,
        spec: &Spec,
        is_operator: bool,
    ) -> Result<(), Refusal> {
        spec.groups().iter().try_for_each(|group| {
            let aliases = group.key.aliases(&self.head_ends());
            let members = aliases.iter().flat_map(|key| self.lsps.near_group(key));
            let joining = self.jobs.installing().filter(|(_, change)| {
                let mut groups = change.spec.groups().iter();
                groups.any(|it| (it.key.kind, it.key.id) == (group.key.kind, group.key.id))
            });
            let ids: BTreeSet<_> = members.chain(joining.map(|(id, _)| id)).collect();
            let others = ids.into_iter().filter(|other| *other != id).filter_map(|other| {
                let lsp = self.lsps.get(other).filter(|lsp| !lsp.standing.is_leaving())?;
                if is_operator && lsp.is_local() {
                    let definition = self.own.get(&lsp.name)?;
                    if definition.is_new_to(lsp) {
                        return Some((&lsp.name, &definition.spec));
                    }
                }
                Some((&lsp.name, self.jobs.change(other).map_or(&lsp.spec, |change| &change.spec)))
            });
            association::check_members(spec, group, &aliases, others)
        })
    }

    /// Our address as the source of a group. Unless it is configured, each session has its own.
    fn head_ends(&self) -> Vec<IpAddr> {
        let audiences = self.peers.iter().filter_map(|peer| peer.audience(&self.config));
        let configured = self.config.addresses.first().copied();
        audiences.map(|audience| audience.head_end()).chain(configured).collect()
    }

    /// For a PCE that has just shown that it knows protection groups.
    pub(super) fn report_protection_groups(&mut self, pce: PceId) {
        let Some(peer) = self.peers.get_mut(pce) else { return };
        let is_member = |lsp: &&Lsp| protection::tunnel_id(&lsp.spec, &Terms::ALL).is_some();
        peer.backlog().hold(self.lsps.after(PlspId::NONE).filter(is_member).map(|lsp| lsp.id));
    }
}
