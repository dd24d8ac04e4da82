//! The daemon's BGP session, as an operator meets it.

use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::common::*;
use crate::support::bgp::{self, Router, announce};

const GOLD: &str = "[[lsp]]\nname = 'gold'\nendpoint = '10.0.0.4'\ncolor = 10\npath = [16004]\n";

fn await_routes(daemon: &Daemon, wanted: &[&str]) {
    eventually(&format!("the routes are {wanted:?}"), || {
        let routes = daemon.show(&["routes"]);
        routes
            .as_array()
            .unwrap()
            .iter()
            .map(|route| route["prefix"].as_str().unwrap())
            .eq(wanted.iter().copied())
    });
}

#[test]
fn the_session_and_its_routes_are_in_show_events_and_metrics() {
    let router = Router::new();
    let daemon = start(&(router.table() + GOLD));
    let mut events = daemon.events(&[]);
    let mut peering = router.session();
    peering.send(&announce("198.51.100.0/24", "10.0.0.4", &[10, 20]));
    peering.send(&announce("203.0.113.0/24", "10.0.0.4", &[]));
    peering.send(&announce("2001:db8:7::/48", "2001:db8::4", &[10]));
    await_routes(&daemon, &["198.51.100.0/24", "2001:db8:7::/48"]);
    while !events.line().contains("bgp-up: BGP peer 127.0.0.1:") {}

    let show = |words: &[&str]| squeezed(&daemon.command(&[&["show"], words].concat()));
    let row = "198.51.100.0/24 10.0.0.4 20, 10 color-10-to-10.0.0.4";
    assert_has(&show(&["routes"]), &[row, "2001:db8:7::/48 2001:db8::4 10 -"]);
    assert!(show(&["routes", "gold"]).contains(row) && !show(&["routes", "10"]).contains("2001:"));
    assert_has(
        &show(&["routes", "198.51.100.9"]),
        &["color-20-to-10.0.0.4 does not exist", "is valid"],
    );
    assert_has(&show(&["routes", "2001:db8:7::/48"]), &["it follows the routing table"]);
    assert_has(
        &failed(daemon.try_command(&["show", "routes", "203.0.113.0/24"])),
        &["has no colour"],
    );
    assert_has(&show(&["policies"]), &["service routes: 1"]);
    assert_has(&show(&["bgp"]), &["AS 4200000000: established", "2, 1 with a policy"]);
    assert_has(&show(&["status"]), &["established, 2 service routes"]);
    let metrics = daemon.command(&["metrics"]);
    assert_has(&metrics, &["service_routes 2\n", "service_routes_steered 1\n", "bgp_session_up{"]);

    peering.send(&bgp::update(&[], &[hex("40010109")], &[24, 198, 51, 100]));
    await_routes(&daemon, &["2001:db8:7::/48"]);
    daemon.wait_for_log("counts as a withdrawal of 1 (198.51.100.0/24)");
    peering.send(&bgp::message(9, &[]));
    // Nothing came before this NOTIFICATION, least of all a route.
    assert_eq!((peering.receive(), peering.receive()), (Some(hex("03 0103 09")), None));
    while !events.line().contains("bgp-down") {}
    assert_eq!(daemon.show(&["routes"])[0]["stale"], true);

    let mut peering = router.session();
    peering.send(&bgp::ends_of_rib()[0]);
    eventually("IPv4 has ended", || daemon.show(&["bgp"])["end_of_rib"] == json!(["ipv4"]));
    await_routes(&daemon, &["2001:db8:7::/48"]);
    peering.send(&bgp::ends_of_rib()[1]);
    await_routes(&daemon, &[]);
}

#[test]
fn a_reload_keeps_the_session_unless_its_table_changes() {
    let router = Router::new();
    let mut daemon = start(&(router.table() + "[limits]\nservice-routes = 1"));
    let mut peering = router.session();
    for prefix in ["10.1.0.0/16", "10.2.0.0/16"] {
        peering.send(&announce(prefix, "10.0.0.4", &[10]));
    }
    daemon.wait_for_log("10.2.0.0/16 is left to the routing table: there are 1 service routes");
    daemon.reload(&router.table());
    peering.send(&announce("10.3.0.0/16", "10.0.0.4", &[10]));
    await_routes(&daemon, &["10.1.0.0/16", "10.3.0.0/16"]);

    daemon.reload(&(router.table() + "hold-time = 9"));
    assert_eq!(peering.receive(), Some(hex("03 0606")));
    let (_peering, open) = router.accept();
    assert_eq!(open[4..6], [0, 9]);
    await_routes(&daemon, &["10.1.0.0/16", "10.3.0.0/16"]);
    daemon.reload("");
    await_routes(&daemon, &[]);

    daemon.reload(&router.table());
    let mut peering = router.session();
    daemon.stop(Signal::SIGTERM);
    assert_eq!(peering.receive(), Some(hex("03 0602")));
}

