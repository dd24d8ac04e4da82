//! Replacing a group has Linux drop the IPv6 packets that it has just routed to a former member.
//! So no member that carries them may outlast a replacement.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;

use crate::continuity::Monitor;
use crate::network::*;
use crate::steering::{candidate, weighted};
use crate::support::bytes::*;
use crate::support::eventually;

const PREFIX: &str = "2001:db8:ffff:7::/64";
const HOST: &str = "2001:db8:ffff:7::1";
const RULE: &str = "[[steering.rule]]\ncolor = 10\nprefixes = ['2001:db8:ffff:7::/64']";

fn ids(shown: &str) -> BTreeSet<u32> {
    let after = shown.split("nhid ").skip(1);
    after.map(|rest| rest.split_whitespace().next().unwrap().parse().unwrap()).collect()
}

fn group(head: &Node, prefix: &str) -> u32 {
    ids(&head.our_routes_to(prefix)).pop_first().expect(prefix)
}

/// The members that have buckets in the group of the route to `prefix`.
fn carriers(head: &Node, prefix: &str) -> BTreeSet<u32> {
    ids(&head.ip(&format!("nexthop bucket show id {}", group(head, prefix))))
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_member_that_goes_on_carrying_ipv6_is_a_new_object_after_each_replacement() {
    for (north, south, binding_sid) in [(NORTH6, SOUTH6, Some("fc00:1::b")), (NORTH, SOUTH, None)] {
        let Lab { mut pce, mut daemon, listener, network } = Lab::new("");
        let bound = |ask: Ask| binding_sid.into_iter().fold(ask, |ask, sid| ask.tlv(binding(sid)));
        let id = pce.expect(bound(candidate("working", 10, TAIL6, 200, north)), "active");
        let prefixes: Vec<_> = [TAIL6].into_iter().chain(binding_sid).collect();
        let mut seen: BTreeSet<_> =
            prefixes.iter().flat_map(|prefix| carriers(&network.head, prefix)).collect();
        for (ask, outcome) in [
            (candidate("protecting", 10, TAIL6, 100, south), "up"),
            (weighted(bound(Ask::update(id)), north, south), "active"),
            (bound(Ask::update(id)).path(north), "active"),
        ] {
            pce.expect(ask, outcome);
            for prefix in &prefixes {
                eventually("its carriers are new", || {
                    carriers(&network.head, prefix).is_disjoint(&seen)
                });
                seen.extend(carriers(&network.head, prefix));
            }
        }

        daemon.stop(Signal::SIGKILL);
        let (before, monitor) = (network.head.ours(), Monitor::new());
        daemon.run();
        listener.session();
        assert!(!monitor.changes().contains(&libc::RTM_NEWROUTE), "{before}");
        assert!(carriers(&network.head, TAIL6).is_subset(&seen), "{before}");
        assert_eq!(network.delivers(TAIL6).0, "north");
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn an_original_or_a_copy_that_somebody_alters_or_deletes_is_made_good() {
    let alter = "replace id ID encap seg6 mode encap segs fc00:9::1 dev north proto 209";
    for (is_copy, meddling) in [(false, alter), (true, alter), (true, "delete id ID")] {
        let mut lab = Lab::new("");
        lab.pce.expect(candidate("working", 10, TAIL6, 200, NORTH6), "active");
        let original = carriers(&lab.head, TAIL6);
        if is_copy {
            lab.pce.expect(candidate("protecting", 10, TAIL6, 100, SOUTH6), "up");
            eventually("it is a copy", || carriers(&lab.head, TAIL6) != original);
        }
        let carrier = carriers(&lab.head, TAIL6).pop_first().unwrap();
        lab.head.ip6(&format!("nexthop {}", meddling.replace("ID", &carrier.to_string())));
        eventually("it is back", || {
            let shown = |id| lab.head.try_ip(&format!("nexthop get id {id}")).unwrap_or_default();
            carriers(&lab.head, TAIL6).iter().any(|id| shown(id).contains(NORTH6))
        });
        assert_eq!(lab.delivers(TAIL6).0, "north");
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn ipv6_leaves_a_member_before_the_group_for_ipv4_that_shares_it_is_replaced() {
    let mut lab = Lab::new(&format!(
        "[[steering.rule]]\ncolor = 10\nprefixes = ['{TAIL6}/128', '10.0.32.0/19']"
    ));
    lab.pce.expect(candidate("working", 10, TAIL6, 200, NORTH6), "active");
    let groups = [TAIL6, "10.0.32.0/19"].map(|prefix| group(&lab.head, prefix));
    assert_eq!(carriers(&lab.head, TAIL6), carriers(&lab.head, "10.0.32.0/19"));

    let (monitor, mut replaced) = (Monitor::new(), Vec::new());
    lab.pce.expect(candidate("protecting", 10, TAIL6, 100, SOUTH6), "up");
    eventually("both are replaced", || {
        replaced.extend(monitor.nexthops_written().into_iter().filter(|id| groups.contains(id)));
        replaced.len() >= 2
    });
    assert_eq!(replaced, groups);
    assert!(carriers(&lab.head, TAIL6).is_disjoint(&carriers(&lab.head, "10.0.32.0/19")));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_copy_whose_original_has_gone_is_not_made_again_at_each_audit() {
    let mut lab = Lab::new(RULE);
    lab.pce.expect(candidate("working", 10, TAIL, 200, NORTH), "active");
    let original = format!("nexthop get id {}", carriers(&lab.head, PREFIX).pop_first().unwrap());
    lab.pce.expect(candidate("protecting", 10, TAIL, 100, SOUTH), "up");
    eventually("the original has gone", || lab.head.try_ip(&original).is_err());

    let monitor = Monitor::new();
    for _ in 0..3 {
        lab.head.ip6(&format!("route delete {PREFIX} proto 209"));
        eventually("it is back", || !lab.head.our_routes_to(PREFIX).is_empty());
    }
    assert!(monitor.nexthops_written().len() <= 1);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_refused_copy_is_made_later_and_counts_no_packet_twice() {
    let mut lab = Lab::new(RULE);
    lab.pce.expect(candidate("working", 10, TAIL, 200, NORTH), "active");
    assert_eq!(lab.delivers(HOST).0, "north");
    let count = lab.daemon.lsp("working")["packets"].take();

    lab.head.sysctl("ipv6.conf.north.disable_ipv6=1");
    let backup = lab.pce.ask(candidate("protecting", 10, TAIL, 100, SOUTH)).plsp_id();
    eventually("it is refused", || lab.daemon.lsp("working")["reason"].is_string());
    lab.pce.ask(Ask::delete(backup));
    assert_eq!(lab.daemon.lsp("working")["packets"], count);

    lab.pce.ask(candidate("protecting", 10, TAIL, 100, SOUTH));
    lab.head.sysctl("ipv6.conf.north.disable_ipv6=0");
    eventually("it has its backup", || lab.head.our_routes_to(PREFIX).contains("dev south"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_copy_keeps_its_exit_sid_over_a_restart_and_takes_it_along_when_it_goes() {
    let mut lab = Lab::on(Network::new().with_client_in_a_vrf(), &format!("{RULE}\ntable = 7"));
    let working = lab.pce.expect(candidate("working", 10, TAIL6, 200, NORTH6), "active");
    let protecting = lab.pce.expect(candidate("protecting", 10, TAIL6, 100, SOUTH6), "up");
    lab.daemon.stop(Signal::SIGKILL);
    lab.daemon.run();
    lab.pce = lab.listener.session();
    for (id, link) in [(working, "north"), (protecting, "south")] {
        assert_eq!(lab.delivers(HOST).0, link);
        lab.pce.ask(Ask::delete(id));
    }
    eventually("nothing is left", || {
        ["id ", "table local"].iter().all(|part| !lab.head.ours().contains(part))
    });
}
