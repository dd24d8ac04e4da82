//! The policies that are to be steered, and those whose order the data plane has yet to answer.
//! A policy has one order open at a time.

use std::collections::BTreeMap;

use super::WINDOW;
use crate::lsp::PolicyKey;
use crate::map::Map;
use crate::wire::PlspId;

#[derive(Default)]
pub struct Steering {
    due: BTreeMap<PolicyKey, Vec<Sequel>>,
    open: Map<PolicyKey, Open>,
}

struct Open {
    ordered: Ordered,
    /// The sequels of the next order, if there is to be one.
    again: Option<Vec<Sequel>>,
}

/// What an order asks for, and what waits for its answer.
pub struct Ordered {
    pub chosen: Option<PlspId>,
    pub is_dropping: bool,
    pub sequels: Vec<Sequel>,
}

/// What goes on once a policy has been steered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sequel {
    Job(PlspId),
    /// A job whose LSP has left this other policy, which is steered next.
    Moved(PlspId, PolicyKey),
    /// An LSP whose path went up or down by itself.
    State(PlspId),
    /// One of whose lists did.
    Lists(PlspId),
}

impl Steering {
    pub fn schedule(&mut self, policy: PolicyKey, sequel: Option<Sequel>) {
        let sequels = match self.open.get_mut(&policy) {
            Some(open) => open.again.get_or_insert_default(),
            None => self.due.entry(policy).or_default(),
        };
        // A restart has every policy waiting at once.
        if sequels.is_empty() {
            sequels.reserve_exact(sequel.iter().len());
        }
        sequels.extend(sequel);
    }

    /// The next policy that is due, while the data plane has room.
    pub fn take_next(&mut self) -> Option<(PolicyKey, Vec<Sequel>)> {
        if self.open.len() < WINDOW { self.due.pop_first() } else { None }
    }

    /// This policy, out of turn, if it is due.
    pub fn take(&mut self, policy: PolicyKey) -> Option<Vec<Sequel>> {
        self.due.remove(&policy)
    }

    pub fn open(&mut self, policy: PolicyKey, ordered: Ordered) {
        self.open.insert(policy, Open { ordered, again: None });
    }

    /// The data plane has answered.
    pub fn close(&mut self, policy: PolicyKey) -> Option<Ordered> {
        let Open { ordered, again } = self.open.remove(&policy)?;
        self.due.extend(again.map(|sequels| (policy, sequels)));
        Some(ordered)
    }

    pub fn is_settled(&self) -> bool {
        self.due.is_empty() && self.open.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_policy_is_not_due_again_before_its_order_is_answered() {
        let policy = PolicyKey::of_lsp([10, 0, 0, 4].into(), PlspId(1));
        let [first, second] = [1, 2].map(|id| Sequel::Job(PlspId(id)));
        let mut steering = Steering::default();
        steering.schedule(policy, Some(first));
        let (_, sequels) = steering.take_next().unwrap();
        steering.open(policy, Ordered { chosen: None, is_dropping: false, sequels });

        steering.schedule(policy, Some(second));
        assert!(steering.take_next().is_none() && !steering.is_settled());
        assert_eq!(steering.close(policy).unwrap().sequels, [first]);
        assert_eq!(steering.take_next(), Some((policy, vec![second])));
        assert!(steering.is_settled());
    }
}
