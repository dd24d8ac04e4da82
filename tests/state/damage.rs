//! Files as a power loss or a bad disk leaves them.

use std::fs;
use std::process::Command;

use headend::runtime::store::format;
use nix::sys::signal::Signal;

use crate::support::bytes::*;
use crate::support::daemon::{Daemon, HEADEND, text};
use crate::support::pce::Pce;
use crate::survival::paths;

/// A stopped daemon that has stored the LSPs a, b and c, and its file.
fn stopped() -> (Pce, Daemon, Vec<u8>) {
    let listener = Pce::new();
    let mut daemon = Daemon::start("none", &listener.table());
    let mut pce = listener.session();
    for name in ["a", "b", "c"] {
        pce.expect(Ask::initiate(name, "10.0.0.4").path("16 17").lock(F), "up");
    }
    daemon.stop(Signal::SIGKILL);
    let bytes = fs::read(daemon.path("state/lsps")).unwrap();
    (listener, daemon, bytes)
}

/// Starts on these contents, adds an LSP d, and returns the names that a second start finds.
fn names_after(listener: &Pce, daemon: &mut Daemon, contents: &[u8]) -> String {
    fs::write(daemon.path("state/lsps"), contents).unwrap();
    daemon.run();
    listener.session().expect(Ask::initiate("d", "10.0.0.4").path("16"), "up");
    daemon.stop(Signal::SIGKILL);
    daemon.run();
    let names = paths(&listener.session()).into_keys().collect();
    daemon.stop(Signal::SIGKILL);
    names
}

#[test]
fn a_torn_tail_is_dropped_with_a_warning() {
    let (listener, mut daemon, bytes) = stopped();
    let cut = &bytes[..bytes.len() - 30];
    let tails = [
        (cut.to_vec(), "abd"),
        ([cut, &[0; 4096]].concat(), "abd"),
        ([&bytes[..], &[0; 100]].concat(), "abcd"),
    ];
    for (count, (contents, names)) in tails.iter().enumerate() {
        assert_eq!(names_after(&listener, &mut daemon, contents), *names);
        assert_eq!(daemon.log().matches("torn tail").count(), count + 1);
    }
    assert!(!daemon.log().contains("damaged"), "{}", daemon.log());
}

#[test]
fn a_damaged_file_is_set_aside_whole_and_its_sound_records_are_kept() {
    let (listener, mut daemon, bytes) = stopped();
    let flipped = |offset: usize| {
        let mut bytes = bytes.clone();
        bytes[offset] ^= 0x40;
        bytes
    };
    let cases = [
        (flipped(bytes.len() / 2), "acd"),
        (flipped(3), "abcd"),
        (b"not a state file at all".to_vec(), "d"),
    ];
    for (index, (contents, names)) in cases.iter().enumerate() {
        let _ = fs::remove_file(daemon.path("state/lsps.old"));
        assert_eq!(names_after(&listener, &mut daemon, contents), *names);
        assert_eq!(daemon.log().matches("is damaged").count(), index + 1);
    }
    for (index, (contents, _)) in cases.iter().enumerate() {
        assert_eq!(
            fs::read(daemon.path(&format!("state/lsps.damaged-{}", index + 1))).unwrap(),
            *contents
        );
    }
}

#[test]
fn a_file_of_a_later_format_stops_the_start_and_is_left_alone() {
    let (_, daemon, mut bytes) = stopped();
    bytes[15] = 4;
    fs::write(daemon.path("state/lsps"), &bytes).unwrap();
    let output = Command::new(HEADEND).args(daemon.arguments()).output().unwrap();
    assert!(
        !output.status.success() && text(&output.stderr).contains("from a later release"),
        "{output:?}"
    );
    assert_eq!(fs::read(daemon.path("state/lsps")).unwrap(), bytes);
}

#[test]
fn the_old_log_stands_in_for_a_new_one_that_never_reached_the_disk() {
    let (listener, mut daemon, bytes) = stopped();
    for new in [&[][..], &bytes[..16], &[0; 4096]] {
        fs::write(daemon.path("state/lsps.old"), &bytes).unwrap();
        assert_eq!(names_after(&listener, &mut daemon, new), "abcd");
    }
}

#[test]
fn no_cut_is_taken_for_damage_and_no_flipped_bit_for_a_cut() {
    let (.., bytes) = stopped();
    for length in 0..bytes.len() {
        let contents = format::read(&bytes[..length]).unwrap();
        assert!(contents.damage.is_none() && contents.length <= length, "cut at {length}");
    }
    // Past the version, where a flipped bit may mean a later format.
    for bit in 16 * 8..bytes.len() * 8 {
        let mut flipped = bytes.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        let contents = format::read(&flipped).unwrap();
        assert!(contents.damage.is_some() && contents.lsps.len() >= 2, "bit {bit}");
    }
}
