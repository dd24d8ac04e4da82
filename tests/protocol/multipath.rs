//! draft-ietf-pce-multipath: several weighted segment lists in one LSP.

use crate::prelude::*;

fn lists(ask: Ask, lists: &[(&str, u32)]) -> Ask {
    (1..)
        .zip(lists)
        .fold(ask, |ask, (id, (path, weight))| ask.with(path_attrib(id, *weight)).path(path))
}

#[test]
fn each_list_is_installed_and_reported_with_its_weight_and_state() {
    let mut rig = Rig::up("");
    let report = rig.expect(lists(gold(), &[("16001", 0), ("16002", 3), ("16003", 1)]), "active");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16002 *3 | 16003");
    let expected = hex("2d120014 00000000 00000001 003d0004 00000000 0712000c 24080009 03e81000
                        2d120014 00000002 00000002 003d0004 00000003 0712000c 24080009 03e82000
                        2d120014 00000002 00000003 003d0004 00000001 0712000c 24080009 03e83000");
    assert_carries(&report, &expected);
    rig.fail_path(1);
    assert_carries(&only(rig.heard()), &path_attrib(2, 3));
}

#[test]
fn each_faulty_set_of_lists_gets_its_error() {
    let mut rig = Rig::up("");
    let attrib = |flags, tlvs: &[Bytes]| object(45, 1, &[words(&[flags, 1]), tlvs.concat()]);
    let cases = [
        (gold().path("16").path("17"), "10/11"),
        (gold().path("16").with(path_attrib(1, 1)), "10/11"),
        (lists(lists(gold(), &[("16", 1)]), &[("17", 1)]), "10/38"),
        (gold().with(attrib(0, &[tlv(62, &[0; 4])])).path("16"), "19/20"),
        (gold().with(attrib(8, &[])).path("16"), "19/36"),
        (lists(gold(), &[("16", 1), ("", 1)]), "24/1"),
        (lists(gold(), &[("16", 0), ("17", 0)]), "24/1"),
        (lists(gold(), &[("16", 1); 17]), "24/1"),
    ];
    for (ask, expected) in cases {
        rig.expect(ask, expected);
    }
    rig.create(lists(gold(), &[("16", 1); 16]));
    Rig::up_with("", &stateful(can::BASIC)).expect(lists(gold(), &[("16", 1)]), "10/45");
}

#[test]
fn a_pce_without_multipath_sees_one_list_and_is_not_given_the_lsp() {
    let mut rig = Rig::up(TWO_PCES);
    let id = rig.create(lists(gold(), &[("16001", 0), ("16002", 3), ("16003", 1)]));
    let report = only(rig.pce(B).open_with(&stateful(can::BASIC)));
    assert_eq!((report.path(), classes(&report)), ("16002".into(), vec![33, 32, 7, 8]));
    rig.pce(A).hang_up();
    rig.wait(30);
    rig.pce(B).expect(take_over(id), "24/1");
    assert!(rig.lsp("gold").orphan);
}

#[test]
fn the_lock_covers_the_set_of_lists_and_not_their_order_or_weights() {
    let mut rig = Rig::up("");
    let id = rig.create(lists(gold(), &[("16", 3), ("17", 1)]).lock(F));
    let cases: [(&[_], _); 7] = [
        (&[("16", 3)], "19/35"),
        (&[("16", 3), ("17", 0)], "19/35"),
        (&[("16", 3), ("16", 1)], "19/35"),
        (&[("16", 3), ("17", 1), ("18", 1)], "19/35"),
        (&[("17", 5), ("16", 1)], "active"),
        (&[("", 0)], "down"),
        (&[("16", 1), ("17", 1)], "active"),
    ];
    for (proposed, outcome) in cases {
        rig.expect(lists(Ask::update(id), proposed), outcome);
    }
}

#[test]
fn weights_multiply_through_a_binding_sid() {
    let mut rig = Rig::up("");
    rig.create(lists(
        Ask::initiate("inner", "10.0.0.2").tlv(binding("5000")),
        &[("16", 3), ("17", 1)],
    ));
    rig.create(lists(gold(), &[("5000 20", 1), ("21", 1)]));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16 20 *3 | 17 20 | 21 *4");
}

#[test]
fn a_configured_reverse_path_goes_with_its_list_to_the_data_plane() {
    let rig = Rig::up(
        "[[lsp]]\nname = 'gold'\nendpoint = '10.0.0.4'\npath = '24012 24024'
        reverse-path = '24042 24021'
        liveness = { mode = 'loopback', interval = '3.3ms', wait-to-restore = 'infinite' }",
    );
    let expected: headend::Path = "24042 24021".parse().unwrap();
    assert_eq!(rig.lsp("gold").route[0].reverse(), Some(&*expected[0].hops));
}
