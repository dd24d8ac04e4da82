//! Pola PCE, through its own command. docs/interop.md says against which release it has been run.

use std::fs;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::Peer;
use crate::network::*;
use crate::support::daemon::{Daemon, HEADEND, text};
use crate::support::eventually;

struct Pola {
    _peer: Peer,
    programs: PathBuf,
    dir: TempDir,
}

fn programs() -> PathBuf {
    std::env::var_os("HEADEND_POLA")
        .expect("HEADEND_POLA names the folder of Pola's programs")
        .into()
}

impl Pola {
    fn start() -> Self {
        let programs = programs();
        let dir = TempDir::new().unwrap();
        // Releases differ in how they spell the gRPC key.
        let grpc = r#"{ address: "127.0.0.1", port: 50051 }"#;
        let config = format!(
            "global:
  pcep: {{ address: \"127.0.0.1\", port: 4189 }}
  grpc-server: {grpc}
  grpcServer: {grpc}
  log: {{ path: \"{}/\", name: polad.log }}
  ted: {{ enable: false }}",
            dir.path().display()
        );
        fs::write(dir.path().join("polad.yaml"), config).unwrap();
        let polad = Command::new(programs.join("polad"))
            .arg("-f")
            .arg(dir.path().join("polad.yaml"))
            .spawn();
        let peer = Peer(polad.unwrap());
        eventually("Pola listens", || TcpStream::connect("127.0.0.1:50051").is_ok());
        Self { _peer: peer, programs, dir }
    }

    #[track_caller]
    fn policy(&self, arguments: &[&str]) -> String {
        let output = Command::new(self.programs.join("pola"))
            .arg("sr-policy")
            .args(arguments)
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{arguments:?}: {}{}",
            text(&output.stdout),
            text(&output.stderr)
        );
        text(&output.stdout)
    }

    /// Adding a colour and endpoint that Pola already lists is an update.
    #[track_caller]
    fn change(&self, verb: &str, name: &str, [source, endpoint]: [&str; 2], path: &str) {
        let sids: Vec<_> = path.split(' ').map(|sid| format!("{{ sid: \"{sid}\" }}")).collect();
        let policy = format!(
            "asn: 65000
srPolicy:
  pcepSessionAddr: \"127.0.0.1\"
  srcAddr: \"{source}\"
  dstAddr: \"{endpoint}\"
  name: {name}
  color: 10
  segmentList: [{}]",
            sids.join(", ")
        );
        let file = self.dir.path().join("policy.yaml");
        fs::write(&file, policy).unwrap();
        let help = self.policy(&[verb, "--help"]);
        let without_ted =
            ["--no-link-state", "--no-sid-validate"].into_iter().filter(|flag| help.contains(flag));
        self.policy(
            &[verb, "-f", file.to_str().unwrap()]
                .into_iter()
                .chain(without_ted)
                .collect::<Vec<_>>(),
        );
    }
}

#[test]
#[ignore = "`make interop` runs it"]
fn pola_creates_lists_updates_and_deletes() {
    let network = Network::new();
    let pola = Pola::start();
    let daemon = Daemon::start("kernel", "[[pce]]\naddress = \"127.0.0.1\"\nprofile = \"pola\"");
    eventually("Pola has the session", || daemon.show(&["sessions"])[0]["synchronized"] == true);

    for (name, ends, north, south) in [
        ("gold", ["10.0.0.1", TAIL], NORTH, SOUTH),
        ("blue", ["2001:db8:1::1", TAIL6], NORTH6, SOUTH6),
    ] {
        for (path, link) in [(north, "north"), (south, "south")] {
            pola.change("add", name, ends, path);
            let first_sid = path.split(' ').next().unwrap();
            eventually("Pola lists the path", || pola.policy(&["list"]).contains(first_sid));
            assert_eq!(network.delivers(ends[1]).0, link);
            assert_eq!(daemon.lsp(name)["color"], 10);
        }
        pola.change("delete", name, ends, south);
        eventually("Pola no longer lists it", || !pola.policy(&["list"]).contains(name));
        assert!(network.drops(ends[1]));
    }
    assert_eq!(daemon.show(&["sessions"])[0]["sessions_established"], 1);
}

#[test]
#[ignore = "`make interop` runs it"]
fn the_manuals_commands_lead_from_pola_to_a_ping() {
    let blocks = include_str!("../../docs/pola.md").split("```sh\n").skip(1);
    let script: String = blocks.filter_map(|block| block.split("```").next()).collect();
    let ours = Path::new(HEADEND).parent().unwrap().display();
    let path = format!("{ours}:{}:{}", programs().display(), std::env::var("PATH").unwrap());
    let dir = TempDir::new().unwrap();
    let output = Command::new("timeout")
        .args("300 unshare --net --pid --fork --kill-child --mount-proc bash -ec".split(' '))
        .arg(format!("mount -t tmpfs run /run; ip link set lo up\n{script}"))
        .env("PATH", path)
        .current_dir(&dir)
        .output()
        .unwrap();
    let printed = text(&output.stdout) + &text(&output.stderr);
    assert!(output.status.success(), "{printed}");
    assert!(printed.contains(" active ") && printed.contains(" 3 received"), "{printed}");
}