#[test]
fn a_large_table_is_taken_in_and_listed() {
    let router = Router::new();
    let daemon = start(&(router.table() + GOLD));
    let mut peering = router.session();
    for first in 0..20 {
        let prefix = |number: u32| {
            ipnet::IpNet::new(std::net::Ipv4Addr::from(0x0B00_0000 + (number << 8)).into(), 24)
        };
        let prefixes: Vec<_> =
            (first * 500..first * 500 + 500).map(|it| prefix(it).unwrap()).collect();
        peering.send(&bgp::announce_all(&prefixes, "10.0.0.4", &[10 + first % 2]));
    }
    eventually("all have come", || daemon.show(&["status"])["services"]["routes"] == 10_000);
    assert_eq!(daemon.show(&["routes", "gold"]).as_array().unwrap().len(), 5000);
}

#[test]
fn only_the_right_tcp_md5_key_brings_the_session_up() {
    let router = Router::new();
    let mut front = Command::new("python3");
    front.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemon/front.py"));
    let mut front = Talker::spawn(front.args([&router.port().to_string(), "--md5-key", "right"]));
    let table = router
        .table()
        .replace(&format!("port = {}", router.port()), &format!("port = {}", front.line()));
    let mut daemon = Daemon::new("none", &(table + "md5-key-file = 'md5'"));
    std::fs::write(daemon.path("md5"), "wrong").unwrap();
    daemon.run();
    eventually("it connects", || daemon.show(&["bgp"])["state"] == "connect");
    std::fs::write(daemon.path("md5"), "right\n").unwrap();
    daemon.command(&["reload"]);
    let _peering = router.session();
    eventually("it is up", || daemon.show(&["bgp"])["state"] == "established");
    assert_fields(&daemon.show(&["bgp"]), json!({"tcp_md5": true, "sessions_established": 1}));
}

#[test]
fn a_new_colour_brings_a_path_from_the_lab_pce() {
    let script = tempfile::NamedTempFile::new().unwrap();
    let lines = include_str!("../../docs/colors.md").split("```pce\n").nth(1).unwrap();
    std::fs::write(&script, lines.split("```").next().unwrap()).unwrap();
    let mut command = Command::new(HEADEND);
    command.args(["pce", "--listen", "127.0.0.1:0"]).arg(script.path()).stdin(Stdio::null());
    let mut pce = Talker::spawn(&mut command);
    let port = pce.line().rsplit(':').next().unwrap().to_owned();

    let router = Router::new();
    let template = "[[on-demand]]\ncolor = 40\nlock = 'force'\n";
    let daemon = start(&format!(
        "{}{template}[[pce]]\naddress = '127.0.0.1'\nport = {port}",
        router.table()
    ));
    let mut peering = router.session();
    peering.send(&announce("198.51.100.0/24", "10.0.0.4", &[40]));
    assert!(pce.child.wait().unwrap().success());
    assert_eq!(daemon.show(&["routes"])[0]["policy"], "color-40-to-10.0.0.4");
    assert_fields(&daemon.lsp("on-demand-40-10.0.0.4"), json!({"lock": "force", "state": "up"}));
}

#[test]
fn a_table_that_cannot_work_is_refused_with_its_line() {
    let bgp = "[bgp]\naddress = '10.0.0.1'\nasn = 65000\n";
    let good = check(format!("{bgp}source = '127.0.0.2'\n[[on-demand]]\ncolor = 40").as_bytes());
    let summary = ["BGP peer 10.0.0.1:179 from 127.0.0.2, AS 65000", "color 40 brings"];
    assert_has(&String::from_utf8(good.stdout).unwrap(), &summary);
    let cases = [
        ("[bgp]\naddress = '10.0.0.1'".into(), "line 1: missing key `asn`"),
        (format!("{bgp}source = '::1'"), "line 4: `source` must be"),
        (format!("{bgp}hold-time = 2"), "line 4: the hold time is 0, or 3"),
        (format!("{bgp}md5-key-file = 'absent'"), "line 4: "),
        ("[[on-demand]]\nlock = 'force'".into(), "line 1: a template needs a `color`"),
        ("[[on-demand]]\ncolor = 1\n[[on-demand]]\ncolor = 1".into(), "line 4: this colour"),
        (
            "[[on-demand]]\ncolor = 1\nendpoint = '::1'".into(),
            "line 3: an on-demand LSP's endpoint",
        ),
        ("[[on-demand]]\ncolor = 1\nbinding-sid = 900".into(), "line 3: several policies"),
        ("[[on-demand]]\ncolor = 1\nsetup-priority = 9".into(), "line 3: a priority is from"),
    ];
    for (config, words) in cases {
        assert_has(&failed(check(String::as_bytes(&config))), &[words]);
    }
}
