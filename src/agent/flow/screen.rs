//! A binding SID that cannot be had refuses its whole message (RFC 9604 5). So the requests of a
//! message are tried together, before the first is carried out.

use std::collections::{BTreeMap, BTreeSet};

use crate::agent::Agent;
use crate::agent::part::inbox::{Received, Screening};
use crate::agent::part::jobs::Stage;
use crate::config::DataplaneKind;
use crate::lsp::rules::stateful::{self, Intent};
use crate::lsp::rules::{self, binding};
use crate::lsp::sids::{Claimant, Meaning};
use crate::lsp::{Lsp, PceId, PolicyKey, Refusal, Spec};
use crate::session::Terms;
use crate::wire::{ErrorCode, PlspId, Sid};

/// The binding SIDs as the requests so far would leave them.
#[derive(Default)]
struct Trial {
    /// The LSPs that they have changed. A new one has an ID above the real ones.
    specs: BTreeMap<PlspId, Spec>,
    bound: BTreeMap<Sid, Vec<(PlspId, Option<PolicyKey>)>>,
    /// Who leaves the choice of a label, or of an SRv6 SID, to us.
    allocations: BTreeSet<(bool, Result<PolicyKey, PlspId>)>,
}

impl Trial {
    fn set(&mut self, id: PlspId, spec: Spec) {
        for sid in self.specs.get(&id).into_iter().flat_map(Spec::binding_sids) {
            self.bound.entry(sid).or_default().retain(|(holder, _)| *holder != id);
        }
        for sid in spec.binding_sids() {
            self.bound.entry(sid).or_default().push((id, spec.policy(id)));
        }
        self.specs.insert(id, spec);
    }

    fn holders(&self, sid: Sid) -> &[(PlspId, Option<PolicyKey>)] {
        self.bound.get(&sid).map_or(&[], Vec::as_slice)
    }
}

/// A locked path holds its SIDs through a teardown and in any encoding.
fn is_in_use(sid: Sid, spec: &Spec) -> bool {
    spec.is_forced()
        || spec.path.first_sids().any(|first| first == sid)
        || matches!(sid, Sid::Srv6(sid) if spec.endpoint == sid)
}

impl Agent {
    /// Whether a PCE's next request wants a binding SID that an install in flight may yet leave free.
    pub(super) fn awaits_binding(&self, pce: PceId) -> bool {
        let Some(next) = self.peers.get(pce).and_then(|peer| peer.received().front()) else {
            return false;
        };
        let claimant = Claimant { id: next.request.plsp_id(), policy: None, is_operator: false };
        let change = |lsp: &Lsp| match self.jobs.stage(lsp.id) {
            Some(Stage::Installing(change)) => Some(change),
            _ => None,
        };
        binding::specified(&next.request).any(|sid| {
            match self.sid_table().obstacle(sid, claimant) {
                Some(Meaning::Bound(lsp)) => change(lsp)
                    .is_some_and(|change| change.spec.binding_sids().all(|kept| kept != sid)),
                Some(Meaning::Segment(lsp)) => change(lsp).is_some(),
                _ => false,
            }
        })
    }

    /// One step towards the verdict on the message in a PCE's inbox. False if it has to wait.
    pub(super) fn screen_message(&mut self, pce: PceId) -> bool {
        let Some(peer) = self.peers.get(pce) else { return false };
        let (Some(terms), requests) = (peer.terms(), peer.received()) else { return false };
        let Some(first) = requests.front().map(|first| first.requester) else { return false };
        let wanted = requests.iter().flat_map(|it| binding::specified(&it.request));
        // What the data plane has yet to answer may free a SID, or take one.
        let holders = wanted.clone().filter_map(|sid| self.lsps.bound_to(sid)).map(|lsp| lsp.id);
        let mut concerned = requests.iter().map(|it| it.request.plsp_id()).chain(holders);
        if concerned.any(|id| self.jobs.stage(id).is_some()) {
            return false;
        }
        drop(concerned);
        let unknown: Vec<_> = wanted.filter(|sid| matches!(sid, Sid::Srv6(_))).collect();
        let foreign = match peer.screening() {
            Screening::Due
                if !unknown.is_empty() && self.config.dataplane == DataplaneKind::Kernel =>
            {
                self.orders.survey(first, unknown);
                self.peers.of(first).into_iter().for_each(|peer| peer.inbox().await_survey());
                return true;
            }
            Screening::Surveying => return false,
            Screening::Surveyed(foreign) => &foreign[..],
            Screening::Due | Screening::Over => &[],
        };
        let refusal = self.try_together(requests.iter(), &terms, foreign).err();
        self.peers
            .of(first)
            .into_iter()
            .for_each(|peer| peer.inbox().end_screening(refusal.clone()));
        true
    }

