//! Release 0.1.0 kept the endpoints' routes in the main table, each on its path's own nexthop.

use nix::sys::signal::Signal;

use crate::continuity::without_loss;
use crate::network::*;
use crate::steering::candidate;
use crate::support::bytes::*;
use crate::support::eventually;

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_routes_of_the_first_release_are_moved_without_the_loss_of_a_packet() {
    let network = Network::new();
    network.head.ip(&format!("route add {TAIL} via 10.1.1.2 metric 20"));
    let rules = "[policy]\ndrop-upon-invalid = true
        [[steering.rule]]\ncolor = 10\nprefixes = [\"10.0.7.0/24\"]
        [[steering.rule]]\ncolor = 20\ntable = 30\nprefixes = [\"fc00::/16\"]";
    let Lab { mut pce, mut daemon, listener, network } = Lab::on(network, rules);
    // It resolves over the IGP's route to its own endpoint, which the old route hides.
    let by_node = ero(&[label_with_nai(16004, 1, &[address(TAIL)])]);
    pce.expect(Ask::initiate("mpls", TAIL).with(by_node).with(policy(10, TAIL, 100, 1)), "active");
    pce.expect(candidate("srv6", 20, TAIL6, 100, SOUTH6), "active");
    daemon.stop(Signal::SIGTERM);

    let flush = std::process::Command::new(crate::support::daemon::HEADEND).arg("flush").status();
    assert!(flush.unwrap().success());
    let mut left =
        "nexthop add id 3758096384 encap mpls 16004 via 10.1.1.2 dev north onlink proto 209
        route add throw fc00:3::1 table 30 metric 5 proto 209\n"
            .to_owned();
    network.head.ip6(
        "nexthop add id 3758096385 encap seg6 mode encap segs fc00:3::1,fc00:4::6 dev south proto 209",
    );
    for (place, id) in [(TAIL, 4), ("10.0.7.0/24", 4), (TAIL6, 5), ("fc00::/16 table 30", 5)] {
        left += &format!(
            "route add {place} nhid 375809638{id} metric 5 proto 209
             route add blackhole {place} metric 6 proto 209\n"
        );
    }
    network.head.ip(&left);

    without_loss(&network, &[TAIL, TAIL6, "10.0.7.1"], || {
        daemon.run();
        let states: Vec<_> =
            listener.session().synchronized.iter().map(|it| it.outcome()).collect();
        assert_eq!(states, ["active"; 2]);
        eventually("the old routes are gone", || {
            let is_moved =
                |line: &str| line.contains(&OWN_TABLE.to_string()) || line.contains("nexthop");
            [TAIL, TAIL6].iter().all(|to| network.head.our_routes_to(to).lines().all(is_moved))
                && !network.head.ours().contains("throw")
        });
    });
    assert_eq!(
        [TAIL, TAIL6, "10.0.7.1"].map(|to| network.delivers(to).0),
        ["north", "south", "north"]
    );
}
