//! How many packets each path has carried. The kernel counts for each member of a group, and starts
//! from zero when the group changes, so we add up what we read.

use std::cell::Cell;

use thin_vec::ThinVec;

use crate::dataplane::kernel::netlink::decode::NexthopMessage;
use crate::dataplane::kernel::netlink::{Netlink, query};
use crate::dataplane::kernel::object::NexthopId;
use crate::map::Map;
use crate::wire::PlspId;

pub struct Counters {
    by_group: Map<NexthopId, Box<[Tally]>>,
    by_path: Map<PlspId, Total>,
    /// The members of the replacements that the kernel has yet to answer.
    awaited: Vec<(NexthopId, Vec<(NexthopId, PlspId)>)>,
}

struct Tally {
    member: NexthopId,
    path: PlspId,
    /// The kernel's count at the last reading.
    seen: Cell<u64>,
}

#[derive(Default)]
struct Total {
    packets: Cell<u64>,
    groups: ThinVec<NexthopId>,
}

impl Counters {
    /// `None` on a kernel that does not count.
    pub fn new(netlink: &Netlink) -> Option<Self> {
        let probe = netlink.ask(query::group_statistics(NexthopId(u32::MAX)), |_| Some(()));
        let counts = probe.err().is_none_or(|error| error.is_absent());
        counts.then(|| Self {
            by_group: Map::default(),
            by_path: Map::default(),
            awaited: Vec::new(),
        })
    }

    /// Adds what a group has counted since the last reading to its paths' totals.
    pub fn read(&self, group: NexthopId, netlink: &Netlink) {
        let Some(tallies) = self.by_group.get(&group) else { return };
        let packets = |payload: &[u8]| Some(NexthopMessage::parse(payload)?.packets().collect());
        let counts: Vec<_> =
            netlink.ask(query::group_statistics(group), packets).unwrap_or_default();
        for (member, count) in counts {
            let Some(tally) = tallies.iter().find(|tally| tally.member == member) else { continue };
            let before = tally.seen.replace(count);
            let new = count.checked_sub(before).unwrap_or(count);
            self.by_path.get(&tally.path).iter().for_each(|it| it.packets.update(|sum| sum + new));
        }
    }

    /// Says whose each of a group's members is. Read the group first.
    pub fn assign(&mut self, group: NexthopId, members: &[(NexthopId, PlspId)]) {
        let old = self.by_group.remove(&group).unwrap_or_default();
        for tally in &old {
            let total = self.by_path.get_mut(&tally.path);
            total.into_iter().for_each(|total| total.groups.retain(|id| *id != group));
        }
        let tally = |&(member, path): &(NexthopId, PlspId)| {
            let groups = &mut self.by_path.get_or_default(path).groups;
            if !groups.contains(&group) {
                groups.reserve_exact(1);
                groups.push(group);
            }
            let kept = old.iter().find(|tally| tally.member == member);
            Tally { member, path, seen: kept.map(|tally| tally.seen.clone()).unwrap_or_default() }
        };
        let tallies: Box<[_]> = members.iter().map(tally).collect();
        if !tallies.is_empty() {
            self.by_group.insert(group, tallies);
        }
    }

    pub fn await_replacement(&mut self, group: NexthopId, members: Vec<(NexthopId, PlspId)>) {
        self.awaited.push((group, members));
    }

    /// A group that the kernel would not replace counts on.
    pub fn handle_replacement(&mut self, group: NexthopId, is_done: bool) {
        let awaited = self.awaited.extract_if(.., |(id, _)| *id == group).next();
        if let Some((_, members)) = awaited.filter(|_| is_done) {
            self.assign(group, &[]);
            self.assign(group, &members);
        }
    }

    pub fn forget(&mut self, path: PlspId) {
        self.awaited.iter_mut().for_each(|(_, members)| members.retain(|(_, its)| *its != path));
        self.by_path.remove(&path);
    }

    pub fn packets(&self, path: PlspId, netlink: &Netlink) -> u64 {
        let Some(total) = self.by_path.get(&path) else { return 0 };
        total.groups.iter().for_each(|group| self.read(*group, netlink));
        total.packets.get()
    }
}
