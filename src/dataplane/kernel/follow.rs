//! Follows the kernel: one dump, then its notifications, and a fresh dump whenever those may have
//! left something out.

use std::collections::BTreeMap;
use std::io;

use ipnet::IpNet;
use rtnetlink::packet_core::NLM_F_DUMP_INTR;

use super::decode::{Update, decode};
use super::fib::{Fib, Link};
use super::nexthops::Nexthops;
use super::object::*;
use super::resolve::Watch;
use super::{Activity, Kernel, encode};
use crate::policy::{Feedback, Target};

/// How many datagrams one step reads.
const DATAGRAMS: usize = 4;
const NOTIFICATIONS: usize = 256;

#[derive(Default)]
pub struct Dump {
    step: usize,
    fib: Fib,
    nexthops: BTreeMap<NexthopId, Nexthop>,
    foreign_nexthops: Vec<NexthopId>,
    routes: BTreeMap<RouteKey, Route>,
    /// The tables changed under the dump, and it may have skipped something.
    is_torn: bool,
}

impl Dump {
    fn take(&mut self, update: Update) {
        match update {
            Update::Link(index, link) => self.fib.links.extend(link.map(|link| (index, link))),
            Update::Nexthop { id, object: Some(object), .. } => {
                drop(self.nexthops.insert(id, object))
            }
            Update::Nexthop { id, .. } => {
                self.foreign_nexthops.extend(Nexthops::is_in_our_range(id).then_some(id))
            }
            Update::Own(key, route) => self.routes.extend(route.map(|route| (key, route))),
            Update::Ip { table, prefix, metric, reach, change } => {
                self.fib.change_route((table, prefix, metric), reach, change)
            }
            Update::Label(label, hops) => self.fib.labels.extend(hops.map(|hops| (label, hops))),
            Update::AddressRemoved => {}
        }
    }
}

pub fn is_overrun(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ENOBUFS)
}

impl Kernel {
    /// Notifications from before the dump are dropped. Those from during it are replayed after it.
    pub(super) fn start_dump(&mut self) -> io::Result<()> {
        self.notifications.is_readable = true;
        loop {
            match self.notifications.receive().map(|datagram| datagram.is_some()) {
                Ok(false) => break,
                Err(error) if !is_overrun(&error) => return Err(error),
                _ => {}
            }
        }
        self.needs_dump = false;
        self.requests.send(encode::dump(0).as_slice(), false)?;
        self.activity = Activity::Dumping(Box::default());
        Ok(())
    }

    pub(super) fn continue_dump(&mut self, mut dump: Box<Dump>) -> io::Result<bool> {
        for _ in 0..DATAGRAMS {
            let Some(messages) = self.requests.receive()? else { break };
            let mut ended = None;
            for message in messages {
                dump.is_torn |= message.flags & NLM_F_DUMP_INTR != 0;
                ended = ended.or(message.outcome());
                if let Some(update) = decode(message.kind, 0, message.payload, self.config.protocol)
                {
                    dump.take(update);
                }
            }
            let Some(outcome) = ended else { continue };
            outcome
                .map_err(|error| io::Error::other(format!("the kernel refused a dump: {error}")))?;
            dump.step += 1;
            let Some(next) = encode::dump(dump.step) else {
                self.adopt(*dump);
                return Ok(true);
            };
            self.requests.send(&[next], false)?;
        }
        self.activity = Activity::Dumping(dump);
        Ok(self.requests.is_readable)
    }

    fn adopt(&mut self, dump: Dump) {
        let Dump { fib, mut nexthops, foreign_nexthops, routes, is_torn, .. } = dump;
        let lives = std::mem::take(&mut self.fib.lives);
        self.fib = fib;
        self.fib.lives = lives;
        for object in nexthops.values_mut() {
            if let Nexthop::Single { neighbor, life, .. } = object {
                *life = self.fib.life(neighbor.link);
            }
        }
        self.nexthops.foreign = foreign_nexthops.into_iter().collect();
        self.nexthops.reconcile(nexthops);
        self.routes.reconcile(routes, &mut self.nexthops);
        if self.is_swept {
            self.stale = self.routes.stale();
        }
        self.label_news
            .push_back(Feedback::ForeignLabels(self.fib.labels.keys().copied().collect()));
        self.paths.suspect_all();
        self.disturbed
            .extend(self.routes.policies().chain(self.withheld.iter().map(|(_, policy)| *policy)));
        // Work goes on meanwhile: on a busy router a clean dump may be long in coming.
        self.redump_at_retry = is_torn;
    }

