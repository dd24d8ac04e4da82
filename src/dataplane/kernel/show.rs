//! Our kernel objects in the words of `ip`.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;

use super::object::{
    Encap, Family, Gateway, LabelHop, Member, Neighbor, Nexthop, NexthopId, Route, RouteKey, Rule,
    Table,
};
use super::own::{Fate, Spot};
use super::path::{Held, weights};
use super::precedence;
use super::router::Router;
use super::steer::{self, Policy};
use super::underlay::{Answer, Foreign};

fn joined<T: fmt::Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl fmt::Display for RouteKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            RouteKey::Ip { table: Table::MAIN, prefix, metric } => {
                write!(f, "{prefix} metric {metric}")
            }
            RouteKey::Ip { table: Table(table), prefix, metric } => {
                write!(f, "{prefix} table {table} metric {metric}")
            }
            RouteKey::Label(label) => write!(f, "label {label}"),
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (family, priority, words) = match *self {
            Rule::Exits(prefix) => {
                (Family::Ipv6, Rule::EXITS_PRIORITY, format!("to {prefix} lookup local"))
            }
            Rule::Mark { family, fwmark, table: Table(table), priority } => {
                (family, priority, format!("fwmark {fwmark:#x} lookup {table}"))
            }
            Rule::PassVrfs(family) => {
                (family, Rule::ENDPOINTS_PRIORITY, format!("l3mdev goto {}", Rule::MAIN_PRIORITY))
            }
            Rule::Endpoints(family, Table(table)) => {
                (family, Rule::ENDPOINTS_PRIORITY, format!("lookup {table}"))
            }
        };
        let version = if family == Family::Ipv4 { 4 } else { 6 };
        write!(f, "IPv{version} rule {priority}: {words}")
    }
}

fn neighbor(neighbor: Neighbor, router: &Router) -> String {
    let via = neighbor.via.map(|via| format!("via {via} ")).unwrap_or_default();
    format!("{via}dev {}", router.underlay.links().name(neighbor.link))
}

fn gateway(gateway: &Gateway, router: &Router) -> String {
    let encap = match &gateway.encap {
        Encap::None => String::new(),
        Encap::Labels(labels) => format!("encap mpls {} ", joined(labels, "/")),
        Encap::Segments { sids, reduced } => {
            let mode = if *reduced { "encap.red" } else { "encap" };
            format!("encap seg6 mode {mode} segs {} ", joined(sids, ","))
        }
        Encap::Binding(sids) => {
            format!("encap seg6local action End.B6.Encaps segs {} ", joined(sids, ","))
        }
        Encap::Other { kind, .. } => format!("encap type {kind} "),
    };
    encap + &neighbor(gateway.neighbor, router)
}

fn nexthop(id: NexthopId, router: &Router) -> String {
    let Some(object) = router.objects.nexthops().get(id) else { return String::new() };
    let member = |&(id, weight): &Member| format!("{} weight {weight}", nexthop(id, router));
    match (object, object.members()) {
        (Nexthop::Single(_, single), _) => gateway(single, router),
        (_, [(only, _)]) => nexthop(*only, router),
        (_, members) => joined(members.iter().map(member), ", "),
    }
}

/// `None` while the path is down.
pub fn path(held: &Held, router: &Router) -> Option<String> {
    let named = |id: &NexthopId| format!("nhid {} {}", id.0, nexthop(*id, router));
    match held.nexthops() {
        [] => None,
        [only] => Some(named(only)),
        several => {
            let shares = held.legs().iter().map(|leg| leg.share).collect();
            let legs = several.iter().zip(weights::whole_numbers(shares, |_| true));
            Some(joined(legs.map(|(id, weight)| format!("{} weight {weight}", named(id))), ", "))
        }
    }
}

fn route(key: RouteKey, route: &Route, router: &Router) -> Option<String> {
    let swap = |hop: &LabelHop| match &hop.labels[..] {
        [] => neighbor(hop.neighbor, router),
        labels => format!("as to {} {}", joined(labels, "/"), neighbor(hop.neighbor, router)),
    };
    Some(match route {
        Route::Nexthop { id, source } => {
            let source = source.map(|source| format!(" src {source}")).unwrap_or_default();
            format!("{key} nhid {} {}{source}", id.0, nexthop(*id, router))
        }
        Route::Blackhole => format!("blackhole {key}"),
        Route::Swap(hops) => format!("{key} {}", joined(hops.iter().map(swap), ", ")),
        _ => return None,
    })
}

/// What the kernel has acknowledged of a service route, and then what is in its way.
pub fn service_route(spot: Spot, router: &Router) -> (Vec<String>, Option<String>) {
    let services = &router.objects.routes().services;
    let lines = services.actual(spot).filter_map(|(key, actual)| route(key, &actual, router));
    let lines: Vec<_> = lines.collect();
    let fault = match services.fate(spot) {
        Fate::Refused => Some("the kernel refused its route; `show policies` has its words".into()),
        Fate::Withheld => precedence::objection(spot, &router.underlay, &router.guards),
        Fate::Written => steer::service_rival(spot, router).filter(|_| !lines.is_empty()),
    };
    (lines, fault)
}

/// A route that takes an address from the service route that holds it.
pub fn longer_route(address: IpAddr, than: IpNet, router: &Router) -> Option<RouteKey> {
    let routes = router.objects.routes();
    // Our lookups pass over our own table.
    let own = routes.own_table();
    let host = [routes.key(own, address.into()), routes.blackhole_key(own, address.into())];
    let host =
        host.into_iter().find(|key| routes.get(*key).is_some_and(|it| it.actual().is_some()));
    host.or_else(|| match router.underlay.look_up(address, Table::MAIN) {
        Answer::Foreign(Foreign { key, .. }) | Answer::Own(key) => match key {
            RouteKey::Ip { prefix, .. } if prefix.prefix_len() > than.prefix_len() => Some(key),
            _ => None,
        },
        Answer::Rejected | Answer::None => None,
    })
}

/// Only what the kernel has acknowledged.
pub fn policy(policy: &Policy, router: &Router) -> Vec<String> {
    let routes = router.objects.routes();
    let line = |key: RouteKey| route(key, routes.get(key)?.actual()?, router);
    let mut keys: Vec<_> = policy.keys(routes).collect();
    keys.sort_unstable();
    keys.dedup();
    let rules = policy.marks().iter().filter(|rule| router.objects.rules().is_present(**rule));
    keys.into_iter().filter_map(line).chain(rules.map(Rule::to_string)).collect()
}
