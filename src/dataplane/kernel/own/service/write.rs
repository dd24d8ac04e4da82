//! Tells the kernel of the service routes that have changed.

use std::net::IpAddr;

use super::{Course, Entry, Fate, ServiceRoutes, Spot};
use crate::dataplane::kernel::netlink::encode::{self, Existing};
use crate::dataplane::kernel::netlink::{KernelError, Netlink, Request};
use crate::dataplane::kernel::object::{NexthopId, Protocol, Route, RouteKey, Table};
use crate::dataplane::kernel::own::{BATCH, Nexthops};

/// What a request makes of an entry.
#[derive(Clone, Copy)]
enum Step {
    Group(Option<NexthopId>),
    Blackhole(bool),
}

/// What became of one commit.
#[derive(Default)]
pub struct Written {
    /// The routes that have gone, or have begun or ceased to stand back.
    pub changed: Vec<RouteKey>,
    /// Those that the kernel had already taken.
    pub vanished: Vec<RouteKey>,
    /// Whether the kernel refused one, for a cause that it will not announce the end of.
    pub is_refused: bool,
}

/// The route to the endpoint lends its preferred source to those of its table and family.
pub fn source(course: Course, (table, prefix): Spot) -> Option<IpAddr> {
    course.source.filter(|it| table == Table::MAIN && it.is_ipv4() == prefix.addr().is_ipv4())
}

impl ServiceRoutes {
    /// The groups must be in the kernel. `stands_back` is asked before a route is first written.
    pub fn commit(
        &mut self,
        (netlink, ours): (&Netlink, Protocol),
        users: &mut Nexthops,
        stands_back: impl Fn(Spot) -> bool,
    ) -> Written {
        self.go_on();
        let contested: Vec<_> =
            std::iter::from_fn(|| self.contested.pop_first()).take(BATCH / 4).collect();
        let mut spots = std::mem::replace(&mut self.touched, contested.clone());
        spots.extend(&contested);
        spots.sort_unstable();
        spots.dedup();

        let (mut steps, mut requests, mut plans) = (Vec::new(), Vec::new(), Vec::new());
        for spot in spots {
            let Some(entry) = self.entry(spot) else { continue };
            let (start, [key, blackhole]) = (steps.len(), self.keys(spot));
            let mut ask = |step, request| {
                steps.push(step);
                requests.push(request);
            };
            let mut fate = Fate::Written;
            if contested.contains(&spot) {
                // A replacement would take whichever route is there, ours or not.
                ask(Step::Group(None), encode::delete_route(key, ours));
                ask(Step::Blackhole(false), encode::delete_route(blackhole, ours));
                fate = entry.fate;
            } else if !entry.is_installed() && self.is_led(entry) && stands_back(spot) {
                fate = Fate::Withheld;
            } else if entry.fate == Fate::Withheld && entry.lane.is_some() {
                // It is written in the next commit, behind the routes that go round it.
                self.touched.push(spot);
            } else {
                self.plan(spot, entry, ours, ask);
            }
            plans.push((spot, entry, fate, start..steps.len()));
        }
        let (mut refusals, mut written) = (netlink.change(&requests), Written::default());
        for (spot, entry, fate, range) in plans {
            let outcomes = range.map(|index| (steps[index], refusals.remove(&index)));
            self.settle((spot, entry), fate, outcomes, users, &mut written);
        }
        written
    }

    /// Whether its lane says what it is to do.
    fn is_led(&self, entry: Entry) -> bool {
        entry.lane.and_then(|lane| self.lanes.get(lane)).is_some_and(|lane| !lane.is_waiting())
    }

    /// A route comes before the blackhole behind it, and that before the route goes.
    fn plan(&self, spot: Spot, entry: Entry, ours: Protocol, mut ask: impl FnMut(Step, Request)) {
        if entry.lane.is_some() && !self.is_led(entry) {
            return;
        }
        let [key, blackhole] = self.keys(spot);
        let lane = entry.lane.and_then(|lane| self.lanes.get(lane));
        let course = lane.map(|lane| lane.course).unwrap_or_default();
        let is_renewed =
            lane.is_some_and(|lane| lane.edition != entry.edition) || entry.fate != Fate::Written;
        let existing = |is_there| if is_there { Existing::Replace } else { Existing::Refuse };
        if let Some(id) = course.group.filter(|id| is_renewed || entry.group != Some(*id)) {
            let route = Route::Nexthop { id, source: source(course, spot) };
            let existing = existing(entry.group.is_some());
            ask(Step::Group(Some(id)), encode::route(key, &route, existing, ours));
        }
        if course.drops && (is_renewed || !entry.has_blackhole) {
            let existing = existing(entry.has_blackhole);
            ask(Step::Blackhole(true), encode::route(blackhole, &Route::Blackhole, existing, ours));
        }
        if course.group.is_none() && entry.group.is_some() {
            ask(Step::Group(None), encode::delete_route(key, ours));
        }
        if !course.drops && entry.has_blackhole {
            ask(Step::Blackhole(false), encode::delete_route(blackhole, ours));
        }
    }

    fn settle(
        &mut self,
        (spot, mut entry): (Spot, Entry),
        fate: Fate,
        outcomes: impl Iterator<Item = (Step, Option<KernelError>)>,
        users: &mut Nexthops,
        written: &mut Written,
    ) {
        let [key, blackhole] = self.keys(spot);
        entry.count_in(&mut self.lanes, -1);
        let was_withheld = std::mem::replace(&mut entry.fate, fate) == Fate::Withheld;
        for (step, refusal) in outcomes {
            let key = if let Step::Group(_) = step { key } else { blackhole };
            let is_deletion = matches!(step, Step::Group(None) | Step::Blackhole(false));
            match refusal {
                Some(error) if !is_deletion => {
                    entry.fate = Fate::Refused;
                    written.is_refused |= error.errno != libc::EEXIST;
                    if let Some(lane) = entry.lane {
                        self.lanes.note_refusal(lane, key, error);
                    }
                    continue;
                }
                Some(error) if !error.is_absent() => {
                    log::warn!("the kernel would not delete {key}: {error}")
                }
                Some(_) if matches!(step, Step::Group(_)) && entry.group.is_some() => {
                    written.vanished.push(key)
                }
                _ => {}
            }
            match step {
                Step::Blackhole(is_there) => entry.has_blackhole = is_there,
                Step::Group(group) => {
                    group.into_iter().for_each(|id| users.retain(id));
                    let former = std::mem::replace(&mut entry.group, group);
                    former.into_iter().for_each(|id| users.release(id));
                }
            }
        }
        if entry.fate == Fate::Withheld && entry.lane.is_some() {
            self.withheld.insert(spot);
        } else if was_withheld {
            self.withheld.remove(&spot);
        }
        written.changed.extend((was_withheld != (entry.fate == Fate::Withheld)).then_some(key));
        match entry.lane.and_then(|lane| self.lanes.get(lane)) {
            Some(lane) => {
                entry.edition = lane.edition;
                entry.count_in(&mut self.lanes, 1);
                self.entries.insert(spot, entry);
            }
            None => {
                self.entries.remove(spot);
                written.changed.push(key);
            }
        }
    }
}
