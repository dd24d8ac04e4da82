//! OpenDaylight's PCEP stack, under `OdlPce.java`.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{ChildStdout, Command, Stdio};

use crate::Peer;
use crate::network::{Network, TAIL};
use crate::packets::labels;
use crate::support::daemon::Daemon;

struct Odl {
    peer: Peer,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Odl {
    fn start() -> Self {
        let classpath =
            std::env::var("HEADEND_ODL_CLASSPATH").expect("`make interop` sets the class path");
        let mut java = Command::new("java");
        java.args(["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", &classpath, "OdlPce"]);
        let mut child = java.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut odl = Self { peer: Peer(child), lines };
        odl.expect(&["listening"]);
        odl
    }

    #[track_caller]
    fn expect(&mut self, expected: &[&str]) {
        let lines = self.lines.by_ref().map(Result::unwrap).inspect(|line| println!("{line:.200}"));
        let said: Vec<_> = lines
            .filter_map(|line| line.strip_prefix("pce: ").map(String::from))
            .take(expected.len())
            .collect();
        assert_eq!(said, expected);
    }

    #[track_caller]
    fn tell(&mut self, command: &str, expected: &[&str]) {
        writeln!(self.peer.0.stdin.as_ref().unwrap(), "{command}").unwrap();
        self.expect(expected);
    }
}

const CONFIG: &str = r#"
addresses = ["10.0.0.1"]

[[pce]]
address = "127.0.0.1"
profile = "opendaylight"

[[lsp]]
name = "own"
endpoint = "10.0.0.5"
color = 10
path = "16002@10.0.0.2 16004@10.0.0.4"
delegate = true
lock = "force"
bandwidth = 1000
metrics = [{ type = "te" }]
"#;

#[test]
#[ignore = "`make interop` runs it"]
fn opendaylight_synchronizes_creates_updates_deletes_and_reconnects() {
    let network = Network::new();
    let mut odl = Odl::start();
    let daemon = Daemon::start("kernel", CONFIG);
    odl.expect(&["own active 16002 16004", "synchronized"]);

    odl.tell(
        &format!("add gold {TAIL} 16002@10.0.0.2 16004@10.0.0.4"),
        &["gold active 16002 16004"],
    );
    assert_eq!(network.delivers(TAIL), ("north", labels(&[16004])));
    odl.tell("update gold 16003@10.0.0.3 16004@10.0.0.4", &["gold active 16003 16004"]);
    assert_eq!(network.delivers(TAIL), ("south", labels(&[16004])));

    odl.tell("update own 16003@10.0.0.3 16004@10.0.0.4", &["error 19/35 names its request"]);
    assert_eq!(network.delivers("10.0.0.5").0, "north");

    odl.tell(
        "close",
        &["session down", "own active 16002 16004", "gold active 16003 16004", "synchronized"],
    );
    odl.tell("remove gold", &["gold removed 16003 16004"]);
    assert!(network.drops(TAIL));
    // It answers what it cannot parse with a PCErr.
    assert_eq!(daemon.show(&["sessions"])[0]["last_error"], serde_json::Value::Null);
}
