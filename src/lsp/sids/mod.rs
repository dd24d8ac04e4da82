//! What each SID means on this node, for MPLS and SRv6 and whatever the data plane, and so which
//! ones an LSP can have as its binding SIDs. A data plane only says where others have routes.

mod allocator;
mod meaning;

use std::collections::{BTreeMap, BTreeSet};

pub use meaning::{Meaning, is_prefix_sid, may_be_link, protected};

use self::allocator::Allocator;
use self::meaning::{has_configured_first_hop, is_in_binding_range};
use super::rules::binding;
use super::{Database, Lsp, PolicyKey, Refusal, Spec};
use crate::config::{Config, DataplaneKind};
use crate::path::Path;
use crate::wire::{Binding, BindingDetail, BindingType, ErrorCode, Label, PlspId, Sid};

/// What neither the LSPs nor the configuration show.
#[derive(Default)]
pub struct Sids {
    /// The labels that others have routes for.
    foreign: BTreeSet<Label>,
    /// The labels that the host has given a first hop.
    first_hops: BTreeSet<Label>,
    /// Binding SIDs of changes that the data plane has yet to answer, and their policies.
    promised: BTreeMap<(Sid, PlspId), Option<PolicyKey>>,
    /// The segments that those changes will lock.
    locking: BTreeSet<(Sid, PlspId)>,
    allocator: Allocator,
}

/// Who wants a binding SID.
#[derive(Debug, Clone, Copy)]
pub struct Claimant {
    pub id: PlspId,
    pub policy: Option<PolicyKey>,
    /// The operator may bind a SID that a path is meant to start with.
    pub is_operator: bool,
}

/// All that gives a SID its meaning.
#[derive(Clone, Copy)]
pub struct SidTable<'a> {
    pub sids: &'a Sids,
    pub lsps: &'a Database,
    pub config: &'a Config,
}

fn set(labels: &mut BTreeSet<Label>, label: Label, is_member: bool) {
    if is_member {
        labels.insert(label)
    } else {
        labels.remove(&label)
    };
}

impl Sids {
    pub fn set_foreign_labels(&mut self, labels: BTreeSet<Label>) {
        self.foreign = labels;
    }

    pub fn set_foreign_label(&mut self, label: Label, is_foreign: bool) {
        set(&mut self.foreign, label, is_foreign);
    }

    pub fn set_first_hop(&mut self, label: Label, has_one: bool) {
        set(&mut self.first_hops, label, has_one);
    }

    /// Keeps what a change needs until the data plane has answered it.
    pub fn reserve(&mut self, id: PlspId, spec: &Spec, route: &Path) {
        self.promised.extend(spec.binding_sids().map(|sid| ((sid, id), spec.policy(id))));
        if spec.is_forced() {
            self.locking.extend(route.exposed_sids(true).map(|sid| (sid, id)));
        }
    }

    pub fn release(&mut self, id: PlspId, spec: &Spec, route: &Path) {
        spec.binding_sids().for_each(|sid| _ = self.promised.remove(&(sid, id)));
        route.exposed_sids(true).for_each(|sid| _ = self.locking.remove(&(sid, id)));
    }

    /// Checks that the spec's binding SIDs are free, and fills in those left to us: from `shared`,
    /// which its policy has already, or else from the configured range.
    pub fn claim(
        &mut self,
        claimant: Claimant,
        spec: &mut Spec,
        shared: &[Sid],
        lsps: &Database,
        config: &Config,
    ) -> Result<(), Refusal> {
        let table = SidTable { sids: self, lsps, config };
        for sid in spec.binding_sids() {
            table.obstacle(sid, claimant).map_or(Ok(()), |meaning| Err(meaning.refusal(sid)))?;
        }
        let mut allocator = self.allocator;
        while let Some(index) = spec.bindings.iter().position(|wanted| wanted.sid.is_none()) {
            let label = binding::is_label(&spec.bindings[index]);
            let fits = |sid: &Sid| {
                matches!(sid, Sid::Mpls(_)) == label && table.obstacle(*sid, claimant).is_none()
            };
            let is_own =
                |sid| spec.binding_sids().chain(spec.path.first_sids()).any(|own| own == sid);
            let sid = shared.iter().copied().find(fits).or_else(|| {
                allocator.allocate(label, config, |sid| !is_own(sid) && table.is_free(sid))
            });
            let sid = sid.ok_or_else(|| used_up(label))?;
            let wanted = &mut spec.bindings[index];
            *wanted = match wanted.kind {
                kind @ BindingType::LABEL_ENTRY => {
                    Binding { kind, detail: BindingDetail::USUAL_ENTRY, ..sid.into() }
                }
                _ => sid.into(),
            };
        }
        self.allocator = allocator;
        Ok(())
    }
}

fn used_up(label: bool) -> Refusal {
    let key = if label { "sr-mpls.binding-range" } else { "srv6.binding-prefix" };
    Refusal::new(ErrorCode::NO_FREE_BINDING, format!("{key} is not set, or is used up"))
}

