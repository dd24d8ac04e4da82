//! What was reported to a PCE is there after any stop.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND, text};
use crate::support::eventually;
use crate::support::pce::{Pce, Session};

/// The path of each LSP that a new session is told of, by name.
pub fn paths(session: &Session) -> BTreeMap<String, String> {
    session.synchronized.iter().map(|report| (report.name(), report.path())).collect()
}

fn update_all(pce: &mut Session, ids: &[u32], label: u32) {
    for id in ids {
        pce.post(&Ask::update(*id).path(&label.to_string()));
    }
}

#[test]
fn identifiers_flags_and_a_remembered_path_survive_a_kill() {
    let listener = Pce::new();
    let mut daemon = Daemon::start(
        "none",
        &format!("[sr-mpls]\nbinding-range = [50000, 50009]\n{}", listener.table()),
    );
    let mut pce = listener.session();
    let deleted =
        pce.expect(Ask::initiate("deleted", "10.0.0.3").tlv(tlv(55, &[0; 4])).path("16"), "up");
    let strict = tlv(64, &words(&[0x0800_0000]));
    let circuit = Ask::initiate("circuit", "10.0.0.4")
        .tlv(tlv(55, &[0; 4]))
        .tlv(strict.clone())
        .path("17 18");
    let circuit = pce.expect(circuit.with(policy(10, "10.0.0.4", 200, 1)).lock(P | F), "up");
    pce.expect(Ask::update(circuit).tlv(strict.clone()).path(""), "down");
    pce.expect(Ask::delete(deleted), "removed");

    daemon.stop(Signal::SIGKILL);
    daemon.run();
    let mut pce = listener.session();
    let [report] = &pce.synchronized[..] else { panic!("{:?}", pce.synchronized) };
    assert_eq!(
        (report.plsp_id(), report.outcome(), report.is_delegated()),
        (circuit, "down".into(), true)
    );
    for part in [binding("50001"), strict, lock(P | F), policy(10, "10.0.0.4", 200, 1)] {
        assert!(report.contains(&part), "{part:02x?} is not in {report:?}");
    }
    pce.expect(Ask::update(circuit).path("17 19"), "19/35");
    pce.expect(Ask::update(circuit).path("17 18"), "up");
    assert!(pce.expect(Ask::initiate("new", "10.0.0.5").path("16"), "up") > circuit);
}

#[test]
fn a_kill_in_the_middle_of_a_burst_loses_nothing_that_was_reported() {
    let listener = Pce::new();
    let mut daemon = Daemon::start("none", &listener.table());
    let mut pce = listener.session();
    let ids: Vec<_> = (0..600)
        .map(|number| {
            pce.expect(Ask::initiate(&format!("lsp-{number}"), "10.0.0.4").path("16"), "up")
        })
        .collect();

    // Labels only rise, and the rounds together outgrow the log several times.
    let mut random = fastrand::Rng::with_seed(4);
    let mut label = 100;
    for _ in 0..8 {
        let mut reported = BTreeMap::new();
        for remaining in (0..random.u32(4..8)).rev() {
            label += 1;
            update_all(&mut pce, &ids, label);
            for _ in 0..if remaining == 0 { random.usize(..ids.len()) } else { ids.len() } {
                let report = pce.receive().unwrap();
                reported.insert(report.name(), report.path());
            }
        }
        daemon.stop(Signal::SIGKILL);
        daemon.run();
        pce = listener.session();
        let stored = paths(&pce);
        assert_eq!(stored.len(), ids.len());
        assert!(reported.iter().all(|(name, path)| stored[name] >= *path));
    }
    assert!(daemon.path("state/lsps.old").exists());
    assert!(!daemon.log().contains("damaged"), "{}", daemon.log());
}

#[test]
fn the_folder_does_not_grow_without_bound() {
    let listener = Pce::new();
    let daemon = Daemon::start("none", &listener.table());
    let mut pce = listener.session();
    let ids: Vec<_> = (0..200)
        .map(|number| pce.expect(Ask::initiate(&number.to_string(), "10.0.0.4").path("16"), "up"))
        .collect();
    let size = || {
        fs::read_dir(daemon.path("state"))
            .unwrap()
            .filter_map(|entry| Some(entry.ok()?.metadata().ok()?.len()))
            .sum::<u64>()
    };
    let record = size() / ids.len() as u64;
    for label in 100..300 {
        update_all(&mut pce, &ids, label);
        ids.iter().for_each(|_| drop(pce.receive().unwrap()));
        // Two logs, each of which is replaced at 8,192 records more than twice the LSPs.
        assert!(size() < 2 * (8192 + 4 * 200) * record, "{} bytes", size());
    }
}

#[test]
fn two_daemons_cannot_share_a_folder() {
    let first = Daemon::start("none", "");
    let mut second = Command::new(HEADEND);
    second.args(["run", "--dataplane", "none", "--config"]).arg(first.path("config"));
    let output = second
        .arg("--state-dir")
        .arg(first.path("state"))
        .arg("--socket")
        .arg(first.path("other"))
        .output()
        .unwrap();
    assert!(!output.status.success());
    assert!(text(&output.stderr).contains("another headend is using it"), "{output:?}");
}

#[test]
fn a_write_that_fails_is_reported_and_paths_are_still_served() {
    let listener = Pce::new();
    let mut daemon = Daemon::new("none", &listener.table());
    let arguments = daemon.arguments();
    daemon.run_as(
        Command::new("prlimit")
            .args(["--fsize=20000:unlimited", HEADEND])
            .args(arguments)
            .env("RUST_LOG", "warn"),
    );
    let mut pce = listener.session();
    for number in 0..300 {
        pce.expect(Ask::initiate(&format!("lsp-{number}"), "10.0.0.4").path("16"), "up");
    }
    daemon.wait_for_log("cannot write the state");

    assert!(
        Command::new("prlimit")
            .args(["--fsize=unlimited", "--pid", &daemon.pid().to_string()])
            .status()
            .unwrap()
            .success()
    );
    eventually("the state is written again", || {
        daemon.show(&["status"])["state_write_failing"] == false
    });
    daemon.stop(Signal::SIGKILL);
    daemon.run();
    assert_eq!(listener.session().synchronized.len(), 300);
}

#[test]
fn a_configured_lsp_keeps_what_its_pce_gave_it_until_it_is_taken_out_of_the_file() {
    let listener = Pce::new();
    let config = format!("[[lsp]]\nname = \"own\"\nendpoint = \"10.0.0.4\"\n{}", listener.table());
    let mut daemon = Daemon::start("none", &config);
    let mut pce = listener.session();
    let id = pce.synchronized[0].plsp_id();
    pce.expect(Ask::update(id).path("17 18").lock(F), "up");

    daemon.stop(Signal::SIGKILL);
    daemon.configure(&config.replace("endpoint", "bandwidth = 1000\nendpoint"));
    daemon.run();
    let mut pce = listener.session();
    assert_eq!(paths(&pce)["own"], "17 18");
    pce.expect(Ask::update(id).path("19"), "19/35");
    assert_eq!(daemon.lsp("own")["bandwidth"], 1000.0);

    daemon.stop(Signal::SIGKILL);
    daemon.configure(&listener.table());
    daemon.run();
    assert!(listener.session().synchronized.is_empty());
}
