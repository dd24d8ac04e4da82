//! Probes find a silent fault in the middle of the network, and traffic leaves it.

use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::continuity::{without_loss, without_loss_between};
use crate::network::*;
use crate::packets::{PORT, receiver, send};
use crate::probes::lsp;
use crate::steering::weighted;
use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND, text};
use crate::support::eventually;

/// Two locked candidates for SR-MPLS over IPv4, and two for SRv6. Each is in a co-routed
/// bidirectional association with the far end's.
fn circuits(is_head: bool, wait: &str) -> String {
    let ends = [(16001, "fc00:1::6", HEAD, HEAD6), (16004, "fc00:4::6", TAIL, TAIL6)];
    let (near, far) = (ends[usize::from(!is_head)], ends[usize::from(is_head)]);
    let mut config = format!("[liveness]\nmode = 'loopback'\nwait-to-restore = '{wait}'\n");
    let flags = if is_head { "'co-routed'" } else { "'co-routed', 'reverse'" };
    for (role, preference, via) in [("working", 200, 2), ("protecting", 100, 3)] {
        let mpls = [far.0, near.0].map(|label| format!("1600{via} {label}"));
        let srv6 = [far.1, near.1].map(|sid| format!("fc00:{via}::1 {sid}"));
        for (family, endpoint, [path, reverse]) in [(4, far.2, mpls), (6, far.3, srv6)] {
            config += &format!(
                "[[lsp]]\nname = '{role}{family}'\nendpoint = '{endpoint}'\ncolor = 10
                 preference = {preference}\npath = '{path}'\nreverse-path = '{reverse}'
                 lock = 'force'\ndrop-upon-invalid = true\n[[lsp.associations]]
                 type = 'bidirectional'\nid = {via}{family}\nsource = '{HEAD}'\nflags = [{flags}]\n"
            );
        }
    }
    config
}

#[track_caller]
fn await_state(daemon: &Daemon, role: &str, state: &str) {
    for name in [4, 6].map(|family| format!("{role}{family}")) {
        eventually(&format!("{name} is {state}"), || {
            let lsps = daemon.show(&["lsps"]);
            lsps.as_array().unwrap().iter().any(|it| it["name"] == *name && it["state"] == state)
        });
    }
}

fn links(network: &Network) -> [&'static str; 2] {
    [TAIL, TAIL6].map(|to| network.delivers(to).0)
}

fn switchovers(daemon: &Daemon) -> Vec<u64> {
    let policies = daemon.show(&["policies"]);
    policies.as_array().unwrap().iter().map(|it| it["switchovers"].as_u64().unwrap()).collect()
}

