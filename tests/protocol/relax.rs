//! RFC 9753: the P and I flags in stateful messages.

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\nbandwidth = 8.0
                   metrics = [{ type = 'delay', bound = 500.0, optional = true }]\n";

fn delay_bound() -> Bytes {
    metric(1, 12, 500.0)
}

/// Each object's P and I flags, as in its header.
fn header_flags(heard: &Heard) -> Vec<u8> {
    let objects = heard.request.objects.iter();
    objects.map(|object| u8::from(object.mandatory) << 1 | u8::from(object.ignored)).collect()
}

/// What we cannot take into account on an SR path, and the error for insisting on it.
fn unusable_objects() -> Vec<(Bytes, &'static str)> {
    vec![
        (unknown_object(), "3/1"),
        (object(5, 9, &[words(&[0])]), "3/2"),
        (object(11, 1, &[words(&[0, 1])]), "4/1"),
        (object(22, 1, &[words(&[1])]), "4/1"),
        (object(34, 1, &[words(&[2636, 0])]), "4/1"),
        (object(34, 1, &[words(&[9]), tlv(99, &[0; 4])]), "4/1"),
        (object(36, 1, &[words(&[1])]), "4/1"),
        (rp(0, 1), "4/1"),
        (object(4, 3, &[words(&[1, 0, 0])]), "4/2"),
        (object(5, 3, &[hex("00040000 08000000 00040000")]), "4/6"),
    ]
}

#[test]
fn reports_have_p_on_everything_not_marked_optional() {
    let report = only(Rig::new(OWN).pce(A).open());
    assert_eq!(
        (classes(&report), header_flags(&report)),
        (vec![33, 32, 7, 5, 6], vec![2, 2, 2, 2, 0])
    );
    assert_eq!(header_flags(Rig::up("").sent.last().unwrap()), [2, 2]);
}

#[test]
fn each_kind_of_constraint_can_be_marked_optional() {
    let kinds = [
        ("objective", 21),
        ("affinities", 9),
        ("bandwidth", 5),
        ("metrics", 6),
        ("include", 10),
        ("exclude", 17),
    ];
    for (kind, class) in kinds {
        let config = format!(
            "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\noptional = ['{kind}']
             objective = 'min-cost'\nexclude-any = 1\nbandwidth = 8.0\nmetrics = [{{ type = 'te' }}]
             include = ['10.0.0.2']\nexclude = ['10.0.0.3']"
        );
        let report = only(Rig::new(&config).pce(A).open());
        let clear = report.request.objects.iter().filter(|object| !object.mandatory);
        assert_eq!(clear.map(|object| object.class().0).collect::<Vec<_>>(), [class]);
    }
}

#[test]
fn without_both_capabilities_the_flags_are_sent_clear_and_not_heeded() {
    let off = format!("{OWN}[capabilities]\nrelax = false");
    for mut rig in [Rig::up(&off), Rig::up_with(OWN, &stateful(can::BASIC))] {
        let objects = [srp(0, 1, 1), lsp(1, 9, &[]), ero(&[label(16)]), ignored(bandwidth(8.0))];
        let report = only(rig.send(&message(PCUPD, &objects.map(optional))));
        assert_eq!((report.outcome(), header_flags(&report)), ("active".into(), vec![0; 6]));
        let bandwidth = &rig.lsp("own").constraints[0];
        assert!(!bandwidth.optional && !bandwidth.ignored);
    }
}

#[test]
fn with_relax_off_even_an_unknown_object_with_p_is_skipped() {
    let ask = || gold().path("16004").with(unknown_object());
    Rig::up("[capabilities]\nrelax = false").expect(ask(), "active");
    Rig::up_with("", &stateful(can::BASIC)).expect(ask(), "3/1");
}

