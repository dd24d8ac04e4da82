//! Edits of an `[[lsp]]` table, by a reload or while the daemon is stopped.

use headend::OperationError;

use crate::local::own;
use crate::prelude::*;

#[test]
fn a_pces_path_outlasts_an_edit_of_other_keys_also_across_a_restart() {
    let delegated = |keys| own(&format!("path = '16009'\ndelegate = true\n{keys}"));
    for lock in [0, F] {
        let mut rig = Rig::up(&delegated(""));
        rig.expect(Ask::update(1).path("16007").lock(lock), "active");
        rig.reconfigure(&delegated("bandwidth = 8.0")).unwrap();
        assert_eq!(rig.lsp("own").bandwidth, Some(8.0));
        rig.restart_with(&delegated("bandwidth = 9.0"));
        let lsp = rig.lsp("own");
        assert_eq!((lsp.bandwidth, lsp.blocked_modifications), (Some(9.0), 0));
        assert_eq!(rig.plane.forwarding("10.0.0.9"), "16007");
    }
}

#[test]
fn a_pces_path_gives_way_to_a_new_one_of_the_operators_or_to_the_end_of_delegation() {
    for (keys, path) in [("path = '16001'\ndelegate = true", "16001"), ("path = '16009'", "16009")]
    {
        let mut rig = Rig::up(&own("path = '16009'\ndelegate = true"));
        rig.expect(Ask::update(1).path("16007").lock(F), "active");
        assert!(matches!(rig.reconfigure(&own(keys)), Err(OperationError::Locked(_))));
        rig.expect(Ask::update(1).path("16007").lock(0), "active");
        rig.reconfigure(&own(keys)).unwrap();
        assert_eq!(rig.plane.forwarding("10.0.0.9"), path);
    }
}

#[test]
fn a_locked_path_that_was_edited_during_a_stop_waits_for_the_locks_release() {
    let locked = |path| own(&format!("path = '{path}'\nlock = 'force'"));
    let mut rig = Rig::new(&locked("16009"));
    rig.restart_with(&locked("16001"));
    rig.reconfigure(&locked("16001")).unwrap();
    assert_eq!(rig.lsp("own").blocked_modifications, 1);
    assert_eq!(rig.plane.forwarding("10.0.0.9"), "16009");

    rig.agent.release_lock(&"own".into(), rig.now).unwrap();
    rig.settle();
    assert_eq!(rig.plane.forwarding("10.0.0.9"), "16001");
    assert_eq!(rig.lsp("own").lock, Some(headend::LockMode::Force));
}

#[test]
fn a_reload_that_could_not_get_its_binding_sids_is_refused_whole() {
    let config = |a: &str, b: &str| {
        let lsp = |host, sid| {
            format!(
                "[[lsp]]\nname = '{host}'\nendpoint = '10.0.0.{host}'\npath = '1600{host}'\nbinding-sid = '{sid}'\n"
            )
        };
        format!("[sr-mpls]\nbinding-range = [5000, 5000]\n{}{}", lsp(1, a), lsp(2, b))
    };
    let mut rig = Rig::surveying(&config("auto", "5001"), 1);
    rig.survey(&[5009]);
    // A swap, one that its holder keeps, and somebody else's.
    for (a, b) in [("5001", "5000"), ("auto", "5000"), ("auto", "5009")] {
        assert!(
            matches!(rig.reconfigure(&config(a, b)), Err(OperationError::Refused(_))),
            "{a} {b}"
        );
    }
    rig.reconfigure(&config("5001", "5002")).unwrap();
    assert_eq!(
        ["5000", "5001", "5002"].map(|sid| rig.plane.forwarding(sid)),
        ["none", "16001", "16002"]
    );
}

#[test]
fn what_a_pce_gave_with_its_path_outlasts_an_edit_and_what_the_operator_takes_out_goes() {
    let mut rig = Rig::up(&own("drop-upon-invalid = true"));
    let colored = policy(10, "10.0.0.9", 100, 1);
    let update = Ask::update(1).tlv(binding("fc00:1::b")).path("fc00:2::1").with(colored);
    rig.expect(update.lock(F), "active");
    rig.reconfigure(&own("bandwidth = 8.0")).unwrap();
    rig.restart_with(&own("bandwidth = 9.0"));

    let lsp = rig.lsp("own");
    assert_eq!((lsp.bandwidth, lsp.color.map(u32::from)), (Some(9.0), Some(10)));
    assert!(!lsp.drop_upon_invalid);
    assert_eq!(["10.0.0.9", "fc00:1::b"].map(|to| rig.plane.forwarding(to)), ["fc00:2::1"; 2]);
}

#[test]
fn no_edit_takes_a_locked_path_away() {
    let mut rig = Rig::up(&own("lock = 'force'"));
    rig.expect(Ask::update(1).path("16009"), "active");
    let locked = own("lock = 'force'");
    for edited in [locked.replace("0.9", "0.8"), locked + "setup-type = 'srv6'"] {
        assert!(matches!(rig.reconfigure(&edited), Err(OperationError::Locked(_))), "{edited}");
        rig.restart_with(&edited);
        assert_eq!(rig.plane.forwarding("10.0.0.9"), "16009");
    }
}

