//! The real binary, in a folder of its own.

use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use super::eventually;

pub const HEADEND: &str = env!("CARGO_BIN_EXE_headend");

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

pub struct Daemon {
    dir: TempDir,
    dataplane: &'static str,
    child: Option<Child>,
}

impl Daemon {
    /// Not yet started.
    pub fn new(dataplane: &'static str, config: &str) -> Self {
        let daemon = Self { dir: TempDir::new().unwrap(), dataplane, child: None };
        daemon.configure(config);
        daemon
    }

    pub fn start(dataplane: &'static str, config: &str) -> Self {
        let mut daemon = Self::new(dataplane, config);
        daemon.run();
        daemon
    }

    /// `config`, `state`, `socket` or `log`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn configure(&self, config: &str) {
        fs::write(self.path("config"), config).unwrap();
    }

    /// The arguments that [`Daemon::run`] gives the binary.
    pub fn arguments(&self) -> Vec<String> {
        let path = |name| self.path(name).display().to_string();
        let (config, state, socket) = (path("config"), path("state"), path("socket"));
        [
            "run",
            "--dataplane",
            self.dataplane,
            "--config",
            &config,
            "--state-dir",
            &state,
            "--socket",
            &socket,
        ]
        .map(String::from)
        .into()
    }

    pub fn run(&mut self) {
        self.run_as(Command::new(HEADEND).args(self.arguments()));
    }

    /// Starts a command that becomes the daemon, and waits for its control socket.
    pub fn run_as(&mut self, command: &mut Command) {
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        self.run_logging_to(command, log.into());
    }

    pub fn run_logging_to(&mut self, command: &mut Command, log: Stdio) {
        let mut child = command.stderr(log).spawn().unwrap();
        eventually("the daemon listens", || {
            assert_eq!(
                child.try_wait().unwrap(),
                None,
                "the daemon did not start:\n{}",
                self.log()
            );
            UnixStream::connect(self.path("socket")).is_ok()
        });
        self.child = Some(child);
    }

    pub fn pid(&self) -> u32 {
        self.child.as_ref().expect("the daemon runs").id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.child.take().unwrap().wait().unwrap()
    }

    pub fn log(&self) -> String {
        text(&fs::read(self.path("log")).unwrap_or_default())
    }

    #[track_caller]
    pub fn wait_for_log(&self, part: &str) {
        eventually(&format!("the log says {part:?}"), || self.log().contains(part));
    }

    /// `headend ARGUMENTS --socket ...`, however it ends.
    pub fn try_command(&self, arguments: &[&str]) -> Output {
        Command::new(HEADEND)
            .args(arguments)
            .arg("--socket")
            .arg(self.path("socket"))
            .output()
            .unwrap()
    }

    #[track_caller]
    pub fn command(&self, arguments: &[&str]) -> String {
        let output = self.try_command(arguments);
        assert!(output.status.success(), "{arguments:?}: {}", text(&output.stderr));
        text(&output.stdout)
    }

    /// `headend show ARGUMENTS --json`.
    #[track_caller]
    pub fn show(&self, arguments: &[&str]) -> Value {
        serde_json::from_str(&self.command(&[&["show"], arguments, &["--json"]].concat())).unwrap()
    }

    #[track_caller]
    pub fn lsp(&self, name: &str) -> Value {
        self.show(&["lsps", name])[0].take()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if self.child.is_some() {
            self.stop(Signal::SIGKILL);
        }
        let log = self.log();
        if std::thread::panicking() {
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- the end of the daemon's log\n{}",
                lines[lines.len().saturating_sub(40)..].join("\n")
            );
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