#[test]
fn p_clear_on_srp_lsp_or_ero_gets_10_1() {
    let mut rig = Rig::up(OWN);
    for (kind, plsp_id) in [(PCUPD, 1), (PCINITIATE, 0)] {
        for clear in 0..3 {
            let mut objects =
                [srp(0, 5, 1), lsp(plsp_id, 9, &[tlv(17, b"gold")]), ero(&[label(16)])];
            objects[clear] = optional(objects[clear].clone());
            let answer = answer(rig.send(&message(kind, &objects)));
            assert_eq!((answer.srp_id(), answer.error()), (Some(5), Some((10, 1))));
        }
    }
    assert!(rig.plane.paths.is_empty());
}

#[test]
fn an_unusable_object_with_p_refuses_the_whole_message() {
    let mut rig = Rig::up("");
    for (object, expected) in unusable_objects() {
        let faulty = Ask::initiate("other", "10.0.0.5").path("16005").with(object);
        let heard =
            rig.send(&message(PCINITIATE, &[gold().path("16004").objects(1), faulty.objects(2)]));
        assert_eq!(outcomes(&heard), [expected; 2]);
        assert_eq!([heard[0].srp_id(), heard[1].srp_id()], [Some(1), Some(2)]);
    }
    assert_eq!(rig.agent.lsp_count(), 0);
}

#[test]
fn an_unusable_optional_object_is_skipped_and_echoed_with_i_in_the_answer_only() {
    let mut rig = Rig::up(TWO_PCES);
    let id = rig.create(gold().path("16004"));
    rig.pce(B).open();
    for (label, (object, _)) in (100..).zip(unusable_objects()) {
        let update = Ask::update(id).path(&label.to_string()).with(optional(object.clone()));
        assert_carries(&rig.expect(update, "active"), &ignored(optional(object)));
        assert_eq!(header_flags(&only(rig.pce(B).heard())), [2; 4]);
    }
}

#[test]
fn the_pces_p_flags_are_acknowledged() {
    let mut rig = Rig::up(OWN);
    let turned = [optional(bandwidth(8.0)), delay_bound()].concat();
    assert_carries(
        &rig.expect(Ask::update(1).path("16009").with(turned.clone()), "active"),
        &turned,
    );
    rig.fail_path(1);
    assert_carries(&only(rig.heard()), &turned);
}

#[test]
fn the_operator_sees_what_the_pce_ignored() {
    let mut rig = Rig::up(OWN);
    let seen = |rig: &Rig| rig.lsp("own").constraints.iter().map(|c| c.ignored).collect::<Vec<_>>();
    let update = |bound| Ask::update(1).path("16009").with(optional(bound));
    assert_carries(&rig.expect(update(ignored(delay_bound())), "active"), &optional(delay_bound()));
    assert_eq!(seen(&rig), [false, true]);
    rig.restart();
    assert_eq!(seen(&rig), [false, true]);
    rig.pce(A).open();
    rig.expect(update(delay_bound()), "active");
    assert_eq!(seen(&rig), [false, false]);
}

#[test]
fn i_means_nothing_in_a_pcinitiate() {
    let mut rig = Rig::up("");
    let too_deep = || gold().path("16002 16004").with(ignored(metric(1, 11, 1.0)));
    rig.expect(too_deep(), "24/1");
    let id = rig.create(gold().path("16004"));
    rig.expect(give_back(id), "active");
    rig.expect(too_deep(), "24/1");
}

#[test]
fn a_path_that_visibly_breaks_a_mandatory_constraint_is_unacceptable() {
    let path = || Ask::update(1).with(ero(&[node(16_002, "10.0.0.2"), label(16_004)]));
    for constraint in [metric(1, 11, 1.0), xro(&[ipv4_hop("10.0.0.2")])] {
        let mut rig = Rig::up("");
        rig.create(gold().path("16004"));
        rig.pce(A).expect_unacceptable(path().with(constraint.clone()));
        rig.expect(path().with(optional(constraint.clone())), "active");
        rig.expect(path().with(ignored(constraint)), "active");
    }
    let desired = xro(&[loose(ipv4_hop("10.0.0.2"))]);
    Rig::up("").create(gold().with(ero(&[node(16_002, "10.0.0.2")])).with(desired));
}
