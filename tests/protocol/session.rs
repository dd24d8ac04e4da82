//! RFC 5440: opening a session, its timers, framing, and what malformed input gets.

use std::collections::BTreeSet;
use std::time::Duration;

use headend::SessionState;

use crate::prelude::*;

fn connected(config: &str) -> Rig {
    let mut rig = Rig::new(config);
    rig.pce(A).accept();
    rig
}

/// A PCErr 1/4 that proposes these timers.
fn proposal(keepalive: u8, dead: u8) -> Bytes {
    message(PCERR, &[error(1, 4), open(keepalive, dead, &[])[4..].into()])
}

fn keepalives(rig: &Rig) -> usize {
    rig.sent.iter().filter(|heard| heard.bytes == hex("20020004")).count()
}

#[test]
fn the_default_open_is_these_bytes() {
    let expected = hex("20010050 0110004c 201e7800
                        00100004 00007805
                        0022001c 00000002 01030000 001a0004 0000001d 001b0008 00000000 290a2c0a
                        00230008 00010002 00060008
                        00470004 00000017
                        003c0004 00100005");
    let mut open = Rig::new("").pce(A).accept().bytes;
    // The session ID is free.
    open[11] = 0;
    assert_eq!(open, expected);
}

#[test]
fn each_capability_can_be_switched_globally_and_for_one_pce() {
    let switches = [
        ("path-modification", can::LOCK),
        ("strict-path", can::STRICT),
        ("relax", can::RELAX),
        ("instantiation", can::INITIATE),
        ("explicit-path", can::EXPLICIT),
        ("transit-eligible", can::TRANSIT),
    ];
    for (name, bit) in switches {
        let mut rig = Rig::new(&format!("[capabilities]\n{name} = false\n{TWO_PCES}{name} = true"));
        assert_carries(&rig.pce(A).accept(), &tlv(16, &words(&[can::STANDARD & !bit])));
        assert_carries(&rig.pce(B).accept(), &tlv(16, &words(&[can::STANDARD | bit])));
    }
}

#[test]
fn the_operator_sees_what_each_side_offered_and_what_was_agreed() {
    let theirs = stateful(can::BASIC | can::LOCK | can::RELAX | can::EXPLICIT | can::TRANSIT);
    let view = Rig::up_with("[capabilities]\ntransit-eligible = true", &theirs).pce(A).view();
    let listed = |name: &str| {
        [&view.offered, &view.peer_offered, &view.agreed].map(|list| list.contains(&name.into()))
    };
    assert_eq!(listed("path-modification"), [true, true, true]);
    assert_eq!(listed("relax"), [true, true, true]);
    assert_eq!(listed("transit-eligible"), [true, true, true]);
    assert_eq!(listed("strict-path"), [true, false, false]);
    assert_eq!(listed("explicit-path"), [false, true, false]);
}

#[test]
fn a_session_is_up_once_both_opens_are_acknowledged() {
    let mut rig = connected("");
    assert_eq!(rig.pce(A).view().state, SessionState::OpenWait);
    assert!(rig.send(&open(30, 120, &capabilities())).is_empty());
    assert_eq!((rig.pce(A).view().state, keepalives(&rig)), (SessionState::KeepWait, 1));
    rig.send(&keepalive());
    assert!(rig.pce(A).is_up());
}

#[test]
fn a_bad_opening_gets_its_error_and_ends_the_connection() {
    let open_object = |first: u8| optional(object(1, 1, &[vec![first, 30, 120, 1]]));
    let listing = |value: &str| open(30, 120, &[tlv(34, &hex(value))]);
    let cases = [
        ("Keepalive first", keepalive(), "1/1"),
        ("PCUpd first", Ask::update(1).message(1), "1/1"),
        ("no OPEN object", message(OPEN, &[]), "1/1"),
        ("two OPEN objects", message(OPEN, &[open_object(0x20), open_object(0x20)]), "1/1"),
        ("a second Open", [open(30, 120, &[]), open(30, 120, &[])].concat(), "1/1"),
        ("a short TLV", open(30, 120, &[tlv(16, &[0, 5])]), "1/1"),
        ("version 2 in the header", hex("40010004"), "1/8"),
        ("version 2 in OPEN", message(OPEN, &[open_object(0x40)]), "1/8"),
        ("no setup type", listing("00000000"), "10/11"),
        ("a setup type list cut short", listing("00000003 01"), "10/11"),
        ("SR-MPLS without its sub-TLV", listing("00000001 01"), "10/12"),
        ("SRv6 without its sub-TLV", listing("00000001 03"), "10/34"),
        ("no setup type in common", listing("00000001 02"), "21/2"),
    ];
    for (case, input, expected) in cases {
        let mut rig = connected("");
        assert_eq!(outcomes(&rig.send(&input)), [expected], "{case}");
        assert_eq!(rig.pce(A).view().state, SessionState::Idle, "{case}");
    }
}

#[test]
fn unknown_tlvs_and_flags_in_an_open_are_ignored() {
    let mut tlvs = stateful(0x0fff_8000 | can::BASIC);
    tlvs.insert(0, tlv(65_000, b"odd"));
    Rig::up_with("", &tlvs).create(gold().path("16004"));
}

#[test]
fn open_wait_and_keep_wait_last_a_minute() {
    for (said, expected) in [(Vec::new(), "1/2"), (open(30, 120, &[]), "1/7")] {
        let mut rig = connected("");
        rig.send(&said);
        rig.wait(59);
        assert!(rig.heard().is_empty());
        rig.wait(1);
        assert_eq!(outcomes(&rig.heard()), [expected]);
    }
}

#[test]
fn an_unacceptable_keepalive_gets_one_counter_proposal() {
    let config = format!("{PCE_A}peer-keepalive = [10, 40]");
    let mut rig = connected(&config);
    assert_eq!(only(rig.send(&open(1, 4, &[]))).bytes, proposal(10, 40));
    rig.send(&[keepalive(), open(10, 40, &[])].concat());
    assert!(rig.pce(A).is_up());

    let mut rig = connected(&config);
    assert_eq!(outcomes(&rig.send(&[open(1, 4, &[]), open(2, 8, &[])].concat())), ["1/4", "1/5"]);
}

#[test]
fn a_workable_counter_proposal_is_followed_once() {
    let mut rig = connected("");
    let second = only(rig.send(&[open(0, 0, &[]), proposal(5, 20)].concat()));
    assert_eq!((second.kind, &second.bytes[9..11]), (OPEN, &[5, 20][..]));
    rig.send(&keepalive());
    rig.wait(10);
    assert_eq!(keepalives(&rig), 3);

    let mut rig = connected("");
    rig.send(&proposal(5, 20));
    assert_eq!(outcomes(&rig.send(&proposal(6, 24))), ["1/6"]);
    assert_eq!(outcomes(&connected("").send(&proposal(20, 5))), ["1/6"]);
}

#[test]
fn a_keepalive_fills_each_silence_of_ours() {
    let mut rig = Rig::up("");
    rig.wait(29);
    rig.create(gold().path("16004"));
    rig.wait(29);
    assert_eq!(keepalives(&rig), 1);
    rig.wait(61);
    assert_eq!(keepalives(&rig), 4);

    let mut rig = Rig::up("[timers]\nkeepalive = 0");
    rig.wait(3600);
    assert_eq!((keepalives(&rig), rig.pce(A).is_up()), (1, true));
}

#[test]
fn the_peers_dead_timer_closes_a_silent_session() {
    let mut rig = connected("");
    rig.send(&[open(10, 40, &capabilities()), keepalive()].concat());
    rig.wait(39);
    rig.create(gold().path("16004"));
    rig.wait(39);
    assert!(rig.pce(A).is_up());
    rig.wait(1);
    assert_eq!(only(rig.heard()).bytes, hex("2007000c 0f100008 00000002"));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16004");
}

/// How long the PCC waits after each of several failures in a row.
fn back_offs(rig: &mut Rig, count: usize) -> Vec<Duration> {
    let fail = |_| {
        rig.pce(A).hang_up();
        rig.pce(A).await_dial()
    };
    (0..count).map(fail).collect()
}

#[test]
fn the_back_off_doubles_up_to_its_limit_with_jitter() {
    let mut first_waits = BTreeSet::new();
    for seed in 0..8 {
        let waits = back_offs(&mut Rig::seeded("[timers]\nreconnect = 8", seed), 7);
        let ceilings = [500, 1000, 2000, 4000, 8000, 8000, 8000].map(Duration::from_millis);
        for (wait, ceiling) in waits.iter().zip(ceilings) {
            assert!((ceiling / 2..=ceiling).contains(wait), "{waits:?}");
        }
        first_waits.insert(waits[0]);
    }
    assert_eq!(first_waits.len(), 8);
}

#[test]
fn only_a_session_that_lasted_resets_the_back_off() {
    for (seconds, is_reset) in [(1, false), (60, true)] {
        let mut rig = Rig::new("");
        back_offs(&mut rig, 5);
        rig.pce(A).open();
        rig.wait(seconds);
        assert_eq!(back_offs(&mut rig, 1)[0] < Duration::from_secs(1), is_reset);
    }
}

#[test]
fn every_segmentation_of_the_stream_gets_the_same_answers() {
    let stream = [
        open(0, 0, &capabilities()),
        keepalive(),
        gold().path("16002 16004").lock(F).message(1),
        Ask::update(1).path("16003").message(2),
    ]
    .concat();
    let answers = |pieces: Vec<&[u8]>| -> Vec<_> {
        let mut rig = connected("");
        pieces.into_iter().flat_map(|piece| rig.send(piece)).map(|heard| heard.bytes).collect()
    };
    let whole = answers(vec![&stream]);
    assert_eq!(
        whole.iter().map(|bytes| bytes[1]).collect::<Vec<_>>(),
        [PCRPT, PCRPT, PCERR, PCRPT]
    );
    for at in 1..stream.len() {
        assert_eq!(answers(vec![&stream[..at], &stream[at..]]), whole, "cut at {at}");
        assert_eq!(answers(stream.chunks(at).collect()), whole, "pieces of {at}");
    }
}

#[test]
fn broken_framing_gets_close_3_and_paths_stay() {
    let cases = [
        ("version 2", "400b0004"),
        ("a length below the header's", "200b0003"),
        ("half an object header", "200b0006 2110"),
        ("an object of length 0", "200b0008 21100000"),
        ("an object that is not whole words", "200b000a 21100006 0000"),
        ("an object longer than its message", "200b000c 2110000c 00000000"),
    ];
    for (case, input) in cases {
        let mut rig = Rig::up("");
        rig.create(gold().path("16004"));
        assert_eq!(outcomes(&rig.send(&hex(input))), ["close 3"], "{case}");
        assert_eq!(rig.plane.forwarding("10.0.0.4"), "16004", "{case}");
    }
}

#[test]
fn a_malformed_object_refuses_only_its_request() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("16004"));
    let moved = || Ask::update(id).path("16003");
    let cases = [
        moved().with(object(9, 1, &[words(&[0])])),
        moved().with(lspa(&[hex("00480010 00000001")])),
        moved().with(lspa(&[tlv(72, &[0; 8])])),
        moved().with(object(5, 1, &[words(&[0, 0])])),
        Ask::update(id).with(ero(&[hex("24000009")])),
        Ask::update(id).with(ero(&[hex("24100009")])),
        Ask::update(id).with(ero(&[subobject(1, &[address("10.0.0.4"), vec![33, 0]])])),
    ];
    for ask in cases {
        rig.expect(ask, "10/11");
    }
    let short_srp = object(33, 1, &[words(&[0, 77]), hex("001c0008")]);
    assert_eq!(only(rig.send(&message(PCUPD, &[short_srp]))).srp_id(), Some(77));
    assert_eq!((rig.pce(A).is_up(), rig.plane.path(id)), (true, "16004".into()));
}

