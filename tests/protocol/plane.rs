//! A data plane that does what the test says, and checks that its orders make sense.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use headend::policy::{Feedback, Steered};
use headend::{Action, Install, Order, Outcome, PlspId, PolicyKey, Sid, Steering};

use crate::router::{Link, Router};

/// What becomes of a path.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Answer {
    #[default]
    Done,
    Down,
    Refuse,
    BindingTaken,
}

#[derive(Default)]
pub struct Plane {
    pub answer: Answer,
    /// While set, orders wait in `pending`.
    pub holds: bool,
    pub pending: VecDeque<Order>,
    /// Every order given.
    pub log: Vec<Order>,
    pub paths: BTreeMap<PlspId, Install>,
    pub policies: BTreeMap<PolicyKey, Steering>,
    /// The paths that cannot forward.
    pub down: BTreeSet<PlspId>,
    /// The SRv6 SIDs that somebody else has a route for.
    pub foreign: Vec<std::net::Ipv6Addr>,
    /// With one, a path is up only if it resolves, and `links` says where it leaves.
    pub router: Option<Router>,
    pub links: BTreeMap<PlspId, Link>,
    /// What it has yet to say unasked.
    unasked: VecDeque<Feedback>,
    /// What an earlier run left, and this one has not asked for.
    stale_paths: BTreeSet<PlspId>,
    stale_policies: BTreeSet<PolicyKey>,
}

fn lsp_of(order: &Order) -> Option<PlspId> {
    match order {
        Order::Install(install) => Some(install.plsp_id),
        Order::Remove(id) => Some(*id),
        _ => None,
    }
}

impl Plane {
    pub fn submit(&mut self, order: Order) {
        let is_rival = |other| lsp_of(other).is_some() && lsp_of(other) == lsp_of(&order);
        assert!(!self.pending.iter().any(is_rival), "a second open order: {order:?}");
        self.log.push(order.clone());
        if order == Order::Sweep {
            self.paths.retain(|id, _| !self.stale_paths.remove(id));
            self.policies.retain(|policy, _| !self.stale_policies.remove(policy));
        } else {
            self.pending.push_back(order);
        }
    }

    pub fn restart(&mut self) {
        self.pending.clear();
        self.stale_paths = self.paths.keys().copied().collect();
        self.stale_policies = self.policies.keys().copied().collect();
    }

    pub fn answer_next(&mut self) -> Option<Feedback> {
        if let Some(feedback) = self.unasked.pop_front() {
            return Some(feedback);
        }
        Some(match self.pending.pop_front()? {
            Order::Install(install) => self.install(install),
            Order::Remove(id) => {
                let mut current =
                    self.policies.values().filter(|s| !self.stale_policies.contains(&s.policy));
                let is_used = current.any(|steering| steering.action == Action::Forward(id));
                assert!(!is_used, "path {id} is removed while traffic enters it");
                self.paths.remove(&id);
                self.links.remove(&id);
                Feedback::Removed(id)
            }
            Order::Steer(steering) => self.steer(steering),
            other => panic!("unexpected order {other:?}"),
        })
    }

    fn install(&mut self, install: Install) -> Feedback {
        let id = install.plsp_id;
        let outcome = match self.answer {
            Answer::Done => Outcome::Done,
            Answer::Down => Outcome::Down("no first hop".into()),
            Answer::Refuse => return Feedback::Installed(id, Outcome::Refused("no room".into())),
            Answer::BindingTaken => return Feedback::BindingTaken(id, "the IGP has it".into()),
        };
        self.paths.insert(id, install);
        let outcome = self.resolve(id).map_or_else(Outcome::Down, |()| outcome);
        self.stale_paths.remove(&id);
        self.set_down(id, outcome != Outcome::Done);
        Feedback::Installed(id, outcome)
    }

    fn resolve(&mut self, id: PlspId) -> Result<(), String> {
        let Some(router) = &self.router else { return Ok(()) };
        let (link, anchor) = router.resolve(self.paths.get_mut(&id).unwrap());
        self.unasked.extend(anchor.map(|anchor| Feedback::Anchored(id, anchor)));
        self.links.remove(&id);
        self.links.extend(link.map(|link| (id, link)));
        link.map(drop).ok_or("no first hop".into())
    }

    /// After a change of the router's routes.
    pub fn resolve_all(&mut self) {
        for id in self.paths.keys().copied().collect::<Vec<_>>() {
            let state = self.resolve(id);
            self.unasked.push_back(Feedback::PathChanged(id, state));
        }
    }

    pub fn survey(&self, mut sids: Vec<Sid>) -> Feedback {
        sids.retain(|sid| matches!(sid, Sid::Srv6(sid) if self.foreign.contains(sid)));
        Feedback::Surveyed(sids)
    }

    fn steer(&mut self, steering: Steering) -> Feedback {
        if let Action::Forward(id) = steering.action {
            assert!(self.paths.contains_key(&id), "traffic enters path {id}, which is not there");
        }
        let policy = steering.policy;
        let is_carrying = !steering.targets.is_empty() || !steering.bindings.is_empty();
        self.policies.insert(policy, steering);
        self.stale_policies.remove(&policy);
        Feedback::Steered(policy, Steered { is_carrying, ..Steered::default() })
    }

    pub fn set_down(&mut self, id: PlspId, is_down: bool) {
        if is_down {
            self.down.insert(id)
        } else {
            self.down.remove(&id)
        };
    }

    /// An LSP's installed path, or `none`.
    pub fn path(&self, id: u32) -> String {
        self.paths.get(&PlspId(id)).map_or("none".into(), |install| install.path.to_string())
    }

    /// What the policy does that takes packets for an address or a binding SID.
    pub fn taker(&self, destination: &str) -> Option<Action> {
        let takes = |steering: &&Steering| {
            steering.targets.iter().any(|target| target.prefix.addr().to_string() == destination)
                || steering.bindings.iter().any(|sid| sid.to_string() == destination)
        };
        let takers: Vec<_> = self.policies.values().filter(takes).map(|s| s.action).collect();
        assert!(takers.len() < 2, "{destination} is steered by {takers:?}");
        takers.first().copied()
    }

    /// What happens to those packets: a path, `drop` or `none`.
    pub fn forwarding(&self, destination: &str) -> String {
        match self.taker(destination) {
            None => "none".into(),
            Some(Action::Forward(id)) => self.path(id.0),
            Some(Action::Drop) => "drop".into(),
            Some(Action::Withdraw) => panic!("{destination} is steered by a withdrawn policy"),
        }
    }
}