    /// Returns whether there were any.
    pub(super) fn read_notifications(&mut self) -> io::Result<bool> {
        let mut updates = Vec::new();
        for _ in 0..NOTIFICATIONS {
            match self.notifications.receive() {
                Ok(Some(messages)) => {
                    updates.extend(messages.filter_map(|message| {
                        decode(message.kind, message.flags, message.payload, self.config.protocol)
                    }));
                }
                Ok(None) => break,
                Err(error) if is_overrun(&error) => {
                    log::info!(
                        "netlink notifications were lost; reading the kernel's tables afresh"
                    );
                    self.needs_dump = true;
                    return Ok(true);
                }
                Err(error) => return Err(error),
            }
        }
        let any = !updates.is_empty();
        updates.into_iter().for_each(|update| self.apply(update));
        Ok(any || self.notifications.is_readable)
    }

    fn apply(&mut self, update: Update) {
        match update {
            Update::Link(index, link) => self.change_link(index, link),
            Update::AddressRemoved => self.needs_dump = true,
            // Routes go with a nexthop object unannounced.
            Update::Nexthop { id, is_ours, exists, .. } => {
                self.needs_dump |=
                    is_ours || self.nexthops.get(id).is_some() || !exists && self.fib.uses(id);
                // Nor is a route announced when its group loses a member.
                self.redump_at_retry |= exists && self.fib.uses(id);
                if exists && !is_ours && Nexthops::is_in_our_range(id) {
                    self.nexthops.foreign.insert(id);
                }
            }
            Update::Own(key, route) => {
                if self.routes.get(key).is_some() {
                    self.routes.set_actual(key, route, &mut self.nexthops);
                    self.disturb(key);
                }
            }
            Update::Ip { table, prefix, metric, reach, change } => {
                self.fib.change_route((table, prefix, metric), reach, change);
                self.handle_route_change(table, prefix);
            }
            Update::Label(label, hops) => {
                self.label_news.push_back(Feedback::ForeignLabel(label, hops.is_some()));
                match hops {
                    Some(hops) => self.fib.labels.insert(label, hops),
                    None => self.fib.labels.remove(&label),
                };
                self.paths.suspect_watchers(Watch::Label(label)..=Watch::Label(label));
                self.disturb(RouteKey::Label(label));
            }
        }
    }

    fn handle_route_change(&mut self, table: u32, prefix: IpNet) {
        let (first, last) = (prefix.network(), prefix.broadcast());
        self.disturb_prefix(table, prefix);
        if matches!(table, Target::MAIN_TABLE | super::fib::LOCAL_TABLE) {
            self.paths.suspect_watchers(Watch::Address(first)..=Watch::Address(last));
            let protected: Vec<_> =
                self.protected.range(first..=last).map(|(address, _)| *address).collect();
            protected.into_iter().for_each(|address| self.disturb_around(address));
        }
    }

    fn change_link(&mut self, index: LinkIndex, link: Option<Link>) {
        if self.fib.links.get(&index) == link.as_ref() {
            return;
        }
        let (is_up, is_live) =
            link.as_ref().map_or((false, false), |link| (link.is_up, link.is_live()));
        let old = match link {
            Some(link) => self.fib.links.insert(index, link),
            None => self.fib.links.remove(&index),
        };
        if old.as_ref().is_some_and(|old| old.is_live() && !is_live || old.is_up && !is_up) {
            *self.fib.lives.entry(index).or_default() += 1;
            for (table, prefix) in self.fib.lose_link(index, !is_up) {
                self.handle_route_change(table, prefix);
            }
        }
        self.paths.suspect_watchers(Watch::Link(index)..=Watch::Link(index));
        self.paths.suspect_watchers(Watch::AnyLink..=Watch::AnyLink);
        // A route round a policy may have used the link.
        let over_link = |address: &std::net::IpAddr| matches!(self.fib.route_to(*address), Some((_, super::fib::Reach::Via { neighbors, .. })) if neighbors.iter().any(|neighbor| neighbor.link == index));
        let protected: Vec<_> = self.protected.keys().copied().filter(over_link).collect();
        protected.into_iter().for_each(|address| self.disturb_around(address));
    }
}