    pub(in crate::agent) fn handle_surveyed(&mut self, foreign: Vec<Sid>) {
        if let Some(peer) = self.orders.surveyed().and_then(|requester| self.peers.of(requester)) {
            peer.inbox().handle_survey(foreign);
        }
    }

    fn try_together<'a>(
        &self,
        requests: impl Iterator<Item = &'a Received>,
        terms: &Terms,
        foreign: &[Sid],
    ) -> Result<(), Refusal> {
        let mut trial = Trial::default();
        for (received, new_id) in requests.zip(PlspId::MAX.0 + 1..) {
            match self.try_one(received, PlspId(new_id), terms, foreign, &mut trial) {
                // Any other refusal is that of its own request alone.
                Err(refusal) if refusal.code().kind == ErrorCode::BINDING_UNAVAILABLE.kind => {
                    return Err(refusal);
                }
                _ => {}
            }
        }
        [true, false].into_iter().try_for_each(|label| {
            let count = trial.allocations.iter().filter(|(is_label, _)| *is_label == label).count();
            self.sid_table().check_room(label, count, |sid| !trial.holders(sid).is_empty())
        })
    }

    fn try_one(
        &self,
        received: &Received,
        new_id: PlspId,
        terms: &Terms,
        foreign: &[Sid],
        trial: &mut Trial,
    ) -> Result<(), Refusal> {
        let Received { requester, request, .. } = received;
        let intent = stateful::intent(requester.kind, request, terms)?;
        let lsp = match intent {
            Intent::Create => request.name().and_then(|name| self.lsps.named(name)),
            Intent::Update | Intent::Delete => {
                let lsp = self.lsps.get(request.plsp_id()).ok_or(ErrorCode::UNKNOWN_PLSP_ID)?;
                stateful::authorize(intent, lsp, requester.pce).map(|()| Some(lsp))?
            }
            _ => return Ok(()),
        };
        let id = lsp.map_or(new_id, |lsp| lsp.id);
        if intent == Intent::Delete {
            trial.set(id, Spec::default());
            return Ok(());
        }
        let before = trial.specs.get(&id).or(lsp.map(|lsp| &lsp.spec));
        let (spec, _) =
            self.read_request(requester.pce, requester.kind, id, before, request, terms)?;
        rules::check(&spec, lsp, &self.config)?;

        let claimant = Claimant { id, policy: spec.policy(id), is_operator: false };
        spec.binding_sids().try_for_each(|sid| self.try_sid(sid, claimant, foreign, trial))?;
        for wanted in spec.bindings.iter().filter(|wanted| wanted.sid.is_none()) {
            let label = binding::is_label(wanted);
            let mut shared =
                claimant.policy.into_iter().flat_map(|key| self.policies.bindings(key));
            if !shared.any(|sid| matches!(sid, Sid::Mpls(_)) == label) {
                trial.allocations.insert((label, claimant.policy.ok_or(id)));
            }
        }
        trial.set(id, spec);
        Ok(())
    }

    fn try_sid(
        &self,
        sid: Sid,
        claimant: Claimant,
        foreign: &[Sid],
        trial: &Trial,
    ) -> Result<(), Refusal> {
        let is_rival = |(id, policy): &(PlspId, Option<PolicyKey>)| {
            *id != claimant.id && (policy.is_none() || *policy != claimant.policy)
        };
        if trial.holders(sid).iter().any(is_rival) {
            let reason = format!("binding SID {sid} is given to two policies in one message");
            return Err(Refusal::new(ErrorCode::BINDING_UNAVAILABLE, reason));
        }
        // A holder that the message has changed is as the trial has it.
        let is_changed = |id| trial.specs.contains_key(&id);
        let lets_go = |id| trial.specs.get(&id).is_some_and(|spec| !is_in_use(sid, spec));
        let meaning = match self.sid_table().obstacle(sid, claimant) {
            Some(Meaning::Bound(rival)) if is_changed(rival.id) => {
                self.lsps.all_bound_to(sid).find(|lsp| !is_changed(lsp.id)).map(Meaning::Bound)
            }
            Some(Meaning::Segment(lsp) | Meaning::Endpoint(lsp)) if lets_go(lsp.id) => None,
            None if foreign.contains(&sid) => Some(Meaning::Foreign),
            meaning => meaning,
        };
        meaning.map_or(Ok(()), |meaning| Err(meaning.refusal(sid)))
    }
}
