//! A locked path's packets keep their link, whatever a PCE or the IGP does.

use nix::sys::signal::Signal;

use crate::network::*;
use crate::packets::labels;
use crate::support::bytes::*;
use crate::support::eventually;

/// The adjacency labels of the head end's two links.
const ADJACENCIES: &str = "route add 24001 via inet 10.1.1.2 dev north
                           route add 24002 via inet 10.1.3.2 dev south";
const TO_SOUTH: &str = "route replace 24001 via inet 10.1.3.2 dev south";
const TO_NORTH: &str = "route replace 24001 via inet 10.1.1.2 dev north";

fn lab(config: &str) -> Lab {
    let network = Network::new();
    network.head.mpls(ADJACENCIES);
    Lab::on(network, config)
}

fn own(endpoint: &str, path: &str) -> String {
    format!("[[lsp]]\nname = 'own'\nendpoint = '{endpoint}'\npath = '{path}'\nlock = 'force'\n")
}

fn over_north(first: u32) -> Bytes {
    ero(&[label_with_nai(first, 3, &[address("10.1.1.1"), address("10.1.1.2")]), label(16004)])
}

fn await_state(lab: &Lab, name: &str, state: &str) {
    eventually(&format!("{name} is {state}"), || lab.daemon.lsp(name)["state"] == state);
}

/// Once an LSP that is not locked has followed label 24001, the daemon has seen it move.
fn move_label(lab: &mut Lab) {
    lab.pce.expect(Ask::initiate("free", "10.0.0.5").path("24001 16004"), "active");
    lab.head.mpls(TO_SOUTH);
    eventually("the unlocked path follows", || lab.leaves("10.0.0.5").0 == "south");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_locked_adjacency_is_its_link_whatever_label_it_has_and_wherever_that_leads() {
    let mut lab = lab("");
    let id = lab.pce.expect(Ask::initiate("gold", TAIL).with(over_north(24001)).lock(F), "active");
    for first in [24002, 24001] {
        lab.pce.expect(Ask::update(id).with(over_north(first)), "active");
        assert_eq!(lab.delivers(TAIL), ("north", labels(&[16004])));
    }
    move_label(&mut lab);
    assert_eq!(lab.delivers(TAIL), ("north", labels(&[16004])));

    // The IGP's detour round a failed link is not the circuit's.
    lab.north.ip("link set head down");
    lab.pce.hear("gold", "down");
    assert!(lab.drops(TAIL));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_locked_label_without_an_nai_keeps_its_first_link_through_a_restart_until_it_is_unlocked() {
    let mut lab = lab(&own(TAIL, "24001 16004"));
    assert_eq!(lab.delivers(TAIL), ("north", labels(&[16004])));
    move_label(&mut lab);
    lab.pce.hear("own", "down");
    assert!(lab.reason("own").contains("no longer leads to link north"), "{}", lab.reason("own"));
    assert!(lab.drops(TAIL));

    lab.head.mpls(TO_NORTH);
    await_state(&lab, "own", "active");
    lab.daemon.stop(Signal::SIGKILL);
    lab.head.mpls(TO_SOUTH);
    lab.daemon.run();
    lab.pce = lab.listener.session();
    await_state(&lab, "own", "down");
    assert!(lab.drops(TAIL));

    lab.daemon.command(&["unlock", "own"]);
    await_state(&lab, "own", "active");
    assert_eq!(lab.delivers(TAIL), ("south", labels(&[16004])));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_way_to_a_locked_prefix_sid_follows_the_igp() {
    let lab = lab(&own(TAIL, "16002 16004"));
    lab.head.mpls("route replace 16002 via inet 10.1.3.2 dev south");
    eventually("the path follows", || lab.leaves(TAIL).0 == "south");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_configured_first_hop_is_neither_bound_nor_moved_by_a_reload() {
    let config = |via| {
        let first_hop =
            format!("[[sr-mpls.first-hop]]\nlabel = 24005\nout-label = 3\nvia = '{via}'");
        format!("{}{first_hop}\n", own(TAIL, "24005 16004"))
    };
    let mut lab = lab(&config("10.1.1.2"));
    lab.pce.expect(Ask::initiate("other", "10.0.0.9").tlv(binding("24005")).path(SOUTH), "32/2");
    assert_eq!(lab.delivers(TAIL), ("north", labels(&[16004])));

    lab.daemon.configure(&(config("10.1.3.2") + &lab.listener.table()));
    lab.daemon.command(&["reload"]);
    lab.pce.hear("own", "down");
    assert!(lab.drops(TAIL));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn no_binding_sid_captures_a_locked_srv6_path() {
    let mut lab = lab(&own(TAIL6, NORTH6));
    let other = |name, sid| Ask::initiate(name, "2001:db8:ffff::9").tlv(binding(sid)).path(SOUTH6);
    lab.pce.expect(other("other", "fc00:2::1"), "32/2");
    assert_eq!(lab.delivers(TAIL6).0, "north");

    // Nor is one of two made when the kernel has somebody else's route for the second.
    lab.head.ip("route add fc00:1::b via 2001:db8:1::2");
    let both = [other("first", "fc00:1::a").objects(8), other("second", "fc00:1::b").objects(9)];
    lab.pce.send(&message(PCINITIATE, &both));
    for srp_id in [8, 9] {
        assert_eq!(lab.pce.wait_for(|heard| heard.srp_id() == Some(srp_id)).outcome(), "32/2");
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_locked_srv6_adjacency_is_down_while_its_sid_is_routed_over_another_link() {
    let mut lab = lab(&own(TAIL6, "fc00:2::1@2001:db8:1::1-2001:db8:1::2 fc00:4::6"));
    assert_eq!(lab.delivers(TAIL6).0, "north");
    lab.head.ip("route replace fc00:2::/48 via 2001:db8:3::2");
    lab.pce.hear("own", "down");
    assert!(lab.drops(TAIL6));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_circuit_keeps_its_endpoints_packets_from_a_pces_colour_and_from_a_reload() {
    let mut lab = lab(&own(TAIL, "24001 16004"));
    lab.pce.expect(Ask::initiate("blue", TAIL).with(policy(10, TAIL, 100, 1)).path(SOUTH), "up");
    assert_eq!(lab.delivers(TAIL).0, "north");

    let renamed = own(TAIL, "24002 16004").replace("'own'", "'new'");
    lab.daemon.configure(&(renamed + &lab.listener.table()));
    assert!(!lab.daemon.try_command(&["reload"]).status.success());
    assert_eq!(lab.delivers(TAIL).0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_list_whose_first_label_leads_nowhere_is_reported_down_until_it_does() {
    let mut lab = lab("");
    let ask = Ask::initiate("gold", TAIL).with(path_attrib(1, 1)).path("999 16004");
    let report = lab.pce.ask(ask.with(path_attrib(2, 1)).path(SOUTH));
    let rros = |report: &crate::support::pce::Heard| {
        report.request.objects.iter().filter(|object| object.class().0 == 8).count()
    };
    assert_eq!((report.outcome(), rros(&report)), ("active".into(), 1));
    assert!(report.contains(&path_attrib(1, 1)), "the first list is not DOWN");
    assert_eq!(lab.delivers(TAIL).0, "south");

    lab.head.mpls("route add 999 via inet 10.1.1.2 dev north");
    lab.pce.wait_for(|heard| rros(heard) == 2);
}
