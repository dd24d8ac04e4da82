//! Messages that other implementations made. They are not part of the project: `HEADEND_MESSAGES`
//! names a folder of them, one whole message in each `.bin` file.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use headend::wire::Message;

use crate::prelude::*;
use crate::support::daemon::{HEADEND, text};

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files =
        entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "bin")).collect()
}

fn files(test: &str) -> Option<Vec<PathBuf>> {
    let Some(folder) = std::env::var_os("HEADEND_MESSAGES").filter(|folder| !folder.is_empty())
    else {
        // Not `eprintln!`, which the test harness would swallow.
        let notice = format!("\nSKIPPED {test}: HEADEND_MESSAGES names no folder\n");
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
        return None;
    };
    let files = files_under(Path::new(&folder));
    assert!(!files.is_empty(), "there is no .bin file under {folder:?}");
    Some(files)
}

#[test]
fn every_message_decodes_and_leaves_a_locked_path_alone() {
    let Some(files) = files("decoding other implementations' messages") else { return };
    let mut failures = Vec::new();
    for file in files {
        let bytes = fs::read(&file).unwrap();
        assert_eq!(Message::frame(&bytes), Ok(Some(bytes.len())), "{file:?}");
        let decoded = Command::new(HEADEND).arg("decode").arg(&file).output().unwrap();
        failures.extend((!decoded.status.success()).then(|| text(&decoded.stderr)));

        let mut rig = Rig::up(
            "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\npath = '16009'
             lock = 'force'\ndelegate = true",
        );
        rig.send(&bytes);
        assert_eq!(rig.lsp("own").route.to_string(), "16009", "{file:?}");
    }
    assert!(failures.is_empty(), "{}", failures.concat());
}

#[test]
fn the_opens_of_cisco_and_opendaylight_bring_a_session_up() {
    let Some(files) = files("opening with Cisco's and OpenDaylight's Opens") else { return };
    for (name, dialect) in [("open_cisco_pce.bin", "cisco"), ("open_odl.bin", "opendaylight")] {
        let open = fs::read(files.iter().find(|file| file.ends_with(name)).expect(name)).unwrap();
        for profile in ["rfc", dialect] {
            let mut rig = Rig::new(&format!("{PCE_A}profile = '{profile}'"));
            rig.pce(A).accept();
            rig.send(&[open.clone(), keepalive()].concat());
            assert!(rig.pce(A).view().synchronized, "{name} as {profile}");
            let answers = outcomes(&rig.tell(gold().path("16004")));
            assert_eq!(answers.last().unwrap(), "active", "{name} as {profile}");
        }
    }
}
