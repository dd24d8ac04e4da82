//! Gives a policy's group other members, in the way that costs the kernel least and loses no packet.
//!
//! A replacement has Linux drop the IPv6 packets that it has just routed to any former member
//! (`nh_rt_cache_flush`). So one that is to go on carrying them makes way for a copy of itself.

use super::{Badge, Nexthops};
use crate::dataplane::kernel::netlink::Netlink;
use crate::dataplane::kernel::object::{Member, Nexthop, NexthopId};

pub struct Regrouping {
    pub group: Option<NexthopId>,
    pub badge: Option<Badge>,
    pub members: Box<[Member]>,
    /// Those of them that are to carry IPv6 packets.
    pub ipv6_carriers: Vec<NexthopId>,
}

pub struct Regrouped {
    pub group: NexthopId,
    /// For each member that was asked for, itself or the copy that stands for it.
    pub members: Box<[Member]>,
    /// Whether the group is yet to get them, by a replacement that the kernel may refuse.
    pub is_replaced: bool,
}

impl Nexthops {
    /// Adds a user to a group that an earlier run left, if it leads where one of `members` does.
    pub fn adopt(&mut self, id: NexthopId, members: &[Member]) -> bool {
        let is_kin = members.iter().any(|(new, _)| self.member_like(id, *new).is_some());
        let is_adopted = is_kin && self.orphans.remove(&id);
        if is_adopted {
            self.retain(id);
        }
        is_adopted
    }

    fn members_of(&self, group: NexthopId) -> &[Member] {
        self.get(group).map_or(&[][..], Nexthop::members)
    }

    /// The group's member that has this object's content.
    fn member_like(&self, group: NexthopId, id: NexthopId) -> Option<NexthopId> {
        let mut members = self.members_of(group).iter().map(|(member, _)| *member);
        members.find(|member| self.get(*member) == self.get(id))
    }

    fn has_one_user(&self, id: NexthopId) -> bool {
        self.entries.get(&id).is_some_and(|entry| entry.users == 1)
    }

    /// The group's copy of an object, or else the object itself.
    fn stand_in(&mut self, group: NexthopId, original: NexthopId, netlink: &Netlink) -> NexthopId {
        let copy = self.member_like(group, original).filter(|it| self.verify(*it, netlink));
        // An original that only the caller uses would be made and deleted at each steering.
        if let Some(copy) = copy.filter(|_| self.has_one_user(original))
            && let Some(entry) = self.entries.get(&copy)
        {
            self.by_content.insert(entry.object.clone(), copy);
        }
        copy.unwrap_or(original)
    }

    /// If there is no group, or the kernel has lost it, or it may not be replaced, the caller's use
    /// passes to a new one.
    pub fn regroup(
        &mut self,
        Regrouping { group, badge, members: wanted, ipv6_carriers }: Regrouping,
        may_replace: impl FnOnce() -> bool,
        netlink: &Netlink,
    ) -> Regrouped {
        if let Some(id) = group.filter(|id| self.verify(*id, netlink)) {
            self.entries.get_mut(&id).into_iter().for_each(|entry| entry.error = None);
            let stand_in =
                |&(member, weight): &Member| (self.stand_in(id, member, netlink), weight);
            let mut members: Box<[_]> = wanted.iter().map(stand_in).collect();
            if *self.members_of(id) == *members || self.evict_others(id, &members) {
                return Regrouped { group: id, members, is_replaced: false };
            }
            if may_replace() {
                for ((member, _), (original, _)) in members.iter_mut().zip(&wanted) {
                    let stays = self.members_of(id).iter().any(|(it, _)| it == member);
                    match self.get(*member).filter(|_| stays && ipv6_carriers.contains(original)) {
                        Some(content) => *member = self.create(content.clone(), None),
                        None => self.retain(*member),
                    }
                }
                self.changes.replacements.push((id, Nexthop::Resilient(members.clone())));
                return Regrouped { group: id, members, is_replaced: true };
            }
        }
        group.into_iter().for_each(|former| self.release(former));
        let group = self.create(Nexthop::Resilient(wanted.clone()), badge);
        Regrouped { group, members: wanted, is_replaced: false }
    }

    /// Where one member is to stay and the others are nobody else's, deleting those does what a
    /// replacement would, and costs the kernel less. Returns whether that is so.
    fn evict_others(&mut self, group: NexthopId, members: &[Member]) -> bool {
        let is_kept = |(id, _): &Member| matches!(*members, [(only, _)] if only == *id);
        let (kept, others): (Vec<_>, Vec<_>) =
            self.members_of(group).iter().copied().partition(is_kept);
        // A copy's original may be in the group for IPv4, which must then be replaced.
        let is_spare = |(id, _): &Member| self.is_offered(*id) && self.has_one_user(*id);
        if kept.is_empty() || !others.iter().all(is_spare) {
            return false;
        }
        self.retain_all(&kept);
        self.set_object(group, Nexthop::Resilient(kept.into()));
        for (other, _) in others {
            self.lose(other);
            self.changes.evictions.push(other);
        }
        true
    }
}
