//! What a lock holds beside its hops, who can lower it, and when it has done its job.

use headend::{LockMode, LspConfig, LspState, OperationError};

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\npath = '24001 16004'\n";
const CIRCUIT: &str =
    "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\npath = '24001 16004'\nlock = 'force'\n";
const PATH: &str = "24001 16004";

fn delegated(more: &str) -> Rig {
    Rig::up(&format!("{CIRCUIT}delegate = true\n{more}"))
}

#[test]
fn no_pce_takes_the_configured_binding_sid_or_gives_another_colour() {
    for (key, label) in [("15001", "15001"), ("'auto'", "6000")] {
        let mut rig =
            delegated(&format!("binding-sid = {key}\n[sr-mpls]\nbinding-range = [6000, 6009]"));
        rig.expect(Ask::update(1).tlv(removal(label)).path(PATH), "32/4");
        rig.expect(
            Ask::update(1).tlv(tlv(65505, &words(&[0, 5000 << 12])[2..])).path(PATH),
            "32/4",
        );
        rig.expect(Ask::update(1).with(policy(5, "10.0.0.4", 100, 1)).path(PATH), "19/35");
        // What the PCE adds is its own to take away.
        rig.expect(Ask::update(1).tlv(binding("5000")).path(PATH), "active");
        rig.expect(Ask::update(1).tlv(removal("5000")).path(PATH), "active");
        assert_eq!(rig.plane.forwarding(label), PATH);
    }
}

#[test]
fn the_operators_circuit_keeps_its_endpoints_route_from_every_pces_policy() {
    for color in ["", "color = 20"] {
        let mut rig = Rig::up(&format!("{CIRCUIT}{color}"));
        rig.expect(candidate("plain", 10, 100, 1).path("16009"), "up");
        rig.expect(candidate("locked", 5, 100, 1).path("16008").lock(F), "up");
        assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);

        rig.fail_path(1);
        assert_eq!(rig.plane.forwarding("10.0.0.4"), "16008");
        rig.repair_path(1);
        rig.restart();
        assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);

        rig.agent.release_lock(&"own".into(), rig.now).unwrap();
        rig.settle();
        assert_eq!(rig.plane.forwarding("10.0.0.4"), "16008");
    }
}

#[test]
fn a_pces_circuit_keeps_a_route_that_it_has_and_takes_none_from_a_lower_colour() {
    let mut rig = Rig::up("");
    let lower = rig.create(candidate("lower", 10, 100, 1).path("16009"));
    rig.expect(candidate("gold", 20, 100, 1).path(PATH).lock(F), "up");
    rig.expect(Ask::delete(lower), "removed");
    rig.expect(candidate("lower", 10, 100, 1).path("16009").lock(F), "up");
    rig.fail_path(lower + 1);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16009");
    rig.repair_path(lower + 1);
    rig.restart();
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);

    rig.pce(A).open();
    rig.create(candidate("better", 20, 200, 2).path("16007"));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16007");
}

#[test]
fn a_pces_circuit_keeps_its_prefixes_and_gains_no_other_route_by_them() {
    let mut rig = Rig::up("[[steering.rule]]\ncolor = 20\nprefixes = ['203.0.113.0/24']");
    rig.create(candidate("lower", 10, 100, 1).path("16009"));
    rig.create(candidate("gold", 20, 100, 1).path(PATH).lock(F));
    let rival = Ask::initiate("rival", "10.0.0.3").with(policy(20, "10.0.0.3", 100, 1));
    rig.create(rival.path("16003"));
    assert_eq!(["10.0.0.4", "203.0.113.0"].map(|to| rig.plane.forwarding(to)), ["16009", PATH]);
}

#[test]
fn among_the_operators_own_policies_the_lowest_colour_has_the_route() {
    let lower = "[[lsp]]\nname = 'lower'\nendpoint = '10.0.0.4'\npath = '16009'\ncolor = 10";
    let rig = Rig::up(&format!("{CIRCUIT}color = 20\n{lower}"));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16009");
}

