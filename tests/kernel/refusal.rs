//! What the kernel will not do reaches the PCE as an error, and the operator in words.

use std::process::Command;

use crate::network::*;
use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND, text};

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_path_that_the_kernel_refuses_changes_nothing() {
    // The head end's own address is no gateway.
    let mut lab = Lab::new("[[sr-mpls.first-hop]]\nlabel = 666\nvia = \"2001:db8:1::1\"");
    lab.pce.expect(Ask::initiate("bad", TAIL).path("666 16004"), "24/2");
    lab.daemon.wait_for_log("Gateway can not be a local address");
    assert_eq!(lab.daemon.show(&["lsps"]), serde_json::json!([]));

    let id = lab.pce.expect(Ask::initiate("gold", TAIL).path(NORTH), "active");
    let installed = lab.head.ours();
    lab.pce.expect(Ask::update(id).path("666 16004").lock(F), "24/2");
    let report = lab.pce.receive().unwrap();
    assert_eq!(
        (report.outcome(), report.path(), report.lsp_error()),
        ("active".into(), NORTH.into(), Some(5))
    );
    assert_eq!(lab.daemon.lsp("gold")["lock"], serde_json::Value::Null);
    assert_eq!(lab.head.ours(), installed);
    assert_eq!(lab.delivers(TAIL).0, "north");
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_missing_sysctl_is_named_and_its_repair_is_noticed() {
    let mut lab = Lab::new("[sr-mpls]\nbinding-range = [200000, 200009]");
    let check = || {
        Command::new(HEADEND)
            .args(["check", "--config"])
            .arg(lab.daemon.path("config"))
            .output()
            .unwrap()
    };
    assert!(!check().status.success());
    assert!(
        text(&check().stdout).contains("sysctl net.mpls.platform_labels=200010"),
        "{}",
        text(&check().stdout)
    );

    let answer = lab.pce.ask(Ask::initiate("gold", TAIL).tlv(binding("200000")).path(NORTH));
    assert_eq!(answer.lsp_error(), Some(5));
    assert!(
        lab.reason("gold").contains("raise the sysctl net.mpls.platform_labels"),
        "{}",
        lab.reason("gold")
    );

    lab.network.head.sysctl("mpls.platform_labels=200010");
    assert_eq!(lab.pce.hear("gold", "active").lsp_error(), None);
    assert!(lab.network.head.ours().contains("200000"));
    assert!(check().status.success());
}

#[test]
#[ignore = "needs MPLS and SRv6"]
fn a_missing_privilege_and_a_second_daemon_are_named() {
    let lab = Lab::new("");
    let second = Daemon::new("kernel", "");
    let output = Command::new(HEADEND).args(second.arguments()).output().unwrap();
    assert!(
        text(&output.stderr).contains("another headend is using kernel.protocol 209"),
        "{output:?}"
    );

    let mut unprivileged = Command::new("setpriv");
    let output = unprivileged
        .args(["--bounding-set=-net_admin", HEADEND])
        .args(second.arguments())
        .output()
        .unwrap();
    assert!(
        text(&output.stderr).contains("CAP_NET_ADMIN") && !output.status.success(),
        "{output:?}"
    );

    let output = Command::new(HEADEND).arg("flush").output().unwrap();
    assert!(text(&output.stderr).contains("another headend"), "{output:?}");
    assert_eq!(lab.daemon.show(&["sessions"])[0]["state"], "up");
}
