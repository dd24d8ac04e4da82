//! What the test programs share. Each uses only a part.
#![allow(dead_code)]

pub mod bgp;
pub mod bird;
pub mod bytes;
pub mod daemon;
pub mod frr;
pub mod pce;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Generous, since it only bounds a test that fails: the guest is emulated, and the machine busy.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Waits for something that another process brings about.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Binds a port. A child that another test has just forked holds a closed socket until its exec.
#[track_caller]
pub fn once_free<T>(bind: impl Fn() -> std::io::Result<T>) -> T {
    let mut bound = None;
    eventually("the port is free", || {
        !bound
            .insert(bind())
            .as_ref()
            .is_err_and(|error| error.kind() == std::io::ErrorKind::AddrInUse)
    });
    bound.unwrap().unwrap()
}

/// The folder into which make has unpacked a Debian package.
#[track_caller]
pub fn unpacked(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("unpacked").join(name);
    assert!(folder.exists(), "{} is missing; `make unpack-{name}` fetches it", folder.display());
    folder
}
