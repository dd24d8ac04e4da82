//! The service routes that we have in the kernel. There may be a million, so each is a few bytes
//! that point at a lane, and none is indexed by anything but its prefix.
//!
//! They stand among others' routes, so that longest match holds, and behind our other ones.

mod lanes;
mod write;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Bound;

use ipnet::IpNet;

pub use self::lanes::{Course, Lane};

use self::lanes::{Edition, LaneId, Lanes, Tally};
use super::BATCH;
use super::nexthops::Nexthops;
use crate::dataplane::kernel::object::{Family, NexthopId, Route, RouteKey, Table};
use crate::dataplane::kernel::pass::Pass;
use crate::lsp::PolicyKey;
use crate::prefixes::Prefixes;

/// How many routes one step of a pass looks at.
const GLANCES: usize = 2048;

pub type Spot = (Table, IpNet);

pub struct ServiceRoutes {
    /// That of a route. Its blackhole has the next.
    metric: u32,
    entries: Prefixes<Table, Entry>,
    /// The prefix lengths that we have had, so that a search tries few of them.
    lengths: BTreeSet<(Table, Family, u8)>,
    lanes: Lanes,
    /// To be looked at in the next commit.
    touched: Vec<Spot>,
    /// To be deleted, and then written afresh.
    contested: BTreeSet<Spot>,
    withheld: BTreeSet<Spot>,
    pass: Pass<Spot>,
    /// By family: whether what an earlier run left is to go.
    is_swept: [bool; 2],
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// None for a route that is to go, or that an earlier run left.
    lane: Option<LaneId>,
    /// What the kernel has.
    group: Option<NexthopId>,
    has_blackhole: bool,
    edition: Edition,
    fate: Fate,
}

/// What became of the last attempt to write a route.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Fate {
    #[default]
    Written,
    Refused,
    /// It stands back for somebody else's.
    Withheld,
}

impl Entry {
    fn is_installed(self) -> bool {
        self.group.is_some() || self.has_blackhole
    }

    fn follows(self, lane: &Lane) -> bool {
        let wanted = (lane.course.group, lane.course.drops, lane.edition);
        (self.group, self.has_blackhole, self.edition) == wanted && self.fate == Fate::Written
    }

    fn count_in(self, lanes: &mut Lanes, sign: i32) {
        let (installed, refused) =
            (self.is_installed().into(), (self.fate == Fate::Refused).into());
        let tally = Tally { routes: 1, installed, refused };
        self.lane.into_iter().for_each(|lane| lanes.count(lane, tally, sign));
    }
}

impl ServiceRoutes {
    /// `metric` is that of our other routes, whose blackholes have the next.
    pub fn new(metric: u32) -> Self {
        Self {
            metric: if metric < u32::MAX - 2 { metric + 2 } else { metric - 2 },
            entries: Prefixes::default(),
            lengths: BTreeSet::new(),
            lanes: Lanes::default(),
            touched: Vec::new(),
            contested: BTreeSet::new(),
            withheld: BTreeSet::new(),
            pass: Pass::default(),
            is_swept: [false; 2],
        }
    }

    pub fn count(&self) -> usize {
        self.entries.count()
    }

    pub fn metric(&self) -> u32 {
        self.metric
    }

    /// The places of a route and of the blackhole behind it.
    fn keys(&self, (table, prefix): Spot) -> [RouteKey; 2] {
        [self.metric, self.metric + 1].map(|metric| RouteKey::Ip { table, prefix, metric })
    }

    /// `None` for a place that no service route could have.
    pub fn spot(&self, key: RouteKey) -> Option<Spot> {
        let RouteKey::Ip { table, prefix, metric } = key else { return None };
        (metric.wrapping_sub(self.metric) < 2 && table != Table::LOCAL).then_some((table, prefix))
    }

    fn entry(&self, spot: Spot) -> Option<Entry> {
        self.entries.get(spot).copied()
    }

    fn put(&mut self, spot @ (table, prefix): Spot, entry: Entry) {
        self.lengths.insert((table, prefix.addr().into(), prefix.prefix_len()));
        self.entries.insert(spot, entry);
    }

    /// Takes a route that an earlier run left, if it is a service route.
    pub fn adopt(&mut self, key: RouteKey, route: &Route, users: &mut Nexthops) -> bool {
        let Some(spot) = self.spot(key) else { return false };
        let mut entry = self.entry(spot).unwrap_or_default();
        match (route, self.keys(spot)[0] == key) {
            (&Route::Nexthop { id, .. }, true) => {
                users.retain(id);
                entry.group = Some(id);
            }
            (Route::Blackhole, false) => entry.has_blackhole = true,
            _ => return false,
        }
        self.put(spot, entry);
        true
    }

    /// Those that forward, each with its group.
    pub fn groups(&self) -> impl Iterator<Item = (Spot, NexthopId)> {
        self.entries.after(None).filter_map(|(spot, entry)| Some((spot, entry.group?)))
    }