#[test]
fn a_reload_neither_renames_nor_removes_a_circuit() {
    let mut rig = Rig::up(CIRCUIT);
    for edit in [CIRCUIT.replace("own", "new").replace("24001", "24002"), String::new()] {
        assert!(matches!(rig.reconfigure(&edit), Err(OperationError::Locked(_))));
        assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);
    }
    rig.reconfigure(OWN).unwrap();
    rig.reconfigure("").unwrap();
    assert!(!rig.has_lsp("own"));
}

#[test]
fn one_that_is_renamed_during_a_stop_stays_until_it_is_unlocked() {
    let mut rig = delegated("");
    rig.restart_with(&CIRCUIT.replace("own", "new").replace("24001", "24002"));
    rig.assert_logged("is no longer defined, and stays");
    rig.pce(A).open();
    rig.expect(Ask::update(1).path(PATH).with(lspa(&[])), "active");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);

    rig.agent.release_lock(&"own".into(), rig.now).unwrap();
    rig.settle();
    assert_eq!(
        (rig.has_lsp("own"), rig.plane.forwarding("10.0.0.4")),
        (false, "24002 16004".into())
    );
}

#[test]
fn a_gmpls_circuit_keeps_its_direction_interfaces_and_labels() {
    let mut rig = Rig::up_with("dataplane = 'host'\n[capabilities]\ngmpls = true", &with_gmpls(7));
    let ends = |source: u32, far: u32, label: Option<u32>| {
        let end = |node, interface| tlv(41, &[address(node), words(&[interface])].concat());
        let labels = label.map(|label| tlv(43, &words(&[2, label]))).unwrap_or_default();
        generalized_end_points(&[
            end("10.0.0.1", source),
            label_request(8, 150),
            labels,
            end("10.0.0.4", far),
        ])
    };
    let path = ero(&[ipv4_hop("10.0.1.2")]);
    let id = rig
        .expect(as_gmpls(named("wave"), 0, ends(1, 2, Some(7))).with(path.clone()).lock(F), "up")
        .plsp_id();
    let update = |flags, ends| as_gmpls(Ask::update(id), flags, ends).with(path.clone());
    rig.expect(update(flag::B, ends(1, 2, Some(7))), "19/35");
    for ends in [ends(9, 2, Some(7)), ends(1, 9, Some(7)), ends(1, 2, Some(9))] {
        rig.expect(update(0, ends), "19/35");
    }
    // A restriction that is left out stays.
    assert_carries(&rig.expect(update(0, ends(1, 2, None)), "up"), &ends(1, 2, Some(7)));
}

#[test]
fn a_label_of_the_srgb_is_not_shown_to_be_a_locked_adjacency() {
    let mut rig = Rig::up("[sr-mpls]\nsrgb = [16000, 23999]");
    let id = rig.create(gold().with(ero(&[adjacency(24001, 1), adjacency(24002, 2)])).lock(F));
    rig.expect(Ask::update(id).with(ero(&[adjacency(24001, 1), adjacency(16009, 2)])), "19/35");
}

#[test]
fn a_name_takes_an_lsp_over_only_after_the_redelegation_time_out() {
    let mut rig = Rig::up(&format!("[timers]\nredelegation = 60\n{TWO_PCES}"));
    rig.pce(B).open();
    rig.create(gold().path(PATH).lock(F));
    rig.pce(A).hang_up();
    let plain = || gold().path(PATH).with(lspa(&[]));
    rig.wait(59);
    rig.pce(B).expect(plain(), "23/1");
    assert_eq!((rig.delegate("gold"), rig.lsp("gold").lock), (Some(A), Some(LockMode::Force)));

    rig.wait(1);
    rig.pce(B).expect(plain(), "active");
    assert_eq!((rig.delegate("gold"), rig.lsp("gold").lock), (Some(B), None));
    rig.pce(B).expect(plain(), "23/1");
}

#[test]
fn an_ignored_object_changes_nothing() {
    let mut rig = Rig::up("");
    let id = rig.create(candidate("gold", 10, 100, 1).path(PATH).lock(F).with(bandwidth(5.0)));
    for tlvs in [vec![], vec![lock(0)]] {
        let objects = [lspa(&tlvs), bandwidth(9.0), policy(10, "10.0.0.4", 7, 1)];
        let update = Ask::update(id).path(PATH);
        rig.expect(
            objects.into_iter().fold(update, |ask, it| ask.with(ignored(optional(it)))),
            "active",
        );
        let view = rig.lsp("gold");
        assert_eq!(
            (view.lock, view.bandwidth, view.preference),
            (Some(LockMode::Force), Some(5.0), Some(100))
        );
    }
}

