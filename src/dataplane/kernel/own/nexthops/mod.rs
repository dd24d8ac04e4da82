//! Our nexthop objects, counted by their users.
//!
//! A single nexthop never changes, and is found by its content. A new path gets new ones, its
//! policy's group takes them as members, and the old ones go with their last user:
//! make-before-break. After a restart the same content finds the object that the last run left.
//!
//! The kernel deletes a link's nexthops without a word, and a group with its last member. So after
//! any such event we ask for an object before we count on it again.

mod regroup;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use self::regroup::{Regrouped, Regrouping};

use super::Badge;
use crate::dataplane::kernel::netlink::decode::NexthopMessage;
use crate::dataplane::kernel::netlink::{KernelError, Netlink, query};
use crate::dataplane::kernel::object::{Member, Nexthop, NexthopId, Protocol};
use crate::map::Map;

/// Far above what the kernel and FRR hand out. zebra takes IDs with these bits for EVPN's, and so
/// never adopts or reinstalls an object of ours.
const FIRST_ID: u32 = 0xE000_0000;

pub struct Nexthops {
    ours: Protocol,
    entries: Map<NexthopId, Entry>,
    /// The objects that may be shared.
    by_content: Map<Arc<Nexthop>, NexthopId>,
    /// The groups that an earlier run left, until a policy takes them.
    orphans: BTreeSet<NexthopId>,
    changes: Changes,
    unused: BTreeSet<NexthopId>,
    /// Others' IDs in our range.
    foreign: BTreeSet<NexthopId>,
    last_id: u32,
    epoch: u32,
}

/// What the kernel is to be told, each list in order.
#[derive(Default)]
pub struct Changes {
    pub creations: Vec<NexthopId>,
    pub replacements: Vec<(NexthopId, Nexthop)>,
    /// Members that leave their group by being deleted.
    pub evictions: Vec<NexthopId>,
}

struct Entry {
    object: Arc<Nexthop>,
    users: u32,
    /// The epoch in which the kernel last had it. `None` once it is known not to.
    seen: Option<u32>,
    error: Option<Box<KernelError>>,
}

impl Nexthops {
    /// `found` is what has our protocol number, and `foreign` the IDs of the rest.
    pub fn new(ours: Protocol, found: Vec<(NexthopId, Nexthop)>, foreign: &[NexthopId]) -> Self {
        let mut nexthops = Self {
            ours,
            entries: Map::default(),
            by_content: Map::default(),
            orphans: BTreeSet::new(),
            changes: Changes::default(),
            unused: found.iter().map(|(id, _)| *id).collect(),
            foreign: BTreeSet::new(),
            last_id: 0,
            epoch: 0,
        };
        foreign.iter().for_each(|id| nexthops.avoid(*id));
        let held: Vec<_> = found.iter().flat_map(|(_, it)| it.members()).copied().collect();
        for (id, object) in found {
            nexthops.orphans.extend(matches!(object, Nexthop::Resilient(_)).then_some(id));
            nexthops.insert(id, object);
        }
        nexthops.retain_all(&held);
        nexthops
    }

    /// Somebody else has made an object with this ID.
    pub fn avoid(&mut self, id: NexthopId) {
        self.foreign.extend((id.0 >= FIRST_ID).then_some(id));
    }

    pub fn get(&self, id: NexthopId) -> Option<&Nexthop> {
        self.entries.get(&id).map(|entry| &*entry.object)
    }

    /// Whether the kernel is known not to have the object, and so no route that uses it.
    pub fn is_gone(&self, id: NexthopId) -> bool {
        self.entries.get(&id).is_some_and(|entry| entry.seen.is_none())
    }

    /// The kernel's refusal of the object. For a group, that of a member says more.
    pub fn error(&self, id: NexthopId) -> Option<&KernelError> {
        let entry = self.entries.get(&id)?;
        let own = entry.error.as_deref()?;
        entry.object.members().iter().find_map(|(member, _)| self.error(*member)).or(Some(own))
    }

    /// The kernel may have changed or deleted any of them.
    pub fn doubt(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
    }

    /// Whether the kernel has the object. A resilient group takes on the members that it has there.
    fn verify(&mut self, id: NexthopId, netlink: &Netlink) -> bool {
        let Some(entry) = self.entries.get_mut(&id) else { return false };
        if entry.seen.is_none_or(|seen| seen == self.epoch) {
            return entry.seen.is_some();
        }
        let read =
            |payload: &[u8]| NexthopMessage::parse(payload).map(|it| (it.protocol, it.object()));
        let found = netlink.ask(query::nexthop(id), read).ok();
        let found = found.filter(|(protocol, _)| *protocol == self.ours);
        let doubted = std::mem::replace(&mut entry.seen, found.as_ref().map(|_| self.epoch));
        match (found.and_then(|(_, object)| object), &*entry.object) {
            (Some(object), known) if object == *known => return true,
            (Some(object @ Nexthop::Resilient(_)), Nexthop::Resilient(_)) => {
                self.retain_all(object.members());
                self.set_object(id, object);
                return true;
            }
            // Each of its users is to find that out, and the last one deletes what is left of it.
            _ => entry.seen = entry.seen.and(doubted),
        }
        self.retire(id);
        false
    }

