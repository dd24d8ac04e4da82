//! What others have put in the kernel, as far as we depend on it. Their routes are not copied: the
//! kernel is asked about each label and address that matters, and asked again when it announces a
//! change that could concern the answer.

mod answers;
mod census;
mod exact;
mod links;
mod lookup;
mod neighbors;
mod null_routes;
mod scan;
mod tables;

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

pub use self::links::Links;
pub use self::lookup::{Answer, Foreign};
pub use self::tables::Tables;

use self::answers::{Answers, Question};
use self::census::Census;
use self::neighbors::{Absence, Neighbors};
use self::null_routes::NullRoutes;
use self::scan::{Scan, Subject};
use super::netlink::decode::{self, ForeignRule, NeighborState, Netconf};
use super::netlink::route::RouteMessage;
use super::netlink::{KernelError, Netlink, query};
use super::object::{
    Address, Family, Link, LinkIndex, Neighbor, NexthopId, Protocol, RouteKey, Table,
};
use crate::wire::Label;

/// How many answers one step asks for again.
const LOOKUPS: usize = 64;

/// Something in the underlay that a path or a route of ours depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watch {
    Label(Label),
    Address(IpAddr, Table),
    /// With its link.
    Neighbor(Neighbor),
    /// Which link has which name.
    LinkNames,
}

impl From<Question> for Watch {
    fn from(question: Question) -> Self {
        match question {
            Question::Label(label) => Watch::Label(label),
            Question::Address(address, table) => Watch::Address(address, table),
        }
    }
}

/// The routes that we have in the kernel, since they can hide others' from a lookup.
pub trait OwnRoutes {
    /// The length of the longest that a lookup in this table could meet.
    fn hiding(&self, address: IpAddr, table: Table) -> Option<u8>;
}

pub struct Underlay {
    netlink: Netlink,
    ours: Protocol,
    links: Links,
    tables: Tables,
    neighbors: Neighbors,
    answers: Answers,
    census: Census,
    null_routes: NullRoutes,
    scan: Scan,
    /// The labels that the present scan has found others' routes for.
    scanned_labels: BTreeSet<Label>,
    /// The last prefix that it has found one for.
    scanned_prefix: Option<IpNet>,
    foreign_labels: Option<BTreeSet<Label>>,
    changed: BTreeSet<Watch>,
}

impl Underlay {
    pub fn read(ours: Protocol) -> io::Result<Self> {
        let netlink = Netlink::routing()?;
        let mut underlay = Self {
            links: Links::read(&netlink)?,
            tables: Tables::read(&netlink, ours)?,
            netlink,
            ours,
            neighbors: Neighbors::default(),
            answers: Answers::default(),
            census: Census::take(ours)?,
            null_routes: NullRoutes::default(),
            scan: Scan::new()?,
            scanned_labels: BTreeSet::new(),
            scanned_prefix: None,
            foreign_labels: None,
            changed: BTreeSet::new(),
        };
        underlay.scan_labels();
        Ok(underlay)
    }

    fn scan_labels(&mut self) {
        // Without MPLS the kernel would dump the routes of every other family.
        let probe = self.netlink.ask(query::label_route(Label::MAX), |_| Some(()));
        match probe.is_err_and(|error| error.errno == libc::EOPNOTSUPP) {
            true => self.foreign_labels = Some(BTreeSet::new()),
            false => self.scan.request(Subject::Labels),
        }
    }

    pub fn end_start(&mut self) {
        self.neighbors.end_start();
    }

    pub fn links(&self) -> &Links {
        &self.links
    }

    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    pub fn census(&self) -> &Census {
        &self.census
    }

    pub fn census_mut(&mut self) -> &mut Census {
        &mut self.census
    }

    pub fn null_routes_mut(&mut self) -> &mut NullRoutes {
        &mut self.null_routes
    }

    /// Has a table's null routes read, and followed from then on.
    pub fn list_null_routes(&mut self, table: Table, family: Family) {
        if self.null_routes.follow(table, family) {
            self.scan_table(table, family);
        }
    }

    /// Keeps following something until as many calls of [`Underlay::release`].
    pub fn retain(&mut self, watch: Watch) {
        match watch {
            Watch::Label(label) => self.answers.retain(Question::Label(label)),
            Watch::Address(address, table) => {
                self.answers.retain(Question::Address(address, table))
            }
            Watch::Neighbor(neighbor) => {
                self.neighbors.retain(neighbor, &self.links, &self.netlink)
            }
            Watch::LinkNames => {}
        }
    }

    pub fn release(&mut self, watch: Watch) {
        match watch {
            Watch::Label(label) => self.answers.release(Question::Label(label)),
            Watch::Address(address, table) => {
                self.answers.release(Question::Address(address, table))
            }
            Watch::Neighbor(neighbor) => self.neighbors.release(neighbor),
            Watch::LinkNames => {}
        }
    }

