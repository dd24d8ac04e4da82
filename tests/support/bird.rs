//! BIRD, from Debian's package, in a folder of its own and the caller's namespace.

use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{eventually, unpacked};

pub struct Bird {
    child: Child,
    folder: TempDir,
}

impl Bird {
    pub fn new(config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let [file, socket] = ["conf", "socket"].map(|name| folder.path().join(name));
        std::fs::write(&file, config).unwrap();
        let mut bird = Command::new(unpacked("bird").join("usr/sbin/bird"));
        bird.args(["-f", "-c"]).arg(file).arg("-s").arg(&socket).stdout(Stdio::null());
        let bird = Self { child: bird.spawn().unwrap(), folder };
        eventually("BIRD has started", || socket.exists());
        bird
    }

    pub fn reconfigure(&self, config: &str) {
        std::fs::write(self.folder.path().join("conf"), config).unwrap();
        kill(Pid::from_raw(self.child.id() as i32), Signal::SIGHUP).unwrap();
    }
}

impl Drop for Bird {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