#[test]
fn a_new_exclusion_reaches_the_pce_while_its_path_goes_on_forwarding() {
    let mut rig = Rig::up(&own(""));
    let through = || Ask::update(1).with(ero(&[node(16_002, "10.0.0.2")]));
    rig.expect(through(), "active");
    assert!(matches!(rig.reconfigure(&own("strict = true")), Err(OperationError::Refused(_))));

    rig.reconfigure(&own("exclude = ['node:10.0.0.2']")).unwrap();
    let report = only(rig.heard());
    assert_eq!(report.outcome(), "active");
    assert_carries(&report, &hex("01080a00 00022001"));
    rig.expect(Ask::update(1).path("16003"), "active");
    rig.pce(A).expect_unacceptable(through());
}

#[test]
fn a_lock_that_was_taken_out_during_a_stop_lets_the_new_path_through() {
    let mut rig = Rig::new(&own("path = '16009'\nlock = 'force'"));
    rig.restart_with(&own("path = '16001'"));
    assert_eq!((rig.plane.forwarding("10.0.0.9"), rig.lsp("own").lock), ("16001".into(), None));
}

#[test]
fn a_discriminator_passes_to_another_name_and_a_swap_is_refused() {
    let candidate = |name: &str, discriminator| {
        own(&format!("path = '16009'\ncolor = 10\ndiscriminator = {discriminator}"))
            .replace("own", name)
    };
    let mut rig = Rig::new(&(candidate("a", 1) + &candidate("b", 2)));
    let swapped = candidate("a", 2) + &candidate("b", 1);
    assert!(matches!(rig.reconfigure(&swapped), Err(OperationError::Refused(_))));
    rig.reconfigure(&(candidate("a", 2) + &candidate("b", 3))).unwrap();
    let discriminators = |rig: &Rig| {
        let policy = rig.agent.policy(rig.agent.next_policy(None).unwrap()).unwrap();
        policy.candidates.iter().filter_map(|path| path.discriminator).collect::<Vec<_>>()
    };
    assert_eq!(discriminators(&rig), [3, 2]);

    rig.restart_with(&candidate("c", 2));
    assert_eq!((rig.has_lsp("c"), discriminators(&rig)), (true, vec![2]));
}

#[test]
fn a_locked_path_under_a_new_bound_can_be_restored_unlocked_and_moved() {
    let mut rig = Rig::up(&own(""));
    rig.expect(Ask::update(1).path("16 17 18").lock(F), "active");
    rig.reconfigure(&own("metrics = [{ type = 'sid-depth', bound = 2.0 }]")).unwrap();
    rig.expect(Ask::update(1).path(""), "down");
    rig.expect(Ask::update(1).path("16 17 18").lock(0), "active");
    rig.pce(A).expect_unacceptable(Ask::update(1).path("16 17 19"));
    rig.expect(Ask::update(1).path("16 19"), "active");
}

#[test]
fn a_pces_binding_sid_stays_with_its_policy_when_a_candidate_changes_colour() {
    let config =
        |color| own(&format!("color = {color}")) + &own("color = 10").replace("own", "other");
    let mut rig = Rig::up(&config(10));
    for id in [1, 2] {
        rig.tell(Ask::update(id).tlv(binding("5000")).path(&format!("1600{id}")));
    }
    rig.reconfigure(&config(20)).unwrap();
    assert_eq!(rig.lsp("own").color.map(u32::from), Some(20));
    assert_eq!(rig.plane.forwarding("5000"), "16002");
}

#[test]
fn a_reload_takes_its_tables_a_few_at_a_time_and_changes_nothing_before_all_have_passed() {
    let table = |number, label| {
        format!("[[lsp]]\nname = '{number}'\nendpoint = '10.0.0.4'\npath = [{label}]\n")
    };
    let tables = |label| (0..1000).map(|number| table(number, label)).collect::<String>();
    let mut rig = Rig::new(&tables(16_001));
    let config = headend::Config::parse(&(tables(16_002) + PCE_A)).unwrap();
    let mut reload = rig.agent.begin_reload(config).unwrap();
    let mut steps_until = |rig: &mut Rig, wanted| {
        let step = || {
            rig.settle();
            rig.agent.continue_reload(&mut reload, rig.now).unwrap()
        };
        std::iter::repeat_with(step).take_while(|progress| *progress != wanted).count()
    };
    assert!(steps_until(&mut rig, headend::agent::Progress::Adopted) >= 10);
    assert_eq!(rig.lsp("0").route.to_string(), "16001");
    assert!(steps_until(&mut rig, headend::agent::Progress::Over) >= 10);
    assert_eq!(["0", "999"].map(|name| rig.lsp(name).route.to_string()), ["16002"; 2]);
}