    /// Why packets cannot go to a neighbour, if they cannot.
    pub fn fault(&self, neighbor: Neighbor) -> Option<String> {
        let name = || self.links.name(neighbor.link);
        let state = match self.links.get(neighbor.link) {
            Some(link) if link.is_live() => {
                let absence = match self.neighbors.absence(neighbor)? {
                    Absence::Awaited => "has not answered yet",
                    Absence::Silent => "does not answer",
                };
                return Some(format!("neighbour {} on link {} {absence}", neighbor.via?, name()));
            }
            Some(link) if link.is_up => "has no carrier",
            Some(_) => "is down",
            None => "is gone",
        };
        Some(format!("link {} {state}", name()))
    }

    /// Whether a neighbour's link is out of order, or has come back and it has not yet answered.
    pub fn is_awaited(&self, neighbor: Neighbor) -> bool {
        self.links.get(neighbor.link).is_some_and(|link| !link.is_live())
            || self.neighbors.absence(neighbor) == Some(Absence::Awaited)
    }

    pub fn is_usable(&self, neighbor: Neighbor) -> bool {
        self.links.is_live(neighbor.link) && self.neighbors.absence(neighbor).is_none()
    }

    /// Somebody else's route for a label that is retained.
    pub fn label_route(&mut self, label: Label, own: &impl OwnRoutes) -> Option<Arc<Foreign>> {
        self.refresh(Question::Label(label), own);
        self.answers.get(Question::Label(label)).flatten()
    }

    /// The route that an address that is retained would take without ours. `None` while that is
    /// being sought.
    pub fn route_to(
        &mut self,
        address: IpAddr,
        table: Table,
        own: &impl OwnRoutes,
    ) -> Option<Option<Arc<Foreign>>> {
        self.refresh(Question::Address(address, table), own);
        self.answers.get(Question::Address(address, table))
    }

    /// The last answer about an address that is retained.
    pub fn known_route(&self, address: IpAddr, table: Table) -> Option<Arc<Foreign>> {
        self.answers.get(Question::Address(address, table)).flatten()
    }

    /// Whether an address still waits for its first answer.
    pub fn is_seeking(&self) -> bool {
        self.answers.is_seeking()
    }

    /// Asks once, and keeps nothing. The table is the main one or a VRF's.
    pub fn look_up(&self, address: IpAddr, table: Table) -> Answer {
        lookup::address(&self.netlink, address, self.links.vrf_device(table), self.ours)
    }

    pub fn is_foreign_label(&self, label: Label) -> bool {
        lookup::label(&self.netlink, label, self.ours).is_some()
    }

    fn refresh(&mut self, question: Question, own: &impl OwnRoutes) {
        if !self.answers.is_in_doubt(question) {
            return;
        }
        let is_changed = match question {
            Question::Label(label) => {
                self.answers.set(question, lookup::label(&self.netlink, label, self.ours))
            }
            Question::Address(address, table) => {
                let (route, hiding) = match self.look_up(address, table) {
                    Answer::Foreign(route) => (Some(route.expand(&self.netlink)), None),
                    Answer::None => (None, None),
                    Answer::Rejected => (None, own.hiding(address, table)),
                    Answer::Own(RouteKey::Ip { table: its, prefix, .. }) if its == table => {
                        (None, Some(prefix.prefix_len()))
                    }
                    // A rule has put another table first, and there any length wins.
                    Answer::Own(_) => (None, Some(u8::MAX)),
                };
                match hiding {
                    None => self.answers.set(question, route),
                    Some(length) => {
                        self.scan_table(table, address.into());
                        self.answers.hide(question, length)
                    }
                }
            }
        };
        self.changed.extend(is_changed.then_some(Watch::from(question)));
    }

    pub fn scan_table(&mut self, table: Table, family: Family) {
        self.scan.request(Subject::Routes(table, family));
    }

    /// Asks again for some of the answers that are in doubt. Returns whether there were any.
    pub fn refresh_some(&mut self, own: &impl OwnRoutes) -> bool {
        for count in 0..LOOKUPS {
            let Some(question) = self.answers.next_doubted() else { return count > 0 };
            self.refresh(question, own);
        }
        true
    }

