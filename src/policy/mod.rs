//! SR Policies (RFC 9256): the active candidate path, binding SIDs and steering. The result is
//! the wanted forwarding state.

mod census;
mod claims;
mod guard;
mod order;
mod protection;
mod rank;
pub mod service;
mod steering;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound;
use std::sync::{Arc, Weak};

pub use crate::lsp::SwitchCommand;
pub use claims::Displaced;
pub use guard::{Guard, Proof, UNTRIED, Verdict, Wait};
pub use order::{Action, Feedback, Gmpls, Install, Order, Outcome, Steered, Steering, Target};
pub use rank::{Rank, Validity};

use self::census::Census;
use self::claims::{Claim, Claims, Tenure, place};
use self::protection::Protection;
use self::rank::Ranking;

use crate::config::SteeringRules;
use crate::lsp::{Kept, Lsp, LspState, Place, PolicyKey, SpecFlags, Status, Trouble};
use crate::sparse::Sparse;
use crate::wire::{CandidateId, Label, PlspId, Sid};

/// How many candidates a steering order offers, so that one of them is likely to leave by another
/// link than the active one.
const BACKUPS: usize = 8;

#[derive(Default)]
pub struct Policies {
    rules: Arc<SteeringRules>,
    /// The configured rules, while `rules` still has the former ones too.
    next_rules: Option<SteeringRules>,
    /// Former rules, each alive while a policy has its claims under it.
    superseded: Vec<Weak<SteeringRules>>,
    /// Whether every candidate asks for drop-upon-invalid.
    always_drop: bool,
    policies: BTreeMap<PolicyKey, Box<Policy>>,
    /// How many candidates hold each SID. All of them lead into the active path.
    bindings: BTreeMap<(PolicyKey, Sid), u32>,
    claims: Claims,
    protection: Protection,
    is_foreseeing: bool,
}

#[derive(Default)]
struct Policy {
    candidates: Ranking,
    /// The rules that its entries in `claims` came from.
    claimed_under: Option<Arc<SteeringRules>>,
    rights: Sparse<Rights>,
    in_force: InForce,
}

/// What sets a policy apart from a PCE's plain one.
#[derive(Default, PartialEq)]
struct Rights {
    census: Census,
    claimed_as: Terms,
}

/// Those of a policy's entries in `claims`.
#[derive(Clone, Default, PartialEq)]
struct Terms {
    tenure: Tenure,
    /// It asks for nothing, and holds on to what it has `kept`.
    only_keeps: bool,
    kept: Kept,
}

impl Policy {
    fn census<R: Default>(&self, read: impl FnOnce(&Census) -> R) -> R {
        self.rights.get().map(|rights| read(&rights.census)).unwrap_or_default()
    }

    /// The candidate on whose account the policy takes traffic, to forward it or to drop it.
    fn leader(&self) -> Option<&Rank> {
        self.candidates.iter().next().filter(|best| best.validity != Validity::Invalid)
    }
}

/// What the data plane last acknowledged.
#[derive(Debug, Clone, Default)]
pub struct InForce {
    /// The active candidate, or the one on whose account the policy drops.
    pub chosen: Option<PlspId>,
    pub is_dropping: bool,
    pub is_carrying: bool,
    pub trouble: Option<Arc<Trouble>>,
}

impl Policies {
    /// Takes effect for each policy when its candidates are next added and it is next steered.
    ///
    /// A prefix may be passing from one policy to another. So rules that go stay in force until
    /// every policy has claimed under those that come: see [`Policies::retire_former_rules`].
    pub fn configure(&mut self, rules: &SteeringRules, always_drop: bool) {
        self.always_drop = always_drop;
        let gains = self.next_rules.is_some() || !self.rules.covers(rules);
        let is_handover = gains && !rules.covers(&self.rules) && !self.is_empty();
        self.next_rules = is_handover.then(|| rules.clone());
        self.set_rules(if is_handover { self.rules.with(rules) } else { rules.clone() });
    }

    fn set_rules(&mut self, rules: SteeringRules) {
        let former = std::mem::replace(&mut self.rules, Arc::new(rules));
        self.superseded.push(Arc::downgrade(&former));
        self.superseded.retain(|rules| rules.strong_count() > 0);
    }

    /// Returns whether it was time to, and every policy is to be steered again.
    pub fn retire_former_rules(&mut self) -> bool {
        let is_due = |_: &mut _| self.superseded.iter().all(|rules| rules.strong_count() == 0);
        self.next_rules.take_if(is_due).map(|rules| self.set_rules(rules)).is_some()
    }

    pub fn len(&self) -> usize {
        self.policies.len()
    }

    pub fn is_empty(&self) -> bool {
        self.policies.is_empty()
    }

    fn get(&self, key: PolicyKey) -> Option<&Policy> {
        self.policies.get(&key).map(Box::as_ref)
    }

    pub fn in_force(&self, key: PolicyKey) -> Option<&InForce> {
        self.get(key).map(|policy| &policy.in_force)
    }

