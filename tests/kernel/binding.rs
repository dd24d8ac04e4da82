//! Binding SIDs, and paths stitched from them.

use crate::network::*;
use crate::packets::labels;
use crate::steering::{candidate, northern_share, weighted};
use crate::support::bytes::*;
use crate::support::daemon::Daemon;
use crate::support::eventually;
use crate::support::pce::Pce;

#[test]
#[ignore = "needs MPLS and SRv6"]
fn traffic_follows_binding_sids_through_the_policies_of_two_head_ends() {
    let mut lab = Lab::new("");
    lab.north.mpls("route add 24004 as 16004 via inet 10.1.2.2 dev tail");
    let (_daemon, mut north) = lab.north.enter(|| {
        let listener = Pce::new();
        (
            Daemon::start(
                "kernel",
                &format!("[steering]\nendpoints = false\n{}", listener.table()),
            ),
            listener.session(),
        )
    });
    north.expect(Ask::initiate("second", TAIL).tlv(binding("50002")).path("24004"), "active");
    lab.pce
        .expect(Ask::initiate("first", TAIL).tlv(binding("50001")).path("16002 50002"), "active");
    lab.client.ip("route add 10.0.9.0/24 encap mpls 50001 via 10.1.5.2");
    assert_eq!(lab.delivers("10.0.9.1"), ("north", labels(&[50002])));

    north.expect(
        Ask::initiate("second6", TAIL6).tlv(binding("fc00:2::b")).path("fc00:4::6"),
        "active",
    );
    lab.pce.expect(
        Ask::initiate("first6", TAIL6).tlv(binding("fc00:1::b")).path("fc00:2::b fc00:4::6"),
        "active",
    );
    // Each End.B6.Encaps adds an outer header, and each of the tail's SIDs takes one off.
    lab.tail.ip("route replace fc00:4::6 encap seg6local action End.DT6 table main dev north\nroute add local 2001:db8:ffff:9::/64 dev lo table main");
    lab.client.ip(
        "route add 2001:db8:ffff:9::/64 encap seg6 mode encap segs fc00:1::b,fc00:4::6 dev head",
    );
    assert_eq!(lab.delivers("2001:db8:ffff:9::1").1.segment_list(), "fc00:4::6 fc00:2::b");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn our_own_binding_sid_is_a_first_segment_and_a_lock_pins_what_it_stood_for() {
    let mut lab = Lab::new("");
    let inner = lab
        .pce
        .expect(Ask::initiate("inner", "10.9.9.9").tlv(binding("50001")).path("16002"), "active");
    lab.pce.expect(Ask::initiate("free", TAIL).path("50001 16004"), "active");
    lab.pce.expect(Ask::initiate("locked", "10.0.0.5").path("50001 16004").lock(F), "active");
    assert_eq!(lab.delivers(TAIL), ("north", labels(&[16004])));

    lab.pce.expect(Ask::update(inner).path("16003"), "active");
    lab.pce.hear("free", "active");
    assert_eq!(lab.delivers(TAIL), ("south", labels(&[16004])));
    assert_eq!(lab.delivers("10.0.0.5"), ("north", labels(&[16004])));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_binding_sid_stays_when_the_active_path_changes_and_a_taken_one_is_refused() {
    let network = Network::new();
    network.head.mpls("route add 49999 dev lo");
    let mut lab = Lab::on(network, "[sr-mpls]\nbinding-range = [49999, 50009]");
    let any = || tlv(55, &[0; 4]);
    for (name, preference, path) in [("spare", 100, SOUTH), ("best", 200, NORTH)] {
        let answer = lab.pce.ask(candidate(name, 10, TAIL, preference, path).tlv(any()));
        assert!(answer.contains(&binding("50000")), "{answer:?}");
    }
    lab.client.ip("route add 10.0.9.0/24 encap mpls 50000 via 10.1.5.2");
    assert_eq!(lab.delivers("10.0.9.1").0, "north");
    lab.north.ip("link set head down");
    lab.pce.hear("spare", "active");
    assert_eq!(lab.delivers("10.0.9.1").0, "south");

    let igp = lab.head.mpls("route show 16003");
    for path in [SOUTH, NORTH, ""] {
        lab.pce.expect(Ask::initiate("thief", "10.0.0.5").tlv(binding("16003")).path(path), "32/2");
    }
    lab.pce.expect(
        Ask::initiate("thief", "10.0.0.5").tlv(binding("2001:db8:3::1")).path(SOUTH6),
        "32/2",
    );
    assert_eq!(lab.head.mpls("route show 16003"), igp);
    lab.pce.expect(Ask::delete(0), "removed");
    eventually("nothing of ours is left", || lab.head.ours().is_empty());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_binding_label_keeps_the_weights() {
    let mut lab = Lab::new("");
    lab.pce.expect(
        weighted(Ask::initiate("split", TAIL).tlv(binding("50001")), NORTH, SOUTH),
        "active",
    );
    lab.client.ip("route add 10.0.32.0/19 encap mpls 50001 via 10.1.5.2");
    let share = northern_share(&lab);
    assert!((0.68..0.82).contains(&share), "{share} of the flows went north");
}