    /// Returns whether we have, or are to have, a route there.
    pub fn want(&mut self, spot: Spot, policy: Option<PolicyKey>) -> bool {
        let lane = policy.map(|policy| self.lanes.open(policy, spot.1.addr().into()));
        let Some(former) = self.entry(spot).or(lane.map(|_| Entry::default())) else {
            return false;
        };
        let entry = Entry { lane, ..former };
        former.count_in(&mut self.lanes, -1);
        entry.count_in(&mut self.lanes, 1);
        self.put(spot, entry);
        self.touched.push(spot);
        true
    }

    pub fn sweep(&mut self, family: Family) {
        self.is_swept[family as usize] = true;
        self.review();
    }

    pub fn lane(&self, policy: PolicyKey, family: Family) -> Option<&Lane> {
        self.lanes.of(policy, family)
    }

    /// Says what a policy's routes of one family are to do.
    pub fn direct(&mut self, policy: PolicyKey, family: Family, course: Course, is_audit: bool) {
        if self.lanes.direct((policy, family), course, is_audit) {
            self.review();
        }
    }

    pub fn take_changed(&mut self) -> Vec<PolicyKey> {
        self.lanes.take_changed()
    }

    /// Has every route looked at, and those that were refused tried again.
    pub fn review(&mut self) {
        if self.count() > 0 {
            self.pass.start();
        }
    }

    /// Somebody else has written or deleted a route in this place. Returns whether it is one of ours.
    pub fn contest(&mut self, key: RouteKey) -> bool {
        let spot = self.spot(key).filter(|spot| self.entry(*spot).is_some());
        self.contested.extend(spot);
        spot.is_some()
    }

    /// Somebody else's route has come or gone. Any that comes may have replaced a superior one.
    pub fn handle_foreign(&mut self, spot: Spot, is_new_superior: bool) {
        let is_due = self.withheld.contains(&spot) || is_new_superior && self.entry(spot).is_some();
        self.contested.extend(is_due.then_some(spot));
    }

    /// What those stand back for may have gone unannounced.
    pub fn review_withheld(&mut self) {
        self.contested.extend(&self.withheld);
    }

    pub fn has_room(&self) -> bool {
        self.touched.len() < BATCH
    }

    pub fn has_work(&self) -> bool {
        !self.touched.is_empty() || !self.contested.is_empty() || self.pass.is_under_way()
    }

    /// Touches the next few routes that are not as their lanes would have them.
    fn go_on(&mut self) {
        let Self { entries, lanes, touched, pass, is_swept, .. } = self;
        pass.next(|from| {
            let mut last = None;
            let cursor = if let Bound::Excluded(spot) = from { Some(spot) } else { None };
            for (spot, entry) in entries.after(cursor).take(GLANCES) {
                let is_due = match entry.lane.and_then(|lane| lanes.get(lane)) {
                    Some(lane) => !lane.is_waiting() && !entry.follows(lane),
                    None => is_swept[Family::from(spot.1.addr()) as usize],
                };
                touched.extend(is_due.then_some(spot));
                last = Some(spot);
                if touched.len() >= BATCH {
                    break;
                }
            }
            last
        });
    }

    /// The tables that we have had routes in, with repeats.
    pub fn tables(&self) -> impl Iterator<Item = (Table, Family)> {
        self.lengths.iter().map(|(table, family, _)| (*table, *family))
    }

    /// The length of the longest prefix that holds an address. Unless `is_installed`, one that is
    /// about to be written counts too.
    pub fn covering(&self, table: Table, address: IpAddr, is_installed: bool) -> Option<u8> {
        let family = Family::from(address);
        let lengths = self.lengths.range((table, family, 0)..=(table, family, u8::MAX)).rev();
        lengths.map(|(.., length)| *length).find(|length| {
            let prefix = IpNet::new(address, *length).ok();
            let entry = prefix.and_then(|prefix| self.entry((table, prefix.trunc())));
            entry.is_some_and(|it| it.is_installed() || !is_installed && it.fate != Fate::Withheld)
        })
    }

    /// What the kernel has acknowledged for a prefix.
    pub fn actual(&self, spot: Spot) -> impl Iterator<Item = (RouteKey, Route)> {
        let entry = self.entry(spot).unwrap_or_default();
        let lane = entry.lane.and_then(|lane| self.lanes.get(lane));
        let source = lane.and_then(|lane| write::source(lane.course, spot));
        let route = entry.group.map(|id| Route::Nexthop { id, source });
        let routes = [route, entry.has_blackhole.then_some(Route::Blackhole)];
        self.keys(spot).into_iter().zip(routes).filter_map(|(key, route)| Some((key, route?)))
    }

    /// Whether the kernel has a route for a prefix that is not just its blackhole.
    pub fn forwards(&self, spot: Spot) -> bool {
        self.entry(spot).is_some_and(|entry| entry.group.is_some())
    }

    pub fn fate(&self, spot: Spot) -> Fate {
        self.entry(spot).unwrap_or_default().fate
    }
}
