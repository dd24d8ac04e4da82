//! The routes of a policy's binding SIDs.

use std::net::IpAddr;

use super::groups::{Entering, Lineup};
use super::targets;
use super::walk::Verdict;
use crate::dataplane::kernel::object::{NexthopId, Route, RouteKey, Table};
use crate::dataplane::kernel::own::{Doubt, Objects, Owner, Routes};
use crate::dataplane::kernel::path::{Traffic, label_route};
use crate::dataplane::kernel::router::Router;
use crate::wire::Sid;

#[derive(Default)]
pub struct Bindings {
    sids: Vec<Sid>,
    /// That of the SRv6 ones. A label route can have none, and so no backup.
    group: Option<NexthopId>,
    has_path: bool,
}

/// The places of a SID's route and, for SRv6, of the blackhole behind it. A label without a route
/// is dropped anyway.
fn keys(sid: Sid, routes: &Routes) -> (RouteKey, Option<RouteKey>) {
    match sid {
        Sid::Mpls(label) => (RouteKey::Label(label), None),
        Sid::Srv6(sid) => {
            let prefix = IpAddr::from(sid).into();
            (routes.key(Table::MAIN, prefix), Some(routes.blackhole_key(Table::MAIN, prefix)))
        }
    }
}

impl Bindings {
    pub fn is_empty(&self) -> bool {
        self.sids.is_empty()
    }

    pub fn group(&self) -> Option<NexthopId> {
        self.group
    }

    pub fn keys(&self, routes: &Routes) -> Vec<RouteKey> {
        let both = self.sids.iter().map(|sid| keys(*sid, routes));
        both.flat_map(|(key, blackhole)| [key].into_iter().chain(blackhole)).collect()
    }

    pub fn want(
        &mut self,
        sids: Vec<Sid>,
        lineup: Option<&Lineup>,
        (owner, is_audit): (Owner, bool),
        router: &mut Router,
    ) {
        let former = self.keys(router.objects.routes());
        let srv6 = sids.iter().find(|sid| matches!(sid, Sid::Srv6(_)));
        let entry = srv6.map(|sid| keys(*sid, router.objects.routes()).0);
        let regroup = |(lineup, entry): (&Lineup, _)| {
            let entering = Entering { entry: Some(entry), is_served: false, badge: None };
            lineup.regroup(self.group, Traffic::Binding, entering, router)
        };
        let group = lineup.zip(entry).and_then(regroup);
        if let (Some(old), None) = (self.group, group) {
            router.objects.release_group(old);
        }
        *self = Self { sids, group, has_path: lineup.is_some() };

        for sid in &self.sids {
            let (key, blackhole) = keys(*sid, router.objects.routes());
            let route = match sid {
                Sid::Mpls(_) => lineup.and_then(|lineup| label_route(lineup.active.held.legs())),
                Sid::Srv6(_) => group.map(|id| Route::Nexthop { id, source: None }),
            };
            router.objects.want(key, owner, route);
            blackhole
                .into_iter()
                .for_each(|it| router.objects.want(it, owner, Some(Route::Blackhole)));
        }
        let present = self.keys(router.objects.routes());
        for key in former.into_iter().filter(|key| !present.contains(key)) {
            router.objects.want(key, owner, None);
        }
        for key in present.into_iter().filter(|_| is_audit) {
            router.objects.routes_mut().doubt(key, Doubt::Missing);
        }
    }

    /// After the commit.
    pub fn judge(&self, verdict: &mut Verdict, objects: &Objects) {
        for sid in &self.sids {
            let (key, blackhole) = keys(*sid, objects.routes());
            verdict.note(blackhole.and_then(|key| targets::fault(key, objects)));
            if objects.routes().get(key).is_some_and(|place| place.wanted().is_some()) {
                verdict.is_carrying |= !verdict.note(targets::fault(key, objects));
            } else if self.has_path {
                let fault = format!("Linux cannot lead binding SID {sid} into this kind of path");
                verdict.note(Some((fault, false)));
            }
        }
    }
}