    /// Whether the data plane has acknowledged that it forwards, or drops, what enters it.
    pub fn takes_traffic(&self, key: PolicyKey) -> bool {
        self.get(key).is_some_and(|policy| match self.is_foreseeing {
            true => policy.leader().is_some(),
            false => policy.in_force.chosen.is_some(),
        })
    }

    /// Has [`Policies::takes_traffic`] go by what the next steering will be. Returns whether that is news.
    pub fn foresee(&mut self, is_foreseeing: bool) -> bool {
        std::mem::replace(&mut self.is_foreseeing, is_foreseeing) != is_foreseeing
    }

    /// The policy that the configuration steers a prefix into.
    pub fn steered_into(&self, (table, prefix): Place) -> Option<PolicyKey> {
        self.claims.winner(Target { table, prefix, fwmark: None })
    }

    /// An LSP's state, by what the data plane has acknowledged.
    pub fn status(&self, lsp: &Lsp) -> Status {
        let in_force = lsp.policy().and_then(|policy| self.in_force(policy));
        let in_force = in_force.filter(|in_force| in_force.chosen == Some(lsp.id));
        let proof = self.protection.guard(lsp.id).map(|guard| &guard.proof);
        let proof = proof.filter(|_| lsp.standing.trouble().is_none());
        let (state, trouble) = match (self.fault(lsp), in_force) {
            _ if lsp.standing.is_leaving() => (LspState::Down, None),
            // By a forced switch.
            (trouble @ Some(_), Some(it))
                if it.is_carrying && !it.is_dropping && self.is_forced(lsp) =>
            {
                (LspState::Active, trouble)
            }
            (trouble @ Some(_), Some(it)) if it.is_dropping => (LspState::Dropping, trouble),
            _ if matches!(proof, Some(Proof::Untried | Proof::Moving(_))) => {
                (LspState::GoingUp, None)
            }
            _ if let Some(Proof::Stalled(_, trouble)) = proof => (LspState::Down, Some(trouble)),
            (trouble @ Some(_), _) => (LspState::Down, trouble),
            (None, Some(it)) if it.is_carrying && !it.is_dropping => {
                (LspState::Active, it.trouble.as_ref())
            }
            (None, in_force) => (LspState::Up, in_force.and_then(|it| it.trouble.as_ref())),
        };
        Status { state, trouble: trouble.cloned() }
    }

    pub fn after(&self, cursor: Option<PolicyKey>) -> impl Iterator<Item = PolicyKey> {
        let start = cursor.map_or(Bound::Unbounded, Bound::Excluded);
        self.policies.range((start, Bound::Unbounded)).map(|(key, _)| *key)
    }

    /// Call [`Policies::remove`] before anything of the LSP changes, and this after.
    pub fn add(&mut self, lsp: &Lsp) {
        let Some(key) = lsp.policy().filter(|_| !lsp.standing.is_leaving()) else { return };
        let asks_to_drop = lsp.spec.has(SpecFlags::DROP_UPON_INVALID);
        let admits = self.protection.guard(lsp.id).is_none_or(Guard::admits);
        let validity = match lsp.standing.trouble() {
            None if admits => Validity::Valid,
            _ if (asks_to_drop || self.always_drop) && lsp.standing.is_live() => Validity::Dropping,
            _ => Validity::Invalid,
        };
        let rank = Rank::new(lsp, validity, self.favor(lsp));
        let policy = self.policies.entry(key).or_default();
        let carrier = policy.in_force.chosen.filter(|_| !policy.in_force.is_dropping);
        self.protection.enrol(key, lsp.id, carrier);
        policy.candidates.insert(rank);
        policy.rights.change(|rights| rights.census.count(lsp, 1));
        for sid in lsp.spec.binding_sids() {
            *self.bindings.entry((key, sid)).or_default() += 1;
        }
    }

    pub fn remove(&mut self, lsp: &Lsp) {
        let Some(key) = lsp.policy() else { return };
        let favor = self.favor(lsp);
        self.protection.strike(key, lsp.id);
        let Some(policy) = self.policies.get_mut(&key) else { return };
        let validities = [Validity::Valid, Validity::Invalid, Validity::Dropping];
        if !validities
            .into_iter()
            .any(|validity| policy.candidates.remove(&Rank::new(lsp, validity, favor)))
        {
            return;
        }
        policy.rights.change(|rights| rights.census.count(lsp, -1));
        for sid in lsp.spec.binding_sids() {
            if let Entry::Occupied(mut holders) = self.bindings.entry((key, sid)) {
                *holders.get_mut() -= 1;
                if *holders.get() == 0 {
                    holders.remove();
                }
            }
        }
    }

    /// Best first.
    pub fn candidates(&self, key: PolicyKey) -> impl Iterator<Item = &Rank> {
        self.get(key).into_iter().flat_map(|policy| policy.candidates.iter())
    }

    pub fn identified_by(&self, key: PolicyKey, id: CandidateId) -> impl Iterator<Item = PlspId> {
        self.get(key).into_iter().flat_map(move |policy| policy.candidates.identified_by(id))
    }

