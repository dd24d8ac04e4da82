//! The data plane of the program that links the library: it takes orders, and completes each when
//! it can.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::served::Served;
use crate::lsp::PolicyKey;
use crate::policy::{Action, Feedback, Order, Outcome, Steered};
use crate::wire::PlspId;

/// Identifies an order until it is completed. Never zero, and never reused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

pub struct Host {
    pub patience: Duration,
    queued: VecDeque<Order>,
    /// With the time when each was taken, so the first is the next to expire.
    taken: BTreeMap<Ticket, (Instant, Pending)>,
    last_ticket: Ticket,
    /// The LSPs whose present path the host has accepted.
    held: BTreeSet<PlspId>,
    pub(super) served: Served,
}

enum Pending {
    Install { id: PlspId, is_tentative: bool },
    Remove(PlspId),
    Steer { policy: PolicyKey, would_carry: bool },
    Sweep,
}

impl Host {
    pub fn new(patience: Duration) -> Self {
        Self {
            patience,
            queued: VecDeque::new(),
            taken: BTreeMap::new(),
            last_ticket: Ticket(0),
            held: BTreeSet::new(),
            served: Served::default(),
        }
    }

    pub fn submit(&mut self, order: Order) {
        self.queued.push_back(order);
    }

    /// Whether news of the host's about this LSP is about the path that it has now.
    pub fn holds(&self, id: PlspId) -> bool {
        self.held.contains(&id)
    }

    pub fn take(&mut self, now: Instant) -> Option<(Ticket, Order)> {
        let mut order = self.queued.pop_front()?;
        if let Order::Steer(steering) = &mut order {
            self.served.add_to(steering);
        }
        let pending = match &order {
            Order::Install(install) => {
                Pending::Install { id: install.plsp_id, is_tentative: install.is_tentative }
            }
            Order::Remove(id) => Pending::Remove(*id),
            Order::Steer(steering) => {
                let has_traffic = !steering.targets.is_empty() || !steering.bindings.is_empty();
                Pending::Steer {
                    policy: steering.policy,
                    would_carry: has_traffic && steering.action != Action::Withdraw,
                }
            }
            Order::Sweep => Pending::Sweep,
        };
        self.last_ticket.0 += 1;
        self.taken.insert(self.last_ticket, (now, pending));
        Some((self.last_ticket, order))
    }

    /// False if the ticket is not an open order's.
    pub fn complete(
        &mut self,
        ticket: Ticket,
        outcome: Outcome,
        feedback: &mut VecDeque<Feedback>,
    ) -> bool {
        let Some((_, pending)) = self.taken.remove(&ticket) else { return false };
        feedback.extend(match (pending, outcome) {
            (Pending::Install { id, is_tentative }, outcome) => {
                match outcome {
                    Outcome::Done | Outcome::Down(_) => drop(self.held.insert(id)),
                    Outcome::Refused(_) if is_tentative => {}
                    // The LSP moves on to the refused path, and leaves the host's behind.
                    Outcome::Refused(_) => drop(self.held.remove(&id)),
                }
                Some(Feedback::Installed(id, outcome))
            }
            (Pending::Remove(id), outcome) => {
                if let Outcome::Down(reason) | Outcome::Refused(reason) = outcome {
                    log::warn!("the host could not remove the path of LSP {id}: {reason}");
                }
                self.held.remove(&id);
                Some(Feedback::Removed(id))
            }
            (Pending::Steer { policy, would_carry }, Outcome::Done) => Some(Feedback::Steered(
                policy,
                Steered { is_carrying: would_carry, faults: Vec::new() },
            )),
            (Pending::Steer { policy, .. }, Outcome::Down(reason) | Outcome::Refused(reason)) => {
                Some(Feedback::Steered(
                    policy,
                    Steered { is_carrying: false, faults: vec![reason] },
                ))
            }
            (Pending::Sweep, _) => None,
        });
        true
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.taken.first_key_value().map(|(_, (taken, _))| *taken + self.patience)
    }

    /// Refuses the oldest order in the host's name, if it has waited too long.
    pub fn expire(&mut self, now: Instant, feedback: &mut VecDeque<Feedback>) -> bool {
        let overdue = self
            .taken
            .keys()
            .next()
            .copied()
            .filter(|_| self.deadline().is_some_and(|due| due <= now));
        overdue.is_some_and(|ticket| {
            let reason = "the host's data plane did not answer within timers.dataplane";
            self.complete(ticket, Outcome::Refused(reason.into()), feedback)
        })
    }
}