#[test]
fn a_pce_without_the_capability_raises_a_lock_and_never_lowers_it() {
    let mut rig = Rig::up_with("", &stateful(can::BASIC));
    let id = rig.create(gold().path(PATH).lock(F));
    assert_carries(&rig.expect(Ask::update(id).path(PATH).lock(0), "active"), &lock(F));
    assert_carries(&rig.expect(Ask::update(id).path(PATH).lock(P), "active"), &lock(F | P));
}

#[test]
fn at_the_state_time_out_all_but_the_locked_hops_goes_back_to_the_definition() {
    let dynamic = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\nlock = 'force'\n";
    for (config, path) in [(CIRCUIT, PATH), (dynamic, "24002 16004"), (OWN, "24002 16004")] {
        for is_torn_down in [true, false] {
            let mut rig = Rig::up(&format!("{config}delegate = true\nbandwidth = 5.0"));
            let update = Ask::update(1).tlv(binding("5000")).with(bandwidth(9.0)).lock(F);
            rig.expect(update.path(path), "active");
            if is_torn_down {
                rig.expect(Ask::update(1).path(""), "down");
            }
            rig.pce(A).hang_up();
            rig.wait(600);
            let view = rig.lsp("own");
            assert_eq!((view.state, view.lock), (LspState::Active, Some(LockMode::Force)));
            assert_eq!((view.bandwidth, view.binding_sids), (Some(5.0), vec![]));
            assert_eq!(rig.plane.forwarding("10.0.0.4"), path);
        }
    }
}

#[test]
fn a_teardown_ends_when_the_operator_takes_the_delegation_back() {
    for config in [CIRCUIT, OWN] {
        for by_reload in [true, false] {
            let mut rig = Rig::up(&format!("{config}delegate = true"));
            rig.expect(Ask::update(1).path(""), "down");
            match by_reload {
                true => rig.reconfigure(config).unwrap(),
                false => rig.agent.set_delegation(&"own".into(), false, rig.now).unwrap(),
            }
            rig.settle();
            assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);
        }
    }
}

fn hosts(path: &str) -> LspConfig {
    LspConfig::parse(&format!(
        "name = 'own'\nendpoint = '10.0.0.4'\npath = '{path}'\nlock = 'force'"
    ))
    .unwrap()
}

fn with_hosts_lsp() -> Rig {
    let mut rig = Rig::new("");
    rig.agent.set_lsp(&hosts(PATH)).unwrap();
    rig.settle();
    rig
}

#[test]
fn the_configuration_does_not_take_a_hosts_lsp_over() {
    let mut rig = with_hosts_lsp();
    assert!(matches!(rig.reconfigure(CIRCUIT), Err(OperationError::Refused(_))));
    rig.reconfigure("").unwrap();
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);
}

#[test]
fn a_hosts_move_that_waits_since_the_start_is_refused_when_it_is_repeated() {
    let mut rig = with_hosts_lsp();
    rig.restart_and(|agent| agent.set_lsp(&hosts("24002 16004")).unwrap());
    assert!(matches!(rig.agent.set_lsp(&hosts("24002 16004")), Err(OperationError::Locked(_))));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);
}

#[test]
fn a_host_removes_its_stored_lsp_without_setting_it_first() {
    let mut rig = with_hosts_lsp();
    rig.restart_and(|agent| agent.remove_lsp(&"own".into()).unwrap());
    assert!(!rig.has_lsp("own"));
}

#[test]
fn a_refused_install_is_tried_again_by_the_same_call_or_a_reload() {
    for by_reload in [true, false] {
        let mut rig = Rig::new("");
        for (answer, state) in [(Answer::Refuse, LspState::Down), (Answer::Done, LspState::Active)]
        {
            rig.plane.answer = answer;
            match by_reload {
                true => rig.reconfigure(CIRCUIT).unwrap(),
                false => rig.agent.set_lsp(&hosts(PATH)).unwrap(),
            }
            rig.settle();
            assert_eq!(rig.lsp("own").state, state);
        }
    }
}