    /// The candidate that should be active, whether or not the data plane has been told.
    pub fn active(&self, key: PolicyKey) -> Option<PlspId> {
        self.candidates(key)
            .next()
            .filter(|best| best.validity == Validity::Valid)
            .map(|best| best.lsp)
    }

    pub fn bindings(&self, key: PolicyKey) -> impl Iterator<Item = Sid> {
        let entries = self.bindings.range((key, Sid::Mpls(Label::IPV4_EXPLICIT_NULL))..);
        entries.take_while(move |((policy, _), _)| *policy == key).map(|((_, sid), _)| *sid)
    }

    pub fn drops_upon_invalid(&self, key: PolicyKey) -> bool {
        self.drops(self.get(key))
    }

    fn drops(&self, policy: Option<&Policy>) -> bool {
        self.always_drop || policy.is_some_and(|policy| policy.census(Census::drops_upon_invalid))
    }

    /// What the policy asks for, each with the policy that gets it, if any does.
    pub fn targets(&self, key: PolicyKey) -> impl Iterator<Item = (Target, Option<PolicyKey>)> {
        steering::targets(&self.rules, key)
            .into_iter()
            .map(|target| (target, self.claims.winner(target)))
    }

    /// Brings a policy's claims in line with the rules, and with whether it takes traffic.
    pub fn claim(&mut self, key: PolicyKey) -> Displaced {
        let Some(policy) = self.policies.get_mut(&key) else { return Displaced::default() };
        let (is_asking, kept) = (policy.leader().is_some(), policy.census(Census::kept));
        let rules = (is_asking || !kept.is_empty()).then(|| self.rules.clone());
        let only_keeps = rules.is_some() && !is_asking;
        let terms = Terms { tenure: policy.census(Census::tenure), only_keeps, kept };
        let same_rules =
            policy.claimed_under.as_ref().map(Arc::as_ptr) == rules.as_ref().map(Arc::as_ptr);
        let former_terms =
            policy.rights.change(|rights| std::mem::replace(&mut rights.claimed_as, terms.clone()));
        if same_rules && former_terms == terms {
            return Displaced::default();
        }
        let former_rules = std::mem::replace(&mut policy.claimed_under, rules);
        let [old, new] = [&former_rules, &policy.claimed_under].map(|rules| {
            rules.as_ref().map(|rules| steering::targets(rules, key)).unwrap_or_default()
        });
        let claim = |targets, Terms { tenure, only_keeps, kept }| Claim {
            targets,
            tenure,
            is_asking: !only_keeps,
            kept,
        };
        self.claims.change(key, claim(&old, former_terms), claim(&new, terms))
    }

    /// The steering that a locked LSP has had or is about to get, and keeps from policies that a
    /// PCE adds. A configured circuit needs no such memory.
    pub fn to_keep(&self, lsp: &Lsp) -> Option<Kept> {
        let key = lsp.policy().filter(|key| lsp.is_locked() && self.active(*key) == Some(lsp.id));
        let key = key.filter(|_| !lsp.is_configured_circuit())?;
        let kept = self.get(key)?.census(Census::kept);
        let keep = |target| {
            let held = kept.seniority(place(target));
            Some((place(target), held.or_else(|| self.claims.seniority_for(target, key))?))
        };
        Some(steering::targets(&self.rules, key).into_iter().filter_map(keep).collect())
    }

    /// What the policy should do now, and on which candidate's account. It must have claimed.
    pub fn steering(&self, key: PolicyKey) -> (Steering, Option<PlspId>) {
        let policy = self.get(key);
        let mut steering = Steering {
            policy: key,
            action: Action::Withdraw,
            targets: Vec::new(),
            bindings: Vec::new(),
            drop_upon_invalid: self.drops(policy),
            backups: Vec::new(),
        };
        let Some(best) = policy.and_then(Policy::leader) else { return (steering, None) };
        let is_valid = best.validity == Validity::Valid;
        steering.action = if is_valid { Action::Forward(best.lsp) } else { Action::Drop };
        steering.targets = steering::targets(&self.rules, key);
        steering.targets.retain(|target| self.claims.winner(*target) == Some(key));
        steering.bindings.extend(self.bindings(key));
        let valid = self.candidates(key).take_while(|rank| rank.validity == Validity::Valid);
        steering.backups.extend(valid.skip(1).take(BACKUPS).map(|rank| rank.lsp));
        (steering, Some(best.lsp))
    }

    /// Notes what the data plane acknowledged, and returns what was in force before. A policy
    /// with no candidate and no route left ceases to exist.
    pub fn acknowledge(&mut self, key: PolicyKey, in_force: InForce) -> InForce {
        let Entry::Occupied(mut policy) = self.policies.entry(key) else {
            return InForce::default();
        };
        if policy.get().candidates.iter().next().is_none() && in_force.chosen.is_none() {
            self.protection.forget_policy(key);
            return policy.remove().in_force;
        }
        std::mem::replace(&mut policy.get_mut().in_force, in_force)
    }
}
