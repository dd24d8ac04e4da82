//! OpenDaylight's PCEP stack, under `OdlPce.java`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};

use crate::Peer;
use crate::network::{Network, TAIL};
use crate::packets::labels;
use crate::support::PATIENCE;
use crate::support::daemon::Daemon;

struct Odl {
    peer: Peer,
    lines: Receiver<String>,
}

impl Odl {
    fn start() -> Self {
        let classpath =
            std::env::var("HEADEND_ODL_CLASSPATH").expect("`make interop` sets the class path");
        let mut java = Command::new("java");
        java.args(["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", &classpath, "OdlPce"]);
        let mut child = java.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            let shown = output.inspect(|line| println!("{line:.200}"));
            shown
                .filter_map(|line| line.strip_prefix("pce: ").map(String::from))
                .try_for_each(|line| sender.send(line))
        });
        let mut odl = Self { peer: Peer(child), lines };
        odl.expect(&["listening"]);
        odl
    }

    #[track_caller]
    fn expect(&mut self, expected: &[&str]) {
        // Java is slow to start on an emulated processor.
        let said: Vec<_> =
            expected.iter().map_while(|_| self.lines.recv_timeout(4 * PATIENCE).ok()).collect();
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

    odl.tell(
        "update own 16003@10.0.0.3 16004@10.0.0.4",
        &["error 19/35 names its request", "own active 16002 16004"],
    );
    assert_eq!(network.delivers("10.0.0.5").0, "north");

    odl.tell("close", &["own active 16002 16004", "gold active 16003 16004", "synchronized"]);
    odl.tell("remove gold", &["gold removed 16003 16004"]);
    assert!(network.drops(TAIL));
    // It answers what it cannot parse with a PCErr.
    assert_eq!(daemon.show(&["sessions"])[0]["last_error"], serde_json::Value::Null);
}
