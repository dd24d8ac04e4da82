//! The fuzz targets on their seeds, and on what the fuzzers have found. `make fuzz` runs the
//! fuzzers themselves.

#[path = "../support/mod.rs"]
mod support;
mod targets;

use std::fs;
use std::path::Path;

use headend::runtime::store::format;
use headend::{EventKind, PlspId};
use support::bytes::*;
use targets::{Rig, Step};

/// The first LSP that a PCE makes. The configured one comes before it.
const FIRST: u32 = 2;

/// tests/fuzz/run names a folder, to start each fuzzer's corpus in.
fn sow(target: &str, seeds: &[Bytes]) {
    let Some(corpus) = std::env::var_os("HEADEND_CORPUS") else { return };
    let folder = Path::new(&corpus).join(target);
    fs::create_dir_all(&folder).unwrap();
    for (index, seed) in seeds.iter().enumerate() {
        fs::write(folder.join(format!("seed-{index}")), seed).unwrap();
    }
}

fn creations() -> Vec<Bytes> {
    let to = |name| Ask::initiate(name, "10.0.0.4");
    let adjacency = label_with_nai(24001, 3, &[address("10.0.0.1"), address("10.0.0.2")]);
    let asks = [
        to("locked").path("16002 16004").lock(F),
        to("strict").with(ero(&[adjacency])).lock(F | P),
        Ask::initiate("six", "2001:db8::4").path("fc00:2::1 fc00:4::1").tlv(binding("fc00:b::1")),
        to("colored").path("16004").with(policy(7, "10.0.0.4", 200, 1)).drop_upon_invalid(),
        to("bound").path("16004").tlv(binding("900001")),
        to("shared").with(path_attrib(1, 3)).path("16002").with(path_attrib(2, 1)).path("16003"),
    ];
    asks.iter().map(|ask| ask.message(1)).collect()
}

fn sequels() -> Vec<Bytes> {
    let rp = object(2, 1, &[words(&[0, 1]), tlv(28, &[0, 0, 0, 1])]);
    vec![
        Ask::update(FIRST).path("16003 16004").message(2),
        Ask::update(FIRST).path("").message(2),
        Ask::initiate("stitched", "10.0.0.5").path("900001 16005").message(2),
        Ask::delete(0).message(2),
        message(PCREP, &[rp, ero(&segments("16009"))]),
        message(PCNTF, &[object(12, 1, &[hex("00000201")])]),
        message(PCERR, &[object(13, 1, &[hex("00001401")])]),
        open(30, 120, &capabilities()),
    ]
}

fn script(steps: &[(Step, &[u8])]) -> Bytes {
    steps.iter().flat_map(|(step, message)| [&[*step as u8], *message].concat()).collect()
}

#[test]
fn the_decoder_keeps_its_promises_on_the_seeds() {
    let seeds = [creations(), sequels()].concat();
    seeds.iter().for_each(|seed| targets::decoder(seed));
    sow("decoder", &seeds);
}

#[test]
fn the_agent_keeps_its_promises_on_the_seeds() {
    let nothing = message(KEEPALIVE, &[]);
    let upsets = [Step::Second, Step::Disconnect, Step::Wait, Step::ChangeMood, Step::Stall];
    let mut upsets = upsets.into_iter().cycle();
    let mut seeds = Vec::new();
    for creation in creations() {
        for (sequel, upset) in sequels().iter().zip(&mut upsets) {
            seeds.push(script(&[
                (Step::First, &creation),
                (upset, &nothing),
                (Step::First, sequel),
            ]));
        }
    }
    seeds.iter().for_each(|seed| targets::agent(seed));
    sow("agent", &seeds);
}

#[test]
fn a_script_reaches_the_lock() {
    let rig = Rig::after(&script(&[(Step::First, &creations()[0]), (Step::First, &sequels()[0])]));
    assert_eq!(rig.events.last(), Some(&EventKind::ModificationBlocked));
}

#[test]
fn the_state_file_keeps_its_promises_on_the_seeds() {
    let creations = creations();
    let steps: Vec<_> = creations.iter().map(|creation| (Step::First, &creation[..])).collect();
    let records = Rig::after(&script(&steps)).records();
    assert_eq!(records.len(), creations.len() + 1);

    let mut file = bytes::BytesMut::new();
    format::write_header(&mut file);
    for (record, id) in records.iter().zip(1..) {
        format::write_lsp(PlspId(id), &mut file, |out| {
            out.extend_from_slice(record);
            true
        });
    }
    let seeds: Vec<_> = records.into_iter().chain([file]).map(Bytes::from).collect();
    seeds.iter().for_each(|seed| targets::state_file(seed));
    sow("state_file", &seeds);
}

#[test]
fn the_prober_keeps_its_promises_on_the_seeds() {
    let seeds = [vec![], vec![0; 40], vec![0; 44], vec![0xFF; 41], vec![0x40; 112]];
    seeds.iter().for_each(|seed| targets::probe(seed));
    let mut random = fastrand::Rng::with_seed(1);
    for length in (0..64).cycle().take(5000) {
        targets::probe(&(0..length).map(|_| random.u8(..)).collect::<Bytes>());
    }
    sow("probe", &seeds);
}