fn assert_shows_the_failure(daemon: &Daemon) {
    let [failed, alive] =
        ["working4", "protecting4"].map(|name| daemon.lsp(name)["liveness"].take());
    assert!(failed["state"] == "failed" && failed["lost"].as_u64() >= Some(3), "{failed:#}");
    let delay = alive["ways"][0]["delay"]["mean_seconds"].as_f64().unwrap();
    assert!(alive["received"] != 0 && delay > 0.0 && delay < 1.0, "{alive:#}");
    let shown = daemon.command(&["show", "lsps", "working4"]);
    assert!(shown.contains("list 1 via 10.1.1.2 dev north: 3 probes lost, round trip "), "{shown}");
    let metrics = daemon.command(&["metrics"]);
    for sample in ["lsp_alive{name=\"working6\"} 0\n", "lsp_delay_seconds{name=\"protecting6\"} 0."]
    {
        assert!(metrics.contains(sample), "{metrics}");
    }
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_silent_drop_in_one_direction_moves_both_ends_and_they_revert_without_loss() {
    let network = Network::both_ways();
    let far_client = network.attach_to(&network.tail, "client", 6);
    let head = Daemon::start("kernel", &circuits(true, "2s"));
    let tail = network.tail.enter(|| Daemon::start("kernel", &circuits(false, "2s")));
    for daemon in [&head, &tail] {
        await_state(daemon, "working", "active");
        await_state(daemon, "protecting", "up");
        let group = daemon.lsp("working6")["associations"][0].take();
        assert!(group["type"] == "bidirectional" && group["id"] == 26, "{group}");
    }
    assert_eq!(links(&network), ["north"; 2]);
    let before = [&head, &tail].map(switchovers);

    network.set_north_silent(true);
    for daemon in [&head, &tail] {
        await_state(daemon, "protecting", "active");
        assert_eq!(daemon.lsp("working6")["reason"], "3 probes lost");
        daemon.wait_for_log("switchover \"protecting4\"");
    }
    assert_eq!(links(&network), ["south"; 2]);
    assert_shows_the_failure(&head);
    // The tail's own direction works by north too, so only this shows that it has left that.
    network.north.mpls("route delete 16001");
    network.north.ip("route replace blackhole fc00:1::/48");
    let arrivals = receiver(&network.head, PORT);
    for to in [HEAD, HEAD6] {
        send(&network.tail, 0, [to.into()]);
        arrivals.recv(&mut [0; 64]).expect(to);
    }
    drop(arrivals);
    network.north.mpls("route add 16001 via inet 10.1.1.1 dev head");
    network.north.ip("route replace fc00:1::/48 via 2001:db8:1::1");

    without_loss_between([&far_client, &network.head], &[HEAD, HEAD6], || {
        without_loss(&network, &[TAIL, TAIL6], || {
            network.set_north_silent(false);
            [&head, &tail].iter().for_each(|daemon| await_state(daemon, "working", "active"));
        })
    });
    assert_eq!(links(&network), ["north"; 2]);
    let expected = before.map(|counts| counts.iter().map(|count| count + 2).collect::<Vec<_>>());
    assert_eq!([&head, &tail].map(switchovers), expected);
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_stopped_daemon_raises_no_false_alarm_and_a_killed_one_forgets_nothing() {
    let network = Network::both_ways();
    let mut daemon = Daemon::start("kernel", &circuits(true, "infinite"));
    await_state(&daemon, "working", "active");
    await_state(&daemon, "protecting", "up");
    let restart = |daemon: &mut Daemon| {
        daemon.stop(Signal::SIGKILL);
        daemon.run();
        eventually("it has started", || daemon.show(&["status"])["started"] == true);
    };
    without_loss(&network, &[TAIL, TAIL6], || {
        daemon.signal(Signal::SIGSTOP);
        std::thread::sleep(Duration::from_secs(2));
        daemon.signal(Signal::SIGCONT);
        std::thread::sleep(Duration::from_secs(1));
        assert!(!daemon.log().contains("lost"), "{}", daemon.log());
    });

    network.set_north_silent(true);
    await_state(&daemon, "protecting", "active");
    without_loss(&network, &[TAIL, TAIL6], || {
        restart(&mut daemon);
        assert_eq!(daemon.lsp("working4")["reason"], "3 probes lost");
    });
    let refusal = daemon.try_command(&["switch", TAIL, "--to", "working4"]);
    assert!(text(&refusal.stderr).contains("3 probes lost"), "{refusal:?}");
    daemon.command(&["switch", TAIL, "--to", "working4", "--force"]);
    eventually("it is forced", || daemon.lsp("working4")["state"] == "active");
    assert_eq!(network.leaves(TAIL).0, "north");
    daemon.command(&["switch", TAIL, "--clear"]);
    await_state(&daemon, "protecting", "active");

    without_loss(&network, &[TAIL, TAIL6], || {
        network.set_north_silent(false);
        await_state(&daemon, "working", "up");
        daemon.command(&["switch", TAIL6, "--clear"]);
        eventually("it has reverted", || daemon.lsp("working6")["state"] == "active");
        daemon.command(&["switch", TAIL6, "--lockout", "working6"]);
        restart(&mut daemon);
    });
    // One is locked out, and the other does not revert.
    await_state(&daemon, "working", "up");
    assert_eq!(links(&network), ["south"; 2]);
    assert_eq!(daemon.lsp("working6")["reason"], "it is locked out");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_pces_path_restores_a_circuit_until_the_working_one_is_back() {
    let network = Network::both_ways();
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1"));
    let config = format!("addresses = ['{HEAD}']\n[liveness]\nmode = 'loopback'\n")
        + "wait-to-restore = 1\n"
        + &lsp("working", TAIL, 200, NORTH)
        + "lock = 'force'\n"
        + &lsp("restoring", TAIL, 50, "")
        + "restoration = true\nlock = 'force'\n";
    let mut lab = Lab::on(network, &config);
    eventually("it works", || lab.daemon.lsp("working")["state"] == "active");
    assert_eq!(lab.delivers(TAIL).0, "north");

    lab.set_north_silent(true);
    let call = lab.pce.wait_for(|heard| heard.name() == "restoring" && heard.is_delegated());
    lab.pce.expect(Ask::update(call.plsp_id()).path(SOUTH), "going-up");
    lab.pce.hear("restoring", "active");
    assert_eq!(lab.delivers(TAIL).0, "south");

    without_loss(&lab, &[TAIL], || {
        lab.set_north_silent(false);
        eventually("its path has gone", || !lab.head.ours().contains("dev south"));
    });
    assert_eq!(lab.delivers(TAIL).0, "north");
}

fn ping(daemon: &Daemon, name: &str) -> (bool, Value) {
    let output = daemon.try_command(&["ping", name, "--count", "1", "--json"]);
    (output.status.success(), serde_json::from_slice(&output.stdout).unwrap())
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_new_path_and_each_list_get_traffic_only_once_their_probes_return_by_ip() {
    let network = Network::both_ways();
    network.tail.ip(&format!("route add {HEAD} via 10.1.4.1\nroute add {HEAD6} via 2001:db8:4::1"));
    network.set_north_silent(true);
    let config = format!(
        "addresses = ['{HEAD}', '{HEAD6}']\n[[liveness.rule]]\ncolor = 10\nmode = 'loopback'
         [[steering.rule]]\ncolor = 10\nendpoint = '{TAIL}'\nprefixes = ['10.0.32.0/19']"
    );
    let Lab { mut pce, daemon, network, .. } = Lab::on(network, &config);
    let paths = [("gold", TAIL, NORTH, SOUTH), ("blue", TAIL6, NORTH6, SOUTH6)];
    let await_reason = |name: &str, part: &str| {
        eventually(part, || daemon.lsp(name)["reason"].as_str().is_some_and(|it| it.contains(part)))
    };
    let ids = paths.map(|(name, endpoint, north, south)| {
        let ask = Ask::initiate(name, endpoint).path(north).with(policy(10, endpoint, 100, 1));
        let id = pce.expect(ask, "going-up");
        assert_eq!(pce.hear(name, "down").lsp_error(), Some(1));
        assert!(network.head.our_routes_to(endpoint).is_empty() && !ping(&daemon, name).0);
        pce.ask(Ask::update(id).path(south));
        pce.hear(name, "active");
        id
    });
    pce.unasked.clear();
    without_loss(&network, &[TAIL, TAIL6], || {
        for (id, (name, _, north, _)) in ids.into_iter().zip(paths) {
            pce.expect(Ask::update(id).path(north), "going-up");
            await_reason(name, "3 probes lost; traffic stays on the path before this one");
        }
        network.set_north_silent(false);
        paths.iter().for_each(|(name, ..)| drop(pce.hear(name, "active")));
    });
    assert_eq!(links(&network), ["north"; 2]);

    pce.ask(weighted(Ask::update(ids[0]), NORTH, SOUTH));
    let spread = || network.spread((1..=100).map(|host| format!("10.0.32.{host}")));
    eventually("both lists carry", || spread().len() == 2);
    network.set_north_silent(true);
    eventually("one is down", || daemon.lsp("gold")["lists_down"][0].is_string());
    assert_eq!(daemon.lsp("gold")["lists_down"][0], "16002 16004 *300: 3 probes lost");
    assert_eq!(spread(), [("south", 100)].into());

    // These have no liveness, and IPv4 in SRv6 and IPv6 in MPLS are the other two pairings.
    for (name, endpoint, path) in
        [("four", "10.0.0.5", SOUTH6_FOR_4), ("six", "2001:db8:ffff::5", SOUTH)]
    {
        pce.expect(Ask::initiate(name, endpoint).path(path), "active");
        let (is_success, summary) = ping(&daemon, name);
        assert!(is_success && summary["received"] == 1, "{summary:#}");
    }
    let printed = daemon.command(&["ping", "gold", "--count", "1"]);
    assert!(printed.contains("2 packets transmitted, 1 received, 50% packet loss"), "{printed}");
    assert!(printed.contains("no reply: seq=1 list=1 via 10.1.1.2 dev north"), "{printed}");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn only_probes_take_cap_net_raw_and_check_says_so() {
    let network = Network::new();
    let without_raw = || {
        let mut command = Command::new("setpriv");
        command.args(["--bounding-set=-all,+net_admin", HEADEND]);
        command
    };
    let lsp = format!("[[lsp]]\nname = 'gold'\nendpoint = '{TAIL}'\npath = '{NORTH}'\n");
    let mut daemon = Daemon::new("kernel", &lsp);
    daemon.run_as(without_raw().args(daemon.arguments()));
    eventually("it has started", || daemon.show(&["status"])["started"] == true);

    daemon.configure(&(lsp + "liveness = { mode = 'loopback' }"));
    let check = without_raw().args(["check", "--config"]).arg(daemon.path("config")).output();
    let refusals = [daemon.try_command(&["reload"]), daemon.try_command(&["ping", "gold"])];
    for output in refusals.into_iter().chain([check.unwrap()]) {
        let said = text(&output.stdout) + &text(&output.stderr);
        assert!(!output.status.success() && said.contains("probes take CAP_NET_RAW"), "{said}");
    }
    assert_eq!(network.delivers(TAIL).0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn the_manual_leads_from_nothing_to_a_protected_circuit() {
    let blocks = include_str!("../../docs/circuits.md").split("```sh\n").skip(1);
    let steps: String = blocks.filter_map(|block| block.split("```").next()).collect();
    let folder = tempfile::TempDir::new().unwrap();
    let programs = std::path::Path::new(HEADEND).parent().unwrap().display();
    // Its named namespaces and its processes end with it.
    let script = format!(
        "mkdir -p /run/netns; mount -t tmpfs none /run/netns\nPATH={programs}:$PATH\n{steps}"
    );
    let output = Command::new("timeout")
        .args([
            "--signal=KILL",
            "400",
            "unshare",
            "--mount",
            "--pid",
            "--kill-child",
            "bash",
            "-ec",
            &script,
        ])
        .current_dir(&folder)
        .output()
        .unwrap();
    let printed = text(&output.stdout) + &text(&output.stderr);
    assert!(output.status.success(), "{printed}");
    assert_eq!(printed.matches("3 received, 0% packet loss").count(), 3, "{printed}");
    assert!(printed.contains("from \"protecting\": this is the better path"), "{printed}");
}