    /// Adds a user to the object with this content, which is made if there is none.
    pub fn acquire(&mut self, object: Nexthop, netlink: &Netlink) -> NexthopId {
        let known = self.by_content.get(&object).copied();
        known.filter(|id| self.reuse(*id, netlink)).unwrap_or_else(|| self.create(object, None))
    }

    /// Adds a user to an object, if the kernel still has it.
    pub fn reuse(&mut self, id: NexthopId, netlink: &Netlink) -> bool {
        let is_there = self.verify(id, netlink);
        if is_there {
            self.retain(id);
        }
        is_there
    }

    /// The caller is its first user.
    fn create(&mut self, object: Nexthop, badge: Option<Badge>) -> NexthopId {
        let mut preferred = badge.into_iter().flat_map(Badge::ids);
        let id = loop {
            let id = preferred.next().unwrap_or_else(|| {
                let next = self.last_id + 1;
                let is_plain = Badge::on(NexthopId(next)).is_none();
                self.last_id = if is_plain { next.max(FIRST_ID) } else { FIRST_ID };
                NexthopId(self.last_id)
            });
            if !self.entries.contains_key(&id) && !self.foreign.contains(&id) {
                break id;
            }
        };
        self.retain_all(object.members());
        self.insert(id, object);
        self.changes.creations.push(id);
        self.retain(id);
        id
    }

    fn insert(&mut self, id: NexthopId, object: Nexthop) {
        let object = Arc::new(object);
        if !matches!(*object, Nexthop::Resilient(_)) && !self.by_content.contains_key(&object) {
            self.by_content.insert(object.clone(), id);
        }
        self.entries.insert(id, Entry { object, users: 0, seen: Some(self.epoch), error: None });
    }

    /// The new object's members must already count it as a user.
    fn set_object(&mut self, id: NexthopId, object: Nexthop) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        let old = std::mem::replace(&mut entry.object, Arc::new(object));
        self.release_all(old.members());
    }

    pub fn retain(&mut self, id: NexthopId) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.users += 1;
        }
    }

    fn retain_all(&mut self, members: &[Member]) {
        members.iter().for_each(|(id, _)| self.retain(*id));
    }

    pub fn release(&mut self, id: NexthopId) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.users = entry.users.saturating_sub(1);
            if entry.users == 0 {
                self.unused.insert(id);
            }
        }
    }

    fn release_all(&mut self, members: &[Member]) {
        members.iter().for_each(|(id, _)| self.release(*id));
    }

    pub fn changes(&self) -> &Changes {
        &self.changes
    }

    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    /// Keeps new users away from an object. Its present ones find out when they look again.
    fn retire(&mut self, id: NexthopId) {
        if let Some(entry) = self.entries.get(&id).filter(|_| self.is_offered(id)) {
            self.by_content.remove(&entry.object);
        }
    }

    /// Whether a new user of its content would get this object.
    fn is_offered(&self, id: NexthopId) -> bool {
        self.entries.get(&id).is_some_and(|entry| self.by_content.get(&entry.object) == Some(&id))
    }

    fn lose(&mut self, id: NexthopId) {
        self.retire(id);
        self.entries.get_mut(&id).into_iter().for_each(|entry| entry.seen = None);
    }

    fn note_error(&mut self, id: NexthopId, error: KernelError) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.error = Some(Box::new(error));
        }
    }

    pub fn handle_refused_creation(&mut self, id: NexthopId, error: KernelError) {
        self.lose(id);
        self.note_error(id, error);
    }

    pub fn handle_replacement(&mut self, id: NexthopId, new: Nexthop, error: Option<KernelError>) {
        let Some(error) = error else { return self.set_object(id, new) };
        if error.is_absent() {
            self.lose(id);
        } else {
            let cause = new.members().iter().find_map(|(member, _)| self.error(*member)).cloned();
            self.note_error(id, cause.unwrap_or(error));
        }
        self.release_all(new.members());
        self.doubt();
    }

    pub fn has_garbage(&self) -> bool {
        !self.unused.is_empty()
    }

    /// Forgets an object without users, and returns it, with whether it is for us to delete.
    pub fn collect(&mut self) -> Option<(NexthopId, bool)> {
        let id = self.unused.pop_first()?;
        self.entries.get(&id).filter(|entry| entry.users == 0)?;
        self.retire(id);
        self.orphans.remove(&id);
        let entry = self.entries.remove(&id)?;
        self.release_all(entry.object.members());
        Some((id, entry.seen.is_some() && !self.foreign.contains(&id)))
    }
}
