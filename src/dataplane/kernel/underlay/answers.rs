//! The kernel's answers about the labels and addresses that we depend on, each kept while it has
//! users and asked for again when it may have changed.

use std::cmp::Reverse;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;

use ipnet::IpNet;

use super::lookup::Foreign;
use crate::dataplane::kernel::netlink::Netlink;
use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::object::{Family, NexthopId, RouteKey, Table};
use crate::dataplane::kernel::pass::Pass;
use crate::wire::Label;

/// A change that concerns more answers than this takes a pass over all of them.
const FEW: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Question {
    Label(Label),
    Address(IpAddr, Table),
}

fn within(prefix: IpNet) -> RangeInclusive<Question> {
    let first = Question::Address(prefix.network(), Table(0));
    first..=Question::Address(prefix.broadcast(), Table(u32::MAX))
}

#[derive(Default)]
pub struct Answers {
    kept: BTreeMap<Question, Kept>,
    by_object: BTreeSet<(NexthopId, Question)>,
    /// An answer from an earlier epoch is in doubt.
    epoch: u64,
    doubted: BTreeSet<Question>,
    pass: Pass<Question>,
    /// The addresses behind a route of ours, whose answers come from a scan.
    hidden: BTreeSet<Question>,
    /// The best route to each of those that the present scan has come across.
    sought: BTreeMap<Question, Option<Foreign>>,
}

#[derive(Default)]
struct Kept {
    users: u32,
    epoch: Option<u64>,
    /// `None` until the first answer.
    route: Option<Option<Arc<Foreign>>>,
}

impl Answers {
    pub fn retain(&mut self, question: Question) {
        self.kept.entry(question).or_default().users += 1;
    }

    pub fn release(&mut self, question: Question) {
        let Entry::Occupied(mut kept) = self.kept.entry(question) else { return };
        kept.get_mut().users -= 1;
        if kept.get().users == 0 {
            self.replace(question, None);
            self.kept.remove(&question);
            self.hidden.remove(&question);
        }
    }

    /// `None` while the first answer waits for a scan.
    pub fn get(&self, question: Question) -> Option<Option<Arc<Foreign>>> {
        self.kept.get(&question)?.route.clone()
    }

    pub fn is_in_doubt(&self, question: Question) -> bool {
        self.kept.get(&question).is_some_and(|kept| kept.epoch != Some(self.epoch))
    }

    pub fn is_seeking(&self) -> bool {
        self.hidden.iter().any(|question| self.get(*question).is_none())
    }

    /// Returns whether it differs from an earlier answer.
    fn replace(&mut self, question: Question, route: Option<Foreign>) -> bool {
        let Some(kept) = self.kept.get_mut(&question) else { return false };
        let new = route.map(Arc::new);
        let old = kept.route.replace(new.clone());
        for id in old.iter().flatten().flat_map(|route| &route.objects) {
            self.by_object.remove(&(*id, question));
        }
        let objects = new.iter().flat_map(|route| &route.objects);
        self.by_object.extend(objects.map(|id| (*id, question)));
        old.is_some_and(|old| old != new)
    }

    fn settle(&mut self, question: Question) {
        self.kept.entry(question).and_modify(|kept| kept.epoch = Some(self.epoch));
    }

    /// Takes a lookup's answer, and returns whether it differs from an earlier one.
    pub fn set(&mut self, question: Question, route: Option<Foreign>) -> bool {
        self.settle(question);
        self.hidden.remove(&question);
        self.replace(question, route)
    }

    /// Notes that the lookup met our route of this length. The last answer stands until a scan
    /// ends, unless its route would have won, and so has gone. Returns whether it has.
    pub fn hide(&mut self, question: Question, length: u8) -> bool {
        self.settle(question);
        self.hidden.insert(question);
        let last = self.get(question).flatten();
        // One that rejects may be what the lookup met.
        let would_win =
            |route: Arc<Foreign>| route.prefix_len() > length && !route.gateways.is_empty();
        last.is_some_and(would_win) && self.replace(question, None)
    }

    pub fn doubt(&mut self, question: Question) {
        if let Some(kept) = self.kept.get_mut(&question) {
            kept.epoch = None;
            self.doubted.insert(question);
        }
    }

    pub fn doubt_all(&mut self) {
        self.epoch += 1;
        self.pass.start();
    }

    /// A route to the prefix has come or gone, which lookups in this table may meet.
    pub fn doubt_within(&mut self, prefix: IpNet, table: Table) {
        let mut inside: Vec<_> = self.addresses_within(prefix).take(FEW + 1).collect();
        if inside.len() > FEW {
            return self.doubt_all();
        }
        inside.retain(|question| matches!(question, Question::Address(_, its) if *its == table));
        for question in inside {
            let last = self.get(question).flatten();
            // A shorter prefix changes nothing, and a scan is not to be had for nothing.
            let is_shorter = last.is_some_and(|route| prefix.prefix_len() < route.prefix_len());
            if !is_shorter || !self.hidden.contains(&question) {
                self.doubt(question);
            }
        }
    }

    pub fn doubt_users_of(&mut self, object: NexthopId) {
        let users = self.by_object.range((object, Question::Label(Label::IPV4_EXPLICIT_NULL))..);
        let users: Vec<_> = users.take_while(|(id, _)| *id == object).copied().collect();
        users.into_iter().for_each(|(_, question)| self.doubt(question));
    }

    pub fn addresses_within(&self, prefix: IpNet) -> impl Iterator<Item = Question> {
        self.kept.range(within(prefix)).map(|(question, _)| *question)
    }

    /// One that may be in doubt.
    pub fn next_doubted(&mut self) -> Option<Question> {
        let first = |from| self.kept.range((from, Bound::Unbounded)).next().map(|(key, _)| *key);
        self.doubted.pop_first().or_else(|| self.pass.next(first))
    }

    pub fn start_scan(&mut self, scanned: Table, family: Family) {
        let is_sought = |question: &&Question| {
            matches!(question, Question::Address(address, table)
                if *table == scanned && Family::from(*address) == family)
        };
        self.sought = self.hidden.iter().filter(is_sought).map(|it| (*it, None)).collect();
    }

    /// Takes one of somebody else's routes from the scan.
    pub fn consider(&mut self, route: &RouteMessage) {
        let rank = |key| match key {
            RouteKey::Ip { prefix, metric, .. } => Some((prefix.prefix_len(), Reverse(metric))),
            RouteKey::Label(_) => None,
        };
        let RouteKey::Ip { prefix, .. } = route.key else { return };
        for (_, best) in self.sought.range_mut(within(prefix)) {
            if best.as_ref().and_then(|best| rank(best.key)) < rank(route.key) {
                *best = Some(Foreign::new(route));
            }
        }
    }

    /// Returns the questions that have a new answer, or their first.
    pub fn finish_scan(&mut self, netlink: &Netlink) -> Vec<Question> {
        let mut changed = Vec::new();
        for (question, route) in std::mem::take(&mut self.sought) {
            let is_first = self.get(question).is_none();
            if self.hidden.contains(&question)
                && self.replace(question, route.map(|route| route.expand(netlink))) | is_first
            {
                changed.push(question);
            }
        }
        changed
    }
}
