//! FRR's daemons, from Debian's package, in a folder of their own and the caller's namespace.

use std::fs;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use super::{eventually, unpacked};

pub struct Frr {
    /// What make has unpacked it as.
    release: &'static str,
    daemons: Vec<Child>,
    dir: TempDir,
}

impl Frr {
    /// Starts zebra.
    pub fn new(config: &str) -> Self {
        Self::with_zebra("frr", config, &[])
    }

    /// Starts the zebra of FRR 10, from Debian 13.
    pub fn ten() -> Self {
        Self::with_zebra("frr10", "", &[])
    }

    /// Starts a zebra that deletes the routes an earlier one left. Without the delay its sweep can
    /// run before it has filed the routes that it read, and then it deletes none.
    pub fn sweeping() -> Self {
        Self::with_zebra("frr", "", &["--graceful_restart", "3"])
    }

    fn with_zebra(release: &'static str, config: &str, arguments: &[&str]) -> Self {
        let mut frr = Self { release, daemons: Vec::new(), dir: TempDir::new().unwrap() };
        frr.start("zebra", config, arguments);
        frr
    }

    /// Returns the daemon's process ID.
    pub fn start(&mut self, daemon: &str, config: &str, arguments: &[&str]) -> u32 {
        let path = |extension: &str| self.dir.path().join(daemon).with_extension(extension);
        fs::write(path("conf"), config).unwrap();
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tools/frr"));
        command
            .arg(unpacked(self.release))
            .arg(daemon)
            .arg("-f")
            .arg(path("conf"))
            .arg("-i")
            .arg(path("pid"))
            .arg("-z")
            .arg(self.dir.path().join("zserv"));
        command.arg("--vty_socket").arg(self.dir.path()).args(["-P", "0"]).args(arguments);
        let socket = path("vty");
        self.daemons.push(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        eventually(&format!("{daemon} has started"), || socket.exists());
        self.daemons.last().unwrap().id()
    }
}

impl Drop for Frr {
    fn drop(&mut self) {
        for daemon in &mut self.daemons {
            let _ = daemon.kill();
            let _ = daemon.wait();
        }
    }
}
