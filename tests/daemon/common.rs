//! What most topics need.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Output, Stdio};

pub use nix::sys::signal::Signal;
pub use serde_json::{Value, json};

pub use crate::support::bytes::*;
pub use crate::support::daemon::{Daemon, HEADEND, text};
pub use crate::support::eventually;
pub use crate::support::pce::{Pce, Session};

/// Quotes, a backslash, a terminal's escape, a line feed, and a byte that is not UTF-8.
pub const HOSTILE_NAME: &[u8] = b"a\"} 1\\\x1b[2J\nb\xff";
pub const HOSTILE_NAME_SHOWN: &str = r#"a"} 1\\\x1b[2J\x0ab\xff"#;

pub fn start(config: &str) -> Daemon {
    Daemon::start("none", config)
}

/// A daemon with one PCE, whose table `config` goes on from, and their session.
pub fn connected(config: &str) -> (Daemon, Pce, Session) {
    let pce = Pce::new();
    let daemon = start(&(pce.table() + config));
    let session = pce.session();
    (daemon, pce, session)
}

pub fn circuit(name: &str) -> Ask {
    Ask::initiate(name, "10.0.0.4").path("16002 16004")
}

pub fn circuit_named(name: &[u8]) -> Ask {
    Ask { lsp_tlvs: vec![tlv(17, name)], ..circuit("") }
}

pub fn detour(plsp_id: u32) -> Ask {
    Ask::update(plsp_id).path("16003 16004")
}

/// Creates an LSP under the F flag, has its lock refuse one change, and returns its PLSP-ID.
pub fn challenge_lock(session: &mut Session, creation: Ask) -> u32 {
    let id = session.expect(creation.lock(F), "up");
    session.expect(detour(id), "19/35");
    session.wait_for(|report| report.lsp_error() == Some(4));
    id
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
}

/// Compares the fields that `expected` has.
#[track_caller]
pub fn assert_fields(actual: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&actual[key], value, "{key} in {actual}");
    }
}

/// With runs of spaces as one, so that a test need not know a table's widths.
pub fn squeezed(text: &str) -> String {
    text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n").collect()
}

/// Runs a program on this standard input.
pub fn pipe(program: &str, arguments: &[&str], input: &[u8]) -> Output {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(input).unwrap();
    let output = Command::new(program).args(arguments).stdin(file.reopen().unwrap()).output();
    output.unwrap_or_else(|error| panic!("{program}: {error}; `make test` installs it"))
}

#[track_caller]
pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}{}", text(&output.stdout), text(&output.stderr));
    text(&output.stdout)
}

/// Its standard error.
#[track_caller]
pub fn failed(output: Output) -> String {
    assert!(matches!(output.status.code(), Some(1 | 2)), "{output:?}");
    text(&output.stderr)
}

pub fn check(config: &[u8]) -> Output {
    pipe(HEADEND, &["check", "--dataplane", "none", "--config", "/dev/stdin"], config)
}

pub fn decode(arguments: &[&str], input: &[u8]) -> Output {
    pipe(HEADEND, &[&["decode", "-"], arguments].concat(), input)
}

pub fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Bytes {
    text.encode_utf16().flat_map(order).collect()
}

impl Daemon {
    pub fn session(&self) -> Value {
        self.show(&["sessions"])[0].take()
    }

    pub fn last_failure(&self) -> String {
        eventually("a session has failed", || self.session()["last_failure"].is_string());
        self.session()["last_failure"].as_str().unwrap().into()
    }

    pub fn reload(&self, config: &str) {
        self.configure(config);
        self.command(&["reload"]);
    }

    /// `headend events`, once the daemon has taken it on.
    pub fn events(&self, arguments: &[&str]) -> Talker {
        let listeners = || self.show(&["status"])["event_listeners"].take();
        let (before, mut command) = (listeners(), Command::new(HEADEND));
        let talker = Talker::spawn(
            command.arg("events").args(arguments).arg("--socket").arg(self.path("socket")),
        );
        eventually("the daemon has a listener more", || listeners() != before);
        talker
    }
}

/// A process whose lines a test reads.
pub struct Talker {
    pub child: Child,
    output: BufReader<UnixStream>,
}

impl Talker {
    pub fn spawn(command: &mut Command) -> Self {
        // Unlike a pipe, a socket can time out.
        let (ours, theirs) = UnixStream::pair().unwrap();
        ours.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
        let child = command.stdout(OwnedFd::from(theirs)).spawn().unwrap();
        command.stdout(Stdio::null());
        Self { child, output: BufReader::new(ours) }
    }

    pub fn line(&mut self) -> String {
        (&mut self.output).lines().next().expect("the process says more").unwrap()
    }
}

impl Drop for Talker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
