//! One steered prefix: where its routes go, and whether they do their work.

use std::net::IpAddr;

use ipnet::IpNet;

use super::policy::Attention;
use crate::dataplane::kernel::netlink::KernelError;
use crate::dataplane::kernel::object::{
    Family, NexthopId, Route, RouteKey, Rule, Table, is_host_route,
};
use crate::dataplane::kernel::own::{Doubt, Objects, Owner, Place, Routes, Spot};
use crate::dataplane::kernel::router::Router;
use crate::dataplane::kernel::underlay::{Answer, Foreign, Underlay};
use crate::policy::Target;

/// What all of a policy's routes have in common.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Form {
    /// By family.
    pub groups: [Option<NexthopId>; 2],
    pub drops: bool,
    /// The preferred source of the route to the endpoint.
    pub source: Option<IpAddr>,
}

pub fn family(target: Target) -> Family {
    target.prefix.addr().into()
}

/// A host route for the main table goes in ours, where no routing daemon sees it. It is the longest
/// match in either. A shorter prefix has to stand among the others.
pub fn is_endpoint(target: Target) -> bool {
    Table(target.table) == Table::MAIN && is_host_route(target.prefix)
}

/// The places of its route and of the blackhole behind that.
pub fn keys(target: Target, routes: &Routes) -> [RouteKey; 2] {
    let table = if is_endpoint(target) { routes.own_table() } else { Table(target.table) };
    [routes.key(table, target.prefix), routes.blackhole_key(table, target.prefix)]
}

/// The rule that leads to its table, if that is one of ours.
pub fn rule(target: Target, priority: u32, routes: &Routes) -> Option<Rule> {
    let (family, table) = (family(target), Table(target.table));
    let mark = target.fwmark.map(|fwmark| Rule::Mark { family, fwmark, table, priority });
    mark.or(is_endpoint(target).then(|| Rule::Endpoints(family, routes.own_table())))
}

pub fn withdraw(target: Target, owner: Owner, router: &mut Router) {
    for key in keys(target, router.objects.routes()) {
        router.objects.want(key, owner, None);
    }
    router.guards.disturb_within(target.prefix);
}

fn loses_to(prefix: IpNet, theirs: u32, ours: u32) -> String {
    match theirs == ours {
        true => format!("{prefix} metric {ours} is somebody else's route, which we leave alone"),
        false => format!(
            "somebody else's route to {prefix} has metric {theirs}, and wins over ours with {ours}"
        ),
    }
}

/// The metric of a route, if it is to this very prefix and as good as ours.
fn rivalry(route: &Foreign, prefix: IpNet, ours: u32) -> Option<u32> {
    let RouteKey::Ip { prefix: theirs, metric, .. } = route.key else { return None };
    (theirs == prefix && metric <= ours && !route.is_local).then_some(metric)
}

/// Why a host route must not be installed, if it must not. `known` is a lookup of one address.
pub fn objection(
    target: Target,
    known: Option<(IpAddr, &Answer)>,
    router: &Router,
) -> Option<String> {
    let Target { prefix, table, .. } = target;
    let address = is_host_route(prefix).then(|| prefix.addr())?;
    if let Some(what) = router.guards.would_capture(address, Table(table), &router.underlay) {
        return Some(format!("{prefix} is not steered: its route would capture {what}"));
    }
    // Our table comes first whatever the metrics, so we have to stand back ourselves.
    let ours = router.objects.routes().metric();
    let lost = |answer: &Answer| match answer {
        Answer::Foreign(route) => rivalry(route, prefix, ours).map(|it| loses_to(prefix, it, ours)),
        _ => None,
    };
    match known.filter(|(known, _)| *known == address) {
        _ if !is_endpoint(target) => None,
        Some((_, answer)) => lost(answer),
        None => lost(&router.underlay.look_up(address, Table::MAIN)),
    }
}

/// Wants its routes. An audit also has them written again, in case they have gone.
pub fn want(target: Target, form: &Form, owner: Owner, attention: Attention, router: &mut Router) {
    let [key, blackhole] = keys(target, router.objects.routes());
    let is_in_main = Table(target.table) == Table::MAIN;
    let source = form.source.filter(|it| is_in_main && Family::from(*it) == family(target));
    let route = form.groups[family(target) as usize].map(|id| Route::Nexthop { id, source });
    let entry = if route.is_some() { key } else { blackhole };
    router.objects.want(key, owner, route);
    router.objects.want(blackhole, owner, form.drops.then_some(Route::Blackhole));
    if attention == Attention::Audit {
        [key, blackhole]
            .into_iter()
            .for_each(|it| router.objects.routes_mut().doubt(it, Doubt::Missing));
    }
    if is_endpoint(target) {
        return;
    }
    router.guards.disturb_within(target.prefix);
    let is_due = |place: &Place| attention >= Attention::Inspect || !place.is_inspected();
    if router.objects.routes().get(entry).is_some_and(is_due) {
        let (table, ours) = (Table(target.table), router.objects.routes().metric());
        let rival = look_for_rival(table, target.prefix, ours, &router.underlay);
        router.objects.routes_mut().set_rival(entry, rival.flatten());
        if rival.is_none() {
            router.underlay.scan_table(table, family(target));
        }
    }
}

/// The metric of somebody else's route that wins over ours. `None` if lookups cannot tell.
fn look_for_rival(
    table: Table,
    prefix: IpNet,
    ours: u32,
    underlay: &Underlay,
) -> Option<Option<u32>> {
    Some(underlay.route_at(table, prefix)?.and_then(|route| rivalry(&route, prefix, ours)))
}

/// Why packets to a service route's prefix pass it by, if a lookup shows that they do.
pub fn service_rival(spot @ (table, prefix): Spot, router: &Router) -> Option<String> {
    let services = &router.objects.routes().services;
    let ours = services.metric();
    if let Some(rival) = look_for_rival(table, prefix, ours, &router.underlay) {
        return rival.map(|theirs| loses_to(prefix, theirs, ours));
    }
    (services.forwards(spot) && router.underlay.rejects(table, prefix))
        .then(|| "another route or a rule rejects its packets, or some of them".into())
}

/// A refusal in words, and whether to try again: the kernel announces when a place comes free.
pub fn refusal(key: RouteKey, error: &KernelError) -> (String, bool) {
    match error.errno {
        libc::EEXIST => (format!("{key} is somebody else's route, which we leave alone"), false),
        _ => (format!("the kernel refused {key}: {error}"), true),
    }
}

/// Why a route that is wanted does not do its work, and whether the kernel refused it.
pub fn fault(key: RouteKey, objects: &Objects) -> Option<(String, bool)> {
    match (objects.route_error(key), key, objects.routes().get(key)?.rival()) {
        (Some(error), ..) => Some(refusal(key, error)),
        (None, RouteKey::Ip { prefix, metric, .. }, Some(theirs)) => {
            Some((loses_to(prefix, theirs, metric), false))
        }
        _ => None,
    }
}
