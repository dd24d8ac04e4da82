//! RFC 5440: a path by PCReq and PCRep.

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\ndelegate = false\n";

fn reply(id: u32, objects: &[Bytes]) -> Bytes {
    message(PCREP, &[rp(0, id), objects.concat()])
}

fn no_path(vector: u32) -> Bytes {
    object(3, 1, &[words(&[0]), tlv(1, &words(&[vector]))])
}

fn requests(heard: Vec<Heard>) -> Vec<u32> {
    heard
        .iter()
        .filter(|heard| heard.kind == PCREQ)
        .map(|heard| heard.request.rp().unwrap().id.0)
        .collect()
}

#[test]
fn the_request_follows_synchronization_and_is_these_bytes() {
    let rig =
        Rig::up(&format!("{OWN}objective = 'min-cost'\nbandwidth = 1e6\noptional = ['bandwidth']"));
    let [.., marker, request] = &rig.sent[..] else { panic!("too little was sent") };
    assert_eq!((marker.kind, marker.plsp_id()), (PCRPT, 0));
    let expected = hex("20030044
                        02120014 00000020 00000001 001c0004 00000001
                        0412000c 0a000001 0a000009
                        20100010 00001000 00110003 6f776e00
                        05100008 49742400
                        15120008 00010000");
    assert_eq!(request.bytes, expected);
}

#[test]
fn the_first_path_of_the_reply_is_installed_and_reported() {
    let mut rig = Rig::up(OWN);
    let report = only(rig.send(&reply(1, &[ero(&[label(16_009)]), ero(&[label(16_001)])])));
    assert_eq!((report.outcome(), report.is_delegated()), ("active".into(), false));
    assert_eq!(rig.plane.forwarding("10.0.0.9"), "16009");
    rig.wait(3600);
    assert!(rig.heard().is_empty());
}

#[test]
fn a_stateless_pce_can_be_asked() {
    let mut rig = Rig::new(OWN);
    assert_eq!(classes(&only(rig.pce(A).open_with(&[setup_types()]))), [2, 4]);
    assert!(rig.send(&reply(1, &[ero(&[label(16_009)])])).is_empty());
    assert_eq!(rig.plane.forwarding("10.0.0.9"), "16009");
}

#[test]
fn no_path_gives_the_reason_and_each_retry_waits_twice_as_long() {
    let mut rig = Rig::up(OWN);
    for (id, wait) in [(1, 5), (2, 10), (3, 20)] {
        rig.send(&reply(id, &[no_path(0x2)]));
        assert!(rig.lsp("own").reason.unwrap().contains("does not know the destination"));
        rig.wait(wait - 1);
        assert!(rig.heard().is_empty());
        rig.wait(1);
        assert_eq!(requests(rig.heard()), [id + 1]);
    }
}

#[test]
fn an_unanswered_request_is_cancelled_and_goes_to_another_pce() {
    let mut rig = Rig::up(&format!("{OWN}{TWO_PCES}"));
    rig.pce(B).open();
    rig.wait(30);
    assert_eq!(rig.heard()[0].bytes, hex("20050018 0210000c 00000000 00000001 0c100008 00000101"));
    rig.wait(5);
    assert_eq!(requests(rig.pce(B).heard()), [1]);
    assert_eq!(outcomes(&rig.send(&reply(1, &[ero(&[label(16_001)])]))), ["8/0"]);
}

#[test]
fn an_error_or_a_cancellation_fails_the_request() {
    let cases =
        [(PCERR, error(4, 1)), (PCNTF, notification(1, 2, &[])), (PCNTF, notification(2, 1, &[]))];
    for (kind, object) in cases {
        let mut rig = Rig::up(&format!("{OWN}{TWO_PCES}"));
        rig.pce(B).open();
        rig.send(&message(kind, &[rp(0, 1), object]));
        rig.wait(5);
        assert_eq!(requests(rig.pce(B).heard()), [1]);
    }
}

#[test]
fn an_overloaded_pce_is_not_asked_until_it_recovers() {
    let mut rig = Rig::up("");
    rig.send(&message(PCNTF, &[notification(2, 1, &[tlv(2, &words(&[60]))])]));
    rig.reconfigure(OWN).unwrap();
    rig.wait(59);
    assert!(requests(rig.heard()).is_empty());
    rig.wait(1);
    assert_eq!(requests(rig.heard()), [1]);
}

#[test]
fn a_lost_session_loses_no_request() {
    let mut rig = Rig::up(OWN);
    rig.pce(A).hang_up();
    assert_eq!(requests(rig.pce(A).open()), [1]);
}

#[test]
fn a_faulty_reply_gets_its_error_and_installs_nothing() {
    let path = || ero(&[label(16_009)]);
    let srv6 = object(2, 1, &[words(&[0, 1]), tlv(28, &[0, 0, 0, 3])]);
    let cases = [
        (message(PCREP, &[path()]), "6/1"),
        (reply(9, &[path()]), "8/0"),
        (reply(1, &[ero(&[label(3)])]), "10/2"),
        (reply(1, &[path(), unknown_object()]), "3/1"),
        (message(PCREP, &[srv6, ero(&[sid("fc00::1")])]), "21/2"),
        (reply(1, &[lsp(1, 0, &[binding("3")]), path()]), "close 3"),
    ];
    for (input, expected) in cases {
        let mut rig = Rig::up(OWN);
        assert_eq!(outcomes(&rig.send(&input))[0], expected);
        assert!(rig.plane.paths.is_empty(), "{expected}");
    }
}

#[test]
fn too_many_unknown_replies_close_the_session() {
    let heard = Rig::up("").send(&reply(9, &[no_path(0)]).repeat(5));
    assert_eq!(outcomes(&heard), ["8/0", "8/0", "8/0", "8/0", "8/0", "close 4"]);
}

#[test]
fn a_path_that_the_data_plane_refuses_is_asked_for_again() {
    let mut rig = Rig::up(OWN);
    rig.plane.answer = Answer::Refuse;
    rig.send(&reply(1, &[ero(&[label(16_009)])]));
    assert_eq!(rig.lsp("own").reason.unwrap(), "no room");
    rig.wait(5);
    assert_eq!(requests(rig.heard()), [2]);
}

#[test]
fn a_reply_can_waive_only_an_optional_constraint_and_rewrites_none() {
    let bounds = "metrics = [{ type = 'sid-depth', bound = 1.0 },
                             { type = 'delay', bound = 9.0, optional = true }]";
    let mut rig = Rig::up(&format!("{OWN}{bounds}"));
    let waived = [metric(1, 11, 2.0), metric(1, 12, 20.0)].map(optional).map(ignored).concat();
    rig.send(&reply(1, &[ero(&segments("16002 16009")), waived.clone()]));
    assert!(rig.lsp("own").reason.unwrap().contains("more than 1 SIDs"));
    rig.wait(5);
    let report = rig.send(&reply(2, &[ero(&[label(16_009)]), waived])).pop().unwrap();
    assert_carries(&report, &[metric(1, 11, 1.0), optional(metric(1, 12, 9.0))].concat());
    assert_eq!(
        rig.lsp("own").constraints.iter().map(|c| c.ignored).collect::<Vec<_>>(),
        [false, true]
    );
}