#[test]
fn unknown_messages_get_error_2_and_too_many_close_the_session() {
    let mut rig = Rig::up("");
    let unknown = hex("20c80007 010203");
    assert_eq!(outcomes(&rig.send(&unknown.repeat(4))), ["2/0"; 4]);
    rig.wait(60);
    assert_eq!(outcomes(&rig.send(&unknown.repeat(4))), ["2/0"; 4]);
    assert_eq!(outcomes(&rig.send(&unknown)), ["2/0", "close 5"]);
}

#[test]
fn a_close_ends_the_session_in_silence_and_its_reason_is_kept() {
    let mut rig = Rig::up("");
    let close = hex("2007000c 0f100008 00000002");
    assert!(rig.send(&[close, gold().path("16004").message(1)].concat()).is_empty());
    assert!(rig.pce(A).view().last_failure.unwrap().contains("dead timer"));
    assert!(!rig.has_lsp("gold"));
}

#[test]
fn stopping_closes_the_session_and_leaves_paths() {
    let mut rig = Rig::up("");
    rig.create(gold().path("16004"));
    rig.agent.shut_down(rig.now);
    assert_eq!(outcomes(&rig.heard()), ["close 1"]);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16004");
}

#[test]
fn a_change_of_msd_takes_a_new_session() {
    let mut rig = Rig::up("");
    rig.reconfigure("[sr-mpls]\nmsd = 5").unwrap();
    assert_eq!(outcomes(&rig.heard()), ["close 1"]);
    assert_carries(&rig.pce(A).accept(), &hex("001a0004 00000005"));
}
