//! The kernel as paths and policies meet it: others' objects, our own, and the guards between.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::guards::Guards;
use super::object::{LinkIndex, RouteKey, Table, is_host_route};
use super::own::Objects;
use super::precedence::objection;
use super::underlay::{Answer, Underlay};
use crate::policy::service::ServiceOrder;
use crate::wire::Sid;

/// What customers' hosts take a link to carry.
pub const CUSTOMER_MTU: u32 = 1500;

pub struct Router {
    pub underlay: Underlay,
    pub objects: Objects,
    pub guards: Guards,
    /// The links that we have warned of.
    narrow_links: BTreeSet<LinkIndex>,
    /// When we last warned of another program.
    meddled: Option<Instant>,
}

impl Router {
    pub fn new(underlay: Underlay, objects: Objects) -> Self {
        Self {
            underlay,
            objects,
            guards: Guards::default(),
            narrow_links: BTreeSet::new(),
            meddled: None,
        }
    }

    /// Whether somebody else has a route for a SID.
    pub fn is_foreign(&self, sid: Sid) -> bool {
        let sid = match sid {
            Sid::Mpls(label) => return self.underlay.is_foreign_label(label),
            Sid::Srv6(sid) => IpAddr::from(sid),
        };
        let Answer::Foreign(route) = self.underlay.look_up(sid, Table::MAIN) else { return false };
        route.is_local || matches!(route.key, RouteKey::Ip { prefix, .. } if is_host_route(prefix))
    }

    pub fn has_work(&self) -> bool {
        self.guards.has_work() || self.objects.has_work()
    }

    /// Tells the kernel what has changed. Returns the places where ours may no longer hide others'.
    pub fn commit(&mut self) -> Vec<RouteKey> {
        self.guards.settle(&mut self.underlay, &mut self.objects);
        self.objects.commit(|spot| objection(spot, &self.underlay, &self.guards).is_some())
    }

    pub fn serve(&mut self, order: ServiceOrder) {
        let services = &mut self.objects.routes_mut().services;
        match order {
            ServiceOrder::Sweep(family) => services.sweep(family),
            ServiceOrder::Steer((table, prefix), policy) => {
                if services.want((Table(table), prefix), policy) {
                    self.underlay.list_null_routes(Table(table), prefix.addr().into());
                    self.guards.disturb_within(prefix);
                }
            }
        }
    }

    /// Our service routes hide others' to the same prefixes from lookups, so only a scan finds
    /// those that have come unannounced.
    pub fn seek_superior_routes(&mut self) {
        let services = &self.objects.routes().services;
        if services.count() == 0 {
            return self.underlay.null_routes_mut().forget();
        }
        for (table, family) in services.tables() {
            self.underlay.list_null_routes(table, family);
            self.underlay.scan_table(table, family);
        }
    }

    /// Warns, once in a while, that another program changes what is ours.
    pub fn note_meddling(&mut self) {
        if self.meddled.is_none_or(|last| last.elapsed() > Duration::from_secs(60)) {
            self.meddled = Some(Instant::now());
            log::warn!(
                "another program has changed or deleted our routes, rules or nexthops, and we put \
                 them back; systemd-networkd does so unless ManageForeignRoutes, \
                 ManageForeignRoutingPolicyRules and ManageForeignNextHops are off"
            );
        }
    }

    /// Warns, once for each link, if SRv6 headers of this length leave too little of its MTU.
    pub fn check_mtu(&mut self, index: LinkIndex, overhead: Option<u32>) {
        let Some((overhead, link)) = overhead.zip(self.underlay.links().get(index)) else { return };
        let needed = CUSTOMER_MTU + overhead;
        if link.mtu < needed && self.narrow_links.insert(index) {
            log::warn!(
                "link {} has MTU {}, and Linux drops a forwarded packet that SRv6 makes too long \
                 for it without an ICMP error: raise the MTU to {needed}, or lower the customers'",
                link.name,
                link.mtu
            );
        }
    }
}
