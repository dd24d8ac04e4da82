//! What enters a policy, and what must not.

use crate::network::*;
use crate::packets::{Outer, Tap, labels, send};
use crate::support::bytes::*;
use crate::support::daemon::Daemon;
use crate::support::eventually;
use crate::support::pce::Pce;

pub fn candidate(name: &str, color: u32, endpoint: &str, preference: u32, path: &str) -> Ask {
    Ask::initiate(name, endpoint).path(path).with(policy(color, endpoint, preference, preference))
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_endpoint_enters_the_lowest_colour_and_a_colourless_lsp_last() {
    let mut lab = Lab::new("");
    lab.pce.expect(Ask::initiate("plain", TAIL).path("16002 1000"), "active");
    let twenty = lab.pce.expect(candidate("twenty", 20, TAIL, 100, "16002 1020"), "active");
    lab.pce.hear("plain", "up");
    let ten = lab.pce.expect(candidate("ten", 10, TAIL, 100, "16002 1010"), "active");
    lab.pce.expect(candidate("thirty", 30, TAIL, 100, "16002 1030"), "up");
    assert_eq!(lab.leaves(TAIL).1, labels(&[1010]));

    let shown = lab.daemon.command(&["show", "policies", "30"]);
    assert!(
        shown.contains("no prefix") && shown.contains("10.0.0.4/32 enters color-10-to-10.0.0.4"),
        "{shown}"
    );
    let shown = lab.daemon.command(&["show", "policies", "10"]);
    assert!(shown.contains("encap mpls 1010 via 10.1.1.2 dev north"), "{shown}");

    lab.pce.expect(Ask::delete(ten), "removed");
    assert_eq!(lab.leaves(TAIL).1, labels(&[1020]));
    lab.pce.expect(Ask::delete(twenty), "removed");
    assert_eq!(lab.leaves(TAIL).1, labels(&[1030]));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn tables_and_firewall_marks_steer_and_a_reload_takes_them_away() {
    let mut lab = Lab::new(
        "[steering]\nendpoints = false
         [[steering.rule]]\ncolor = 10\nfwmark = 10\ntable = 1010
         [[steering.rule]]\ncolor = 20\nfwmark = 20\ntable = 20
         [[steering.rule]]\ncolor = 20\ntable = 30\nprefixes = [\"10.0.8.0/24\"]",
    );
    lab.pce.expect(candidate("mpls", 10, TAIL, 100, NORTH), "active");
    lab.pce.expect(candidate("srv6", 20, TAIL6, 100, SOUTH6), "active");
    assert!(lab.drops(TAIL) && lab.drops("10.0.8.1"));

    let mut tap = Tap::new(&lab);
    for destination in [TAIL, TAIL6] {
        send(&lab.head, 10, [destination.into()]);
        assert!(matches!(tap.next(), ("north", Outer::Labels(_))));
        // The outer packet keeps the mark, and must not enter the policy again.
        send(&lab.head, 20, [destination.into()]);
        assert!(matches!(tap.next(), ("south", Outer::Srv6 { list, .. }) if list.len() == 2));
    }
    lab.head.ip("rule add iif client lookup 30");
    assert_eq!(lab.leaves("10.0.8.1").0, "south");

    lab.daemon.configure(&lab.listener.table());
    lab.daemon.command(&["reload"]);
    eventually("only the endpoints are steered", || {
        let ours = lab.head.ours();
        let is_own = |line: &str| {
            !line.contains("table") && !line.contains("lookup")
                || line.contains(&OWN_TABLE.to_string())
        };
        ours.lines().all(is_own) && ours.contains("10.0.0.4 nhid")
    });
    assert_eq!(lab.delivers(TAIL).0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn somebody_elses_route_is_never_changed_and_an_lsp_behind_it_is_not_active() {
    let mut lab = Lab::new("");
    lab.head.ip("route add 10.0.0.1 via 10.1.3.2 metric 5
         route add 10.0.0.2 via 10.1.3.2
         route add 10.0.0.3 via 10.1.3.2 metric 20
         nexthop add id 3758096384 via 10.1.3.2 dev south");
    let theirs = || lab.network.head.ip("route show proto boot\nnexthop show id 3758096384");
    let before = theirs();
    lab.pce.expect(Ask::initiate("same metric", "10.0.0.1").path(NORTH), "up");
    lab.pce.expect(Ask::initiate("lower metric", "10.0.0.2").path(NORTH), "up");
    lab.pce.expect(Ask::initiate("higher metric", "10.0.0.3").path(NORTH), "active");
    assert!(lab.reason("same metric").contains("somebody else's route"));
    assert!(lab.reason("lower metric").contains("has metric 0, and wins"));
    assert_eq!(
        ["10.0.0.1", "10.0.0.2", "10.0.0.3"].map(|to| lab.leaves(to).0),
        ["south", "south", "north"]
    );

    lab.pce.expect(Ask::delete(0), "removed");
    eventually("ours are gone", || lab.head.ours().is_empty());
    assert_eq!(theirs(), before);

    lab.pce.expect(Ask::initiate("patient", "10.0.0.1").path(NORTH), "up");
    lab.head.ip("route delete 10.0.0.1 metric 5");
    lab.pce.hear("patient", "active");
    lab.head.ip("route replace 10.0.0.1 via 10.1.3.2 metric 5");
    lab.pce.hear("patient", "up");
    assert_eq!(lab.leaves("10.0.0.1"), ("south", Outer::None));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn longest_match_holds_between_a_steered_prefix_and_others_routes() {
    let mut lab = Lab::new("[[steering.rule]]\nprefixes = [\"10.0.8.0/22\"]");
    lab.head.ip("route add 10.0.0.0/16 via 10.1.3.2\nroute add 10.0.9.0/24 via 10.1.3.2 metric 20");
    lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH).drop_upon_invalid(), "active");
    let links = ["10.0.7.1", "10.0.8.1", "10.0.9.1"].map(|to| lab.leaves(to).0);
    assert_eq!(links, ["south", "north", "south"]);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_policy_never_captures_the_pcep_session() {
    let network = Network::new();
    network.south.ip("address add 10.2.0.3/32 dev lo");
    network.head.ip("route add default via 10.1.3.2");
    let listener = network.south.enter(|| Pce::at("10.2.0.3:0"));
    let rule = "[[steering.rule]]\ncolor = 10\nprefixes = [\"10.0.0.0/8\"]\n";
    let daemon = Daemon::start("kernel", &(listener.table() + rule));
    let mut pce = listener.session();

    pce.expect(candidate("to the PCE", 20, "10.2.0.3", 100, NORTH), "up");
    assert!(
        daemon.lsp("to the PCE")["reason"].to_string().contains("would capture the PCEP session")
    );
    let id =
        pce.expect(candidate("round the PCE", 10, TAIL, 100, NORTH).drop_upon_invalid(), "active");
    assert_eq!(network.leaves("10.2.0.4").0, "north");
    assert_eq!(network.leaves("10.2.0.3"), ("south", Outer::None));
    pce.expect(Ask::update(id).path(""), "up");
    assert!(network.drops("10.2.0.4"));
    pce.expect(Ask::delete(id), "removed");
    assert_eq!(daemon.show(&["sessions"])[0]["sessions_established"], 1);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_policy_never_captures_outer_packets() {
    let mut lab =
        Lab::new("[[steering.rule]]\ncolor = 10\nprefixes = [\"fc00:2::/64\", \"fc00:3::/64\"]");
    lab.pce.expect(candidate("covering", 10, TAIL6, 100, NORTH6), "active");
    assert_eq!(lab.delivers(TAIL6).0, "north");
    assert!(matches!(lab.leaves("fc00:3::99"), ("north", Outer::Srv6 { .. })));

    // Nor those of another policy, which comes later.
    lab.pce.expect(Ask::initiate("other", "2001:db8:ffff::5").path(SOUTH6), "active");
    assert_eq!(lab.delivers("2001:db8:ffff::5").0, "south");

    lab.pce.expect(Ask::initiate("own tail", "fc00:3::7").path("fc00:3::7"), "up");
    assert!(
        lab.reason("own tail").contains("would capture the outer packets"),
        "{}",
        lab.reason("own tail")
    );
}

/// The share of 1,000 flows that go north.
pub fn northern_share(network: &Network) -> f64 {
    let mut tap = Tap::new(network);
    let mut north = 0;
    for subnet in 0..20 {
        send(&network.client, 0, (1..=50).map(|host| format!("10.0.{}.{host}", 32 + subnet)));
        north += (0..50).filter(|_| tap.next().0 == "north").count();
    }
    north as f64 / 1000.0
}

pub fn weighted(ask: Ask, north: &str, south: &str) -> Ask {
    ask.with(path_attrib(1, 300)).path(north).with(path_attrib(2, 100)).path(south)
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn flows_split_three_to_one_over_lists_weighted_so() {
    let mut lab = Lab::new("[[steering.rule]]\nprefixes = [\"10.0.32.0/19\"]");
    for (north, south) in [(NORTH, SOUTH), ("fc00:2::1 fc00:4::4", "fc00:3::1 fc00:4::4")] {
        let id = lab.pce.expect(weighted(Ask::initiate("split", TAIL), north, south), "active");
        // Five standard deviations either side.
        let share = northern_share(&lab);
        assert!((0.68..0.82).contains(&share), "{share} of the flows went north");

        lab.north.ip("link set head down");
        eventually("the other list takes all", || {
            lab.daemon.lsp("split")["kernel"].to_string().matches("dev").count() == 1
        });
        assert_eq!(northern_share(&lab), 0.0);
        lab.north.ip("link set head up");
        eventually("both lists are back", || {
            lab.daemon.lsp("split")["kernel"].to_string().contains("weight 3")
        });
        lab.pce.expect(Ask::delete(id), "removed");
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_session_bound_to_a_vrf_reaches_a_pce_that_the_main_table_cannot() {
    let network = Network::new();
    network.head.ip("link add management type vrf table 77\nlink set management up\nlink set south master management");
    assert_eq!(network.head.ip("route show 10.1.3.0/24"), "");
    let listener = network.south.enter(|| Pce::at("10.1.3.2:0"));
    let _daemon = Daemon::start("kernel", &(listener.table() + "device = \"management\""));
    listener.session().expect(Ask::initiate("gold", TAIL).path(NORTH), "active");
    assert_eq!(network.delivers(TAIL).0, "north");
}
