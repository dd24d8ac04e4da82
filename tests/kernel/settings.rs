//! The system's settings: `check` names them, the daemon warns, and SRv6 gets its source.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::network::*;
use crate::packets::{Tap, send};
use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND, text};
use crate::support::eventually;

const SOURCE: &str = "2001:db8:aaaa::1";

fn check(daemon: &Daemon) -> String {
    let mut check = Command::new(HEADEND);
    let output = check.args(["check", "--config"]).arg(daemon.path("config")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    text(&output.stdout)
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn check_names_each_setting_until_its_remedy_is_applied() {
    let network = Network::new();
    let head = &network.head;
    head.sysctl("ipv4.conf.south.rp_filter=1");
    let daemon = Daemon::new("kernel", "");
    let mtus = "link set north mtu 1708\nlink set south mtu 1708\nlink set client mtu 1708";
    let remedies: [(&str, &dyn Fn()); 5] = [
        ("warning: rp_filter is 1 on south,", &|| head.sysctl("ipv4.conf.all.rp_filter=2")),
        ("ip sr tunsrc set", &|| drop(head.ip(&format!("sr tunsrc set {SOURCE}")))),
        ("seg6_flowlabel=1", &|| head.sysctl("ipv6.seg6_flowlabel=1")),
        ("needs MTU 1708", &|| drop(head.ip(mtus))),
        ("nexthop_compat_mode=0", &|| head.sysctl("ipv4.nexthop_compat_mode=0")),
    ];
    for (words, remedy) in remedies {
        assert!(check(&daemon).contains(words), "no {words:?} in:\n{}", check(&daemon));
        remedy();
        assert!(!check(&daemon).contains(words), "{}", check(&daemon));
    }
    daemon.configure("[srv6]\nencapsulation = \"reduced\"");
    assert!(check(&daemon).contains("one of several equal-cost links"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_daemon_warns_of_the_settings_that_lose_packets() {
    let network = Network::new();
    network.head.sysctl("ipv4.conf.south.rp_filter=1");
    network.head.ip("link set north mtu 1580");
    let mut lab = Lab::on(network, "");
    lab.daemon.wait_for_log("rp_filter is 1 on south,");
    lab.head.sysctl("ipv4.conf.north.rp_filter=1");
    lab.daemon.wait_for_log("rp_filter is 1 on north, south,");

    lab.pce.expect(Ask::initiate("wide", TAIL6).path(NORTH6), "active");
    lab.pce.expect(Ask::initiate("narrow", TAIL).path(SOUTH6_FOR_4), "active");
    lab.daemon.wait_for_log("link south has MTU 1500");
    assert!(!lab.daemon.log().contains("link north has MTU"));
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn srv6_leaves_from_the_configured_address_unless_somebody_has_set_another() {
    let network = Network::new();
    network.head.ip(&format!("address add {SOURCE}/128 dev lo nodad"));
    let mut lab = Lab::on(network, &format!("addresses = [\"{SOURCE}\"]"));
    let setting =
        |lab: &Lab| lab.head.ip("sr tunsrc show").replace("tunsrc addr", "").trim().to_owned();
    let outer_source = |lab: &Lab| {
        let mut tap = Tap::new(lab);
        send(&lab.client, 0, [TAIL6.into()]);
        tap.next_outer_source()
    };
    assert_eq!(setting(&lab), "::");
    lab.pce.expect(Ask::initiate("gold", TAIL6).path(NORTH6), "active");
    assert_eq!(outer_source(&lab), SOURCE);

    // A later run knows that the setting is ours.
    lab.daemon.stop(Signal::SIGKILL);
    lab.daemon.run();
    lab.pce = lab.listener.session();
    assert_eq!(outer_source(&lab), SOURCE);
    lab.pce.expect(Ask::delete(0), "removed");
    eventually("it is taken back", || lab.head.ours().is_empty() && setting(&lab) == "::");

    lab.head.ip("sr tunsrc set 2001:db8:bbbb::1");
    lab.pce.expect(Ask::initiate("gold", TAIL6).path(NORTH6), "active");
    assert_eq!(outer_source(&lab), "2001:db8:bbbb::1");
    assert!(check(&lab.daemon).contains("which somebody has set"));
    lab.daemon.stop(Signal::SIGKILL);
    assert!(Command::new(HEADEND).arg("flush").status().unwrap().success());
    assert_eq!(setting(&lab), "2001:db8:bbbb::1");
}
