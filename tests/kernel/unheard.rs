//! The kernel takes or refuses what is ours, for a cause that the daemon has yet to hear of.

use nix::sys::signal::Signal;

use crate::network::*;
use crate::probes::lsp;
use crate::steering::candidate;
use crate::support::bytes::*;
use crate::support::daemon::Daemon;
use crate::support::eventually;

/// The daemon acts on `change` after `fault` has happened, and some turns before it reads of it.
fn overtake(lab: &mut Lab, change: impl FnOnce(&mut Lab), fault: &str) {
    lab.daemon.signal(Signal::SIGSTOP);
    change(lab);
    lab.head.mpls(&"route add 90000 dev lo\nroute delete 90000\n".repeat(1000));
    lab.head.ip(fault);
    lab.daemon.signal(Signal::SIGCONT);
}

/// The answer to a request that the daemon carries out before it has read of `fault`.
fn overtaken_answer(lab: &mut Lab, ask: &Ask, fault: &str) -> String {
    let mut srp_id = None;
    overtake(lab, |lab| srp_id = Some(lab.pce.post(ask)), fault);
    lab.pce.wait_for(|heard| heard.srp_id() == srp_id).outcome()
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_request_is_not_refused_because_its_link_has_just_been_deleted() {
    let mut lab = Lab::new("");
    lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH), "active");
    let ask = Ask::initiate("silver", "10.0.0.5").path("16002 16005");
    assert_eq!(overtaken_answer(&mut lab, &ask, "link delete north"), "down");
    assert!(lab.reason("silver").contains("16002"), "{}", lab.reason("silver"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_request_is_not_refused_because_its_exit_has_just_lost_its_nexthop() {
    let mut lab = Lab::on(Network::new().with_client_in_a_vrf(), "");
    lab.pce.expect(Ask::initiate("gold", TAIL6).path(NORTH6), "active");
    let ask = Ask::initiate("silver", "2001:db8:ffff::5").path(NORTH6);
    assert_eq!(overtaken_answer(&mut lab, &ask, "nexthop flush protocol 209"), "active");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_request_that_meets_a_links_failure_takes_the_equal_cost_link_and_is_locked() {
    let mut lab = Lab::new("");
    lab.head.mpls(
        "route add 24001 nexthop via inet 10.1.1.2 dev north nexthop via inet 10.1.3.2 dev south",
    );
    lab.pce.expect(Ask::initiate("gold", "10.0.0.5").path("24001 16005"), "active");
    let ask = Ask::initiate("silver", TAIL).path("24001 16004").lock(F);
    assert_eq!(overtaken_answer(&mut lab, &ask, "link set north down"), "active");
    assert_eq!(lab.delivers(TAIL).0, "south");

    lab.head.mpls("route replace 24001 via inet 10.1.5.1 dev client");
    lab.pce.hear("silver", "down");
    assert!(lab.reason("silver").contains("under the lock"), "{}", lab.reason("silver"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn an_srv6_binding_sid_that_is_leaving_a_link_when_it_fails_keeps_its_route() {
    let network = Network::new();
    // Or the kernel announces the IPv6 routes that go with a group.
    network.head.sysctl("ipv4.nexthop_compat_mode=0");
    let mut lab = Lab::on(network, "[steering]\nendpoints = false");
    lab.pce.expect(Ask::initiate("gold", TAIL6).tlv(binding("fc00:1::b")).path(NORTH6), "active");
    lab.client.ip(
        "route add 2001:db8:ffff:9::/64 encap seg6 mode encap segs fc00:1::b,fc00:4::6 dev head",
    );
    let reroute = |lab: &mut Lab| _ = lab.head.ip("route replace fc00:2::/48 via 2001:db8:3::2");
    overtake(&mut lab, reroute, "link set north down");
    eventually("it has a route", || lab.head.our_routes_to("fc00:1::b").contains("nhid"));
    assert_eq!(lab.leaves("2001:db8:ffff:9::1").0, "south");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_binding_label_that_could_not_move_to_a_deleted_link_is_not_held_against_its_old_path() {
    let mut lab = Lab::new("[steering]\nendpoints = false");
    lab.pce.expect(candidate("north", 10, TAIL, 200, NORTH).tlv(binding("50001")), "active");
    lab.pce.expect(candidate("south", 10, TAIL, 100, SOUTH), "up");
    let prefer_south = |lab: &mut Lab| _ = lab.pce.post(&candidate("best", 10, TAIL, 300, SOUTH));
    overtake(&mut lab, prefer_south, "link delete south");
    eventually("south is missed", || lab.daemon.lsp("south")["state"] == "down");
    eventually("the old path is active", || lab.daemon.lsp("north")["state"] == "active");
    assert_eq!(lab.reason("north"), "");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_blackhole_that_goes_with_the_loopback_during_a_restart_is_put_back() {
    let network = Network::both_ways();
    network.head.sysctl("ipv6.route.skip_notify_on_dev_down=1");
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1"));
    let config = format!(
        "addresses = ['{HEAD}']\n[liveness]\nmode = 'loopback'\ninterval = '1s'\nmultiplier = 255
         [policy]\ndrop-upon-invalid = true
         [[steering.rule]]\ncolor = 10\nprefixes = ['2001:db8:ffff:7::/64']\n"
    );
    let mut daemon = Daemon::start("kernel", &(config + &lsp("gold", TAIL, 100, NORTH)));
    let await_blackhole = |daemon: &Daemon| {
        eventually("it has started", || daemon.show(&["status"])["started"] == true);
        eventually("it is active", || daemon.lsp("gold")["state"] == "active");
        eventually("it has a blackhole", || {
            network.head.our_routes_to("2001:db8:ffff:7::/64").contains("blackhole")
        });
    };
    await_blackhole(&daemon);

    // No policy is steered while the start waits for probes.
    daemon.stop(Signal::SIGKILL);
    network.set_north_silent(true);
    daemon.run();
    // Once it answers, it has read the kernel's tables.
    daemon.show(&["status"]);
    daemon.signal(Signal::SIGSTOP);
    network.head.ip("link set lo down\nlink set lo up");
    network.set_north_silent(false);
    daemon.signal(Signal::SIGCONT);
    await_blackhole(&daemon);
}