impl<'a> SidTable<'a> {
    /// The LSPs into whose policy a path that starts with this SID leads. A first hop that the
    /// operator has since given the label comes before a PCE's binding.
    pub fn holders(self, sid: Sid) -> impl Iterator<Item = &'a Lsp> {
        self.lsps.all_bound_to(sid).filter(move |lsp| lsp.is_local() || !self.has_first_hop(sid))
    }

    /// What keeps a SID from being the claimant's binding SID.
    pub fn obstacle(self, sid: Sid, claimant: Claimant) -> Option<Meaning<'a>> {
        let rival = self.rival(sid, claimant).map(Meaning::Bound);
        // What its policy holds, it keeps, whatever has been configured since.
        if rival.is_some() || self.lsps.bound_to(sid).is_some() {
            return rival;
        }
        self.unbound_meaning(sid, claimant)
    }

    /// What a SID means apart from being a binding SID.
    pub fn unbound_meaning(self, sid: Sid, claimant: Claimant) -> Option<Meaning<'a>> {
        if matches!(sid, Sid::Mpls(label) if self.sids.foreign.contains(&label)) {
            return Some(Meaning::Foreign);
        }
        if self.has_first_hop(sid) && !claimant.is_operator {
            return Some(Meaning::FirstHop);
        }
        let mut locking = self.sids.locking.range((sid, PlspId::NONE)..=(sid, PlspId::MAX));
        let locking = locking.next().filter(|_| !claimant.is_operator);
        let locking = locking.and_then(|(_, id)| self.lsps.get(*id)).map(Meaning::Segment);
        protected(sid, self.config).or(locking).or_else(|| {
            self.lsps.mentioning(sid).find_map(|lsp| match sid {
                Sid::Srv6(sid) if lsp.spec.endpoint == sid => Some(Meaning::Endpoint(lsp)),
                _ => self.depends_on(lsp, sid, claimant).then_some(Meaning::Segment(lsp)),
            })
        })
    }

    /// Whether binding a SID would take an LSP's packets elsewhere. A path that has never resolved
    /// may be waiting for just that binding, and so may one whose SID is set apart for it.
    fn depends_on(self, lsp: &Lsp, sid: Sid, claimant: Claimant) -> bool {
        let is_locked = lsp.is_locked();
        if lsp.route.exposed_sids(is_locked).all(|exposed| exposed != sid)
            || lsp.standing.is_leaving()
            || !is_locked && (lsp.id == claimant.id || lsp.spec.path.is_empty())
        {
            return false;
        }
        let has_carried = lsp.standing.has_carried();
        // Without a data plane every path counts as up, and that shows nothing of its SIDs.
        let has_resolved = has_carried && self.config.dataplane != DataplaneKind::None;
        let is_set_apart = is_in_binding_range(sid, self.config);
        let is_link = lsp.route.iter().any(|it| it.first_sid() == Some(sid) && it.starts_on_link());
        match (claimant.is_operator, is_locked) {
            (true, _) => is_locked && has_resolved,
            (false, true) => has_carried || is_link || lsp.is_local() && !is_set_apart,
            (false, false) => (has_resolved || has_carried && lsp.is_local()) && !is_set_apart,
        }
    }

    /// An LSP outside the claimant's policy that holds a binding SID, or is about to.
    fn rival(self, sid: Sid, Claimant { id, policy, .. }: Claimant) -> Option<&'a Lsp> {
        // Its holders are all of one policy, so one speaks for them.
        let holder = self.lsps.all_bound_to(sid).find(|lsp| lsp.id != id);
        let promised = self.sids.promised.range((sid, PlspId::NONE)..=(sid, PlspId::MAX));
        let promised = promised.map(|((_, other), theirs)| (*other, *theirs));
        let mut others = promised.chain(holder.map(|lsp| (lsp.id, lsp.policy())));
        let (rival, _) = others.find(|(_, theirs)| policy.is_none() || *theirs != policy)?;
        self.lsps.get(rival)
    }

    fn has_first_hop(self, sid: Sid) -> bool {
        let Sid::Mpls(label) = sid else { return false };
        self.sids.first_hops.contains(&label) || has_configured_first_hop(label, self.config)
    }

    fn is_free(self, sid: Sid) -> bool {
        let nobody = Claimant { id: PlspId::NONE, policy: None, is_operator: false };
        self.obstacle(sid, nobody).is_none()
    }

    /// Checks that this many more labels, or SRv6 SIDs, could be allocated beside those `spoken_for`.
    pub fn check_room(
        self,
        label: bool,
        count: usize,
        spoken_for: impl Fn(Sid) -> bool,
    ) -> Result<(), Refusal> {
        let (mut allocator, mut found) = (self.sids.allocator, BTreeSet::new());
        while found.len() < count {
            let is_free = |sid| !found.contains(&sid) && !spoken_for(sid) && self.is_free(sid);
            let sid = allocator.allocate(label, self.config, is_free);
            found.insert(sid.ok_or_else(|| used_up(label))?);
        }
        Ok(())
    }

    /// A route to an endpoint that is a binding SID would take that SID's place.
    pub fn check_endpoint(self, spec: &Spec) -> Result<(), Refusal> {
        let std::net::IpAddr::V6(endpoint) = spec.endpoint else { return Ok(()) };
        let sid = Sid::Srv6(endpoint);
        let nobody = Claimant { id: PlspId::NONE, policy: None, is_operator: false };
        if self.rival(sid, nobody).is_some() || spec.binding_sids().any(|own| own == sid) {
            return Err(Refusal::unacceptable(format!(
                "the endpoint {sid} is a binding SID of ours"
            )));
        }
        Ok(())
    }
}