#[test]
fn an_lsp_without_a_path_is_either_delegated_or_asked_for() {
    let mut rig = Rig::up(OWN);
    rig.agent.set_delegation(&"own".into(), true, rig.now).unwrap();
    rig.wait(3600);
    assert!(requests(rig.heard()).is_empty());
    rig.agent.set_delegation(&"own".into(), false, rig.now).unwrap();
    assert_eq!(requests(rig.heard()), [2]);
}

#[test]
fn a_policy_is_requested_only_from_a_pce_that_offers_it() {
    let config = format!("{OWN}color = 10");
    let without_l =
        [stateful(can::BASIC), vec![tlv(35, &[0, 6]), tlv(71, &words(&[0x7]))]].concat();
    assert!(requests(Rig::new(&config).pce(A).open_with(&without_l)).is_empty());
    assert_eq!(classes(&Rig::new(&config).pce(A).open().pop().unwrap()), [2, 4, 32, 40]);
}

#[test]
fn a_revoked_lsp_goes_on_asking_through_a_reload_and_a_restart() {
    let dynamic = OWN.replace("delegate = false", "");
    let mut rig = Rig::up(&dynamic);
    rig.agent.set_delegation(&"own".into(), false, rig.now).unwrap();
    assert_eq!(requests(rig.heard()), [1]);
    rig.send(&reply(1, &[no_path(0)]));
    rig.reconfigure(&dynamic).unwrap();
    rig.wait(6);
    assert_eq!(requests(rig.heard()), [2]);

    rig.restart();
    assert_eq!(requests(rig.pce(A).open()), [1]);
}

#[test]
fn an_lsp_whose_delegation_is_edited_away_asks_for_its_path() {
    let mut rig = Rig::up(&OWN.replace("delegate = false", ""));
    rig.reconfigure(OWN).unwrap();
    assert_eq!(requests(rig.heard()), [1]);
}

#[test]
fn no_other_path_is_asked_for_while_one_is_locked() {
    let mut rig = Rig::up(&format!("{OWN}lock = 'force'"));
    rig.send(&reply(1, &[ero(&[label(16_009)])]));
    rig.reconfigure(&format!("{OWN}lock = 'force'\nbandwidth = 8.0")).unwrap();
    rig.wait(60);
    assert!(requests(rig.heard()).is_empty());
}

#[test]
fn an_edit_that_moves_the_endpoint_and_adds_the_lock_asks_for_a_path() {
    let mut rig = Rig::up(OWN);
    rig.send(&reply(1, &[ero(&[label(16_009)])]));
    rig.reconfigure(&format!("{}lock = 'force'", OWN.replace("0.9", "0.8"))).unwrap();
    assert_eq!(requests(rig.heard()), [2]);
}
