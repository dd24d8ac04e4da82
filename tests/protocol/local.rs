//! LSPs of the head end's own, with a given path or a delegated one.

use headend::{LspConfig, LspState, OperationError};

use crate::prelude::*;

pub fn own(keys: &str) -> String {
    format!("[[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\n{keys}\n")
}

#[test]
fn an_explicit_lsp_forwards_without_a_pce_and_is_only_reported() {
    let mut rig = Rig::new(&own("path = '16002 16009'"));
    assert_eq!(rig.plane.forwarding("10.0.0.9"), "16002 16009");
    // Active, A and S, without C or D.
    assert_carries(&only(rig.pce(A).open()), &hex("0000102a 00110003 6f776e00"));
    rig.expect(Ask::update(1).path("16001"), "19/1");
}

#[test]
fn a_dynamic_lsp_is_delegated_with_its_constraints() {
    let mut rig = Rig::new(&own("objective = 'min-load'\nbandwidth = 1e6
         exclude-any = 1\ninclude-any = 2\ninclude-all = 4
         setup-priority = 3\nholding-priority = 2\nlocal-protection = true
         metrics = [{ type = 'te' }, { type = 'delay', bound = 500.0 }]
         include = ['10.0.0.2']\nexclude = ['node:10.0.0.3', '~srlg:9']"));
    let report = only(rig.pce(A).open());
    assert_eq!((report.outcome(), report.is_delegated()), ("down".into(), true));
    let expected = hex("07120004
                        15120008 00020000
                        09120014 00000001 00000002 00000004 03020100
                        05120008 49742400
                        0612000c 00000002 00000000
                        0612000c 0000010c 43fa0000
                        0a12000c 01080a00 00022000
                        11120018 00000000 01080a00 00032001 a2080000 00090002");
    assert!(report.bytes.ends_with(&expected), "{:02x?}", report.bytes);
    rig.expect(Ask::update(1).path("16009"), "active");
    rig.pce(A).expect_unacceptable(Ask::update(1).with(ero(&[node(16_003, "10.0.0.3")])));
}

#[test]
fn a_reload_changes_only_what_changed() {
    let mut rig = Rig::up(&own("path = '16009'"));
    let orders = rig.plane.log.len();
    rig.reconfigure(&own("path = '16009'")).unwrap();
    assert_eq!((rig.heard().len(), rig.plane.log.len()), (0, orders));
    rig.reconfigure(&own("path = '16001'")).unwrap();
    let report = only(rig.heard());
    assert_eq!((report.plsp_id(), report.path()), (1, "16001".into()));
    rig.reconfigure("").unwrap();
    assert_eq!(outcomes(&rig.heard()), ["removed"]);
    assert_eq!(rig.plane.forwarding("10.0.0.9"), "none");
}

#[test]
fn a_dynamic_lsp_keeps_its_path_when_its_constraints_change() {
    let mut rig = Rig::up(&own(""));
    rig.expect(Ask::update(1).path("16009"), "active");
    rig.reconfigure(&own("bandwidth = 8.0")).unwrap();
    let report = only(rig.heard());
    assert_eq!(report.path(), "16009");
    assert_carries(&report, &bandwidth(8.0));
}

#[test]
fn a_definition_that_the_data_plane_refuses_is_never_reported_up() {
    let mut rig = Rig::up(&own("path = '16009'"));
    rig.plane.answer = Answer::Refuse;
    rig.reconfigure(&own("path = '16001'")).unwrap();
    // This can only be news of the old path.
    rig.repair_path(1);
    assert_eq!(outcomes(&rig.heard()), ["down"]);
    assert_eq!(
        (rig.lsp("own").reason.unwrap(), rig.plane.forwarding("10.0.0.9")),
        ("no room".into(), "none".into())
    );
}

#[test]
fn a_program_adds_and_removes_lsps_but_not_a_pces() {
    let mut rig = Rig::up("");
    rig.create(gold().path("16004"));
    let lsp = |name| {
        LspConfig::parse(&format!("name = '{name}'\nendpoint = '10.0.0.9'\npath = '16'")).unwrap()
    };
    assert!(matches!(rig.agent.set_lsp(&lsp("gold")), Err(OperationError::Refused(_))));
    assert!(matches!(rig.agent.remove_lsp(&"gold".into()), Err(OperationError::Refused(_))));
    rig.agent.set_lsp(&lsp("own")).unwrap();
    rig.reconfigure("").unwrap();
    assert_eq!(rig.lsp("own").state, LspState::Active);
    rig.agent.remove_lsp(&"own".into()).unwrap();
    assert_eq!(outcomes(&rig.heard()), ["active", "removed"]);
}

#[test]
fn an_lsp_that_changes_colour_enters_its_new_policy_before_it_leaves_the_old() {
    for (old, new) in [(10, 20), (20, 10)] {
        let colored = |color| own(&format!("path = '16009'\ncolor = {color}"));
        let mut rig = Rig::new(&colored(old));
        rig.plane.holds = true;
        rig.reconfigure(&colored(new)).unwrap();
        while rig.release_one() {
            assert!(rig.plane.policies.values().any(|steering| !steering.targets.is_empty()));
        }
        assert_eq!((rig.agent.policy_count(), rig.lsp("own").state), (1, LspState::Active));
    }
}

#[test]
fn explain_refuses_the_segment_lists_that_an_update_would() {
    let rig = Rig::new(&own("path = '16009'"));
    let accepts =
        |path: &str| rig.agent.explain(&"own".into(), &path.parse().unwrap()).unwrap().accepted;
    let lists = |count| vec!["16003"; count].join("|");
    assert_eq!([&lists(16), &lists(17), "16003 *0"].map(accepts), [true, false, false]);
}