    /// Reads on in a table that is being scanned, and shows `take` the best of others' routes to
    /// each prefix in it. Returns whether there was one.
    pub fn scan_some(&mut self, mut take: impl FnMut(&RouteMessage)) -> Result<bool, KernelError> {
        if let Some(Subject::Routes(table, family)) = self.scan.start()? {
            self.answers.start_scan(table, family);
            self.null_routes.start_scan(table, family);
            self.scanned_prefix = None;
        }
        let Some(subject) = self.scan.current() else { return Ok(false) };
        let is_over = self.scan.read(|route| match route.key {
            _ if route.protocol == self.ours => {}
            RouteKey::Label(label) => drop(self.scanned_labels.insert(label)),
            RouteKey::Ip { .. } if route.is_dead() => {}
            RouteKey::Ip { prefix, .. } => {
                self.null_routes.consider(route);
                // The kernel lists a prefix's routes together, the lowest metric first.
                if self.scanned_prefix.replace(prefix) != Some(prefix) {
                    self.answers.consider(route);
                    take(route);
                }
            }
        })?;
        match subject {
            _ if !is_over => {}
            Subject::Labels => self.foreign_labels = Some(std::mem::take(&mut self.scanned_labels)),
            Subject::Routes(table, family) => {
                self.null_routes.finish_scan(table, family);
                let changed = self.answers.finish_scan(&self.netlink);
                self.changed.extend(changed.into_iter().map(Watch::from));
            }
        }
        Ok(true)
    }

    pub fn take_changed(&mut self) -> BTreeSet<Watch> {
        std::mem::take(&mut self.changed)
    }

    /// All the labels that others have routes for, when they have been read afresh.
    pub fn take_foreign_labels(&mut self) -> Option<BTreeSet<Label>> {
        self.foreign_labels.take()
    }

    /// Returns whether that is news to forwarding.
    pub fn handle_link(&mut self, index: LinkIndex, link: Option<Link>) -> bool {
        if self.links.get(index) == link.as_ref() {
            return false;
        }
        // A link is announced before its routes go, and an IPv6 lookup does not wait for the lock
        // under which they do. This question waits for it.
        drop(self.netlink.ask(query::link(index), decode::link));
        let is_back = link.as_ref().is_some_and(Link::is_live) && !self.links.is_live(index);
        let name = link.as_ref().map(|link| link.name.clone());
        if self.links.set(index, link).map(|old| old.name) != name {
            self.changed.insert(Watch::LinkNames);
        }
        for neighbor in self.neighbors.review_link(index, is_back, &self.links) {
            self.neighbors.ask(neighbor, &self.links, &self.netlink);
            self.changed.insert(Watch::Neighbor(neighbor));
        }
        self.answers.doubt_all();
        true
    }

    pub fn handle_address(&mut self, address: Address, exists: bool) {
        if self.links.set_address(address, exists) {
            self.changed.extend(self.answers.addresses_within(address.subnet).map(Watch::from));
        }
        // IPv4 routes go with an address unannounced.
        if !exists {
            self.answers.doubt_all();
        }
    }

    /// `state` is `None` when the entry was removed or flushed, which says nothing of the neighbour.
    pub fn handle_neighbor(&mut self, neighbor: Neighbor, state: Option<NeighborState>) {
        if !self.neighbors.is_watched(neighbor) {
            return;
        }
        // By now a packet may have had the kernel start over, so the announcement counts too.
        let is_changed = state.is_some_and(|state| self.neighbors.note(neighbor, state));
        if self.neighbors.ask(neighbor, &self.links, &self.netlink) | is_changed {
            self.changed.insert(Watch::Neighbor(neighbor));
        }
    }

    pub fn handle_prefix(&mut self, table: Table, prefix: IpNet) {
        // A rule may lead a lookup to any table but a VRF's.
        let is_vrf = self.links.vrf_device(table).is_some();
        self.answers.doubt_within(prefix, if is_vrf { table } else { Table::MAIN });
    }

    pub fn handle_label(&mut self, label: Label, is_foreign: bool) {
        self.answers.doubt(Question::Label(label));
        if !is_foreign {
            self.scanned_labels.remove(&label);
        } else if self.scan.current() == Some(Subject::Labels) {
            self.scanned_labels.insert(label);
        }
    }

    /// Routes change and go with a nexthop object unannounced.
    pub fn handle_nexthop(&mut self, id: NexthopId) {
        self.answers.doubt_users_of(id);
    }

    pub fn handle_rule(&mut self, rule: ForeignRule, exists: bool) {
        self.tables.set_rule(rule, exists);
        self.answers.doubt_all();
    }

    pub fn doubt_answers(&mut self) {
        self.answers.doubt_all();
    }

    pub fn strict_links(&self) -> Vec<String> {
        self.links.strict(&self.netlink)
    }

    /// Returns whether they are news.
    pub fn handle_ipv6_settings(&mut self, settings: &Netconf) -> bool {
        self.tables.note(settings)
    }

    /// Announcements of routes and neighbours were lost.
    pub fn handle_lost_routes(&mut self) {
        self.answers.doubt_all();
        self.neighbors.all().into_iter().for_each(|neighbor| self.handle_neighbor(neighbor, None));
    }

    /// Announcements of everything else were lost. The caller is to resolve every path again.
    pub fn read_afresh(&mut self) -> Result<(), KernelError> {
        self.links = Links::read(&self.netlink)?;
        self.tables = Tables::read(&self.netlink, self.ours)?;
        self.scan_labels();
        self.handle_lost_routes();
        Ok(())
    }
}
