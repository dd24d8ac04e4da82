//! SR Policies: the association of RFC 9862, the choice of RFC 9256, and colour without either.

use headend::{ExplicitNull, LspState, PlspId};

use crate::prelude::*;

fn association(kind: u16, id: u16, tlvs: &[Bytes]) -> Bytes {
    object(
        40,
        1,
        &[words(&[0, u32::from(kind) << 16 | u32::from(id)]), address("10.0.0.1"), tlvs.concat()],
    )
}

fn policy_id(color: u32) -> Bytes {
    tlv(31, &[words(&[color]), address("10.0.0.4")].concat())
}

fn candidate_id(origin: u32, asn: u32, originator: u32, discriminator: u32) -> Bytes {
    tlv(57, &words(&[origin << 24, asn, 0, 0, 0, originator, discriminator]))
}

fn color(color: u32) -> Bytes {
    tlv(67, &words(&[color]))
}

fn states(heard: Vec<Heard>) -> Vec<String> {
    let mut states: Vec<_> =
        heard.iter().map(|h| format!("{} {}", h.name(), h.outcome())).collect();
    states.sort();
    states
}

#[test]
fn the_association_is_reported_back_with_its_names() {
    let tlvs = [
        policy_id(10),
        candidate_id(10, 64_500, 1, 7),
        tlv(59, &words(&[200])),
        tlv(56, b"video"),
        tlv(58, b"north"),
    ];
    let mut rig = Rig::up("");
    let report = rig.expect(named("gold").with(association(6, 1, &tlvs)).path("16004"), "active");
    assert_carries(&report, &association(6, 1, &tlvs));
    assert_eq!(classes(&report), [33, 32, 40, 7, 8]);
    assert_eq!(
        (rig.first_policy().name, rig.plane.forwarding("10.0.0.4")),
        ("video".into(), "16004".into())
    );
}

#[test]
fn each_faulty_association_gets_its_error() {
    let mut rig = Rig::up("");
    let id = rig.create(candidate("first", 10, 100, 1).path("16004"));
    let new = |association| gold().with(association).path("16004");
    let update = |association| Ask::update(id).with(association).path("16003");
    let identity = || candidate_id(10, 0, 1, 2);
    let mut leaving = policy(10, "10.0.0.4", 100, 1);
    leaving[7] = 1;
    let cases = [
        (new(association(6, 1, &[policy_id(10)])), "6/21"),
        (new(association(6, 1, &[identity()])), "6/21"),
        (gold().tlv(color(10)).path("16004"), "6/22"),
        (new(association(2, 1, &[])), "26/1"),
        (candidate("gold", 10, 100, 2).with(policy(20, "10.0.0.4", 100, 2)).path("16004"), "26/7"),
        (new(association(6, 2, &[policy_id(10), identity()])), "26/20"),
        (new(association(6, 1, &[policy_id(0), identity()])), "26/20"),
        (new(association(6, 1, &[tlv(31, &[0, 0, 0, 10]), identity()])), "26/20"),
        (update(policy(20, "10.0.0.4", 100, 1)), "26/20"),
        (update(policy(10, "10.0.0.5", 100, 1)), "26/20"),
        (update(leaving), "26/20"),
        (update(policy(10, "10.0.0.4", 100, 2)), "26/21"),
        (candidate("gold", 10, 200, 1).path("16003"), "26/21"),
        (Ask::update(id).tlv(color(20)).path("16003"), "19/32"),
    ];
    for (ask, expected) in cases {
        rig.expect(ask, expected);
    }
    assert_eq!((rig.agent.lsp_count(), rig.plane.path(id)), (1, "16004".into()));
}

#[test]
fn an_association_needs_the_capability_of_both_sides() {
    let ask = || candidate("gold", 10, 100, 1).path("16004");
    assert_eq!(
        outcomes(&Rig::up_with("", &stateful(can::BASIC)).tell(ask())),
        ["10/44", "close 1"]
    );
    Rig::up("[capabilities]\nsr-policy = false").expect(ask(), "26/1");
}

#[test]
fn ties_are_broken_in_the_order_of_rfc_9256() {
    // Preference, origin, ASN, originator and discriminator. The winner loses on all that follows.
    let cases = [
        ([101, 10, 9, 9, 1], "highest preference"),
        ([100, 30, 9, 9, 1], "protocol origin"),
        ([100, 20, 4, 9, 1], "lower originator"),
        ([100, 20, 5, 4, 1], "lower originator"),
        ([100, 20, 5, 5, 6], "higher discriminator"),
    ];
    for (winner, reason) in cases {
        let mut entrants = [("winner", winner), ("loser", [100, 20, 5, 5, 5])];
        for _ in 0..2 {
            let mut rig = Rig::up("");
            for (name, [preference, origin, asn, originator, discriminator]) in entrants {
                let identity = candidate_id(origin, asn, originator, discriminator);
                let tlvs = [policy_id(10), identity, tlv(59, &words(&[preference]))];
                rig.tell(named(name).with(association(6, 1, &tlvs)).path("16004"));
            }
            let policy = rig.first_policy();
            assert_eq!(policy.active, Some("winner".into()));
            assert!(policy.reason.contains(reason), "{}", policy.reason);
            entrants.reverse();
        }
    }
}

#[test]
fn traffic_fails_over_to_the_next_candidate_and_comes_back() {
    let mut rig =
        Rig::up("[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\ncolor = 10\npath = '16001'");
    let heard = rig.tell(candidate("best", 10, 200, 1).path("16002"));
    assert_eq!(states(heard), ["best active", "own up"]);
    rig.fail_path(2);
    assert_eq!(states(rig.heard()), ["best down", "own active"]);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16001");
    rig.repair_path(2);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16002");
    let demoted = Ask::update(2).with(policy(10, "10.0.0.4", 100, 1)).path("16002");
    assert_eq!(states(rig.tell(demoted)), ["best up", "own active"]);
}

#[test]
fn deleting_the_active_candidate_moves_traffic_before_its_path_goes() {
    let mut rig = Rig::up("");
    let id = rig.create(candidate("best", 10, 200, 1).path("16002"));
    rig.expect(candidate("next", 10, 100, 2).path("16003"), "up");
    rig.plane.holds = true;
    rig.tell(Ask::delete(id));
    rig.release_one();
    assert_eq!([rig.plane.forwarding("10.0.0.4"), rig.plane.path(id)], ["16003", "16002"]);
}

#[test]
fn with_drop_upon_invalid_a_policy_without_a_path_drops() {
    let mut rig = Rig::up(TWO_PCES);
    rig.create(candidate("best", 10, 200, 1).path("16002"));
    let report = rig.expect(candidate("next", 10, 100, 2).drop_upon_invalid().path("16003"), "up");
    assert_carries(&report, &hex("00460004 00010000"));
    rig.fail_path(2);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16002");
    rig.heard();
    rig.fail_path(1);
    assert_eq!(
        (rig.plane.forwarding("10.0.0.4"), rig.first_policy().state),
        ("drop".into(), LspState::Dropping)
    );

    let dropping = rig.heard().into_iter().find(|report| report.name() == "next").unwrap();
    assert_eq!(dropping.outcome(), "up");
    assert_carries(&dropping, &hex("00460004 01010000"));
    assert_eq!(states(rig.pce(B).open_with(&stateful(can::BASIC))), ["best down", "next down"]);

    rig.expect(Ask::update(2).tlv(tlv(70, &[0; 4])).path(""), "down");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "none");
}

#[test]
fn local_policy_can_make_every_policy_drop() {
    let mut rig = Rig::up("[policy]\ndrop-upon-invalid = true");
    let id = rig.create(gold().path("16004"));
    rig.tell(Ask::update(id).path(""));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "drop");
    rig.expect(Ask::delete(id), "removed");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "none");
}

#[test]
fn the_policy_tlvs_count_only_where_their_flag_was_agreed() {
    let tlvs = [tlv(68, &hex("05000000")), tlv(69, &hex("03000000")), tlv(70, &hex("00010000"))];
    let ask = || candidate("gold", 10, 100, 1).tlv(tlvs.concat()).path("16004");
    let mut rig = Rig::up("");
    assert_carries(&rig.expect(ask(), "active"), &tlvs.concat());
    assert_eq!(rig.plane.paths[&PlspId(1)].explicit_null, Some(ExplicitNull::BOTH));

    let no_flags = [stateful(can::BASIC), vec![tlv(35, &[0, 6]), tlv(71, &[0; 4])]].concat();
    let mut rig = Rig::up_with("", &no_flags);
    let report = rig.expect(ask(), "active");
    (68..=70).for_each(|kind| assert_lacks_tlv(&report, kind, 4));
    assert!(
        !rig.lsp("gold").drop_upon_invalid && rig.plane.paths[&PlspId(1)].explicit_null.is_none()
    );
}

#[test]
fn colour_comes_in_a_tlv_or_ciscos_object_and_goes_back_in_it() {
    let mut rig = Rig::up_with("", &stateful(can::BASIC | can::COLOR));
    assert_carries(&rig.expect(gold().tlv(color(10)).path("16002"), "active"), &color(10));
    let ask = Ask::initiate("cisco", "10.0.0.4").path("16003").with(cisco_color(10, 200));
    assert_carries(&rig.expect(ask, "active"), &cisco_color(10, 200));
    assert_eq!((rig.agent.policy_count(), rig.lsp("gold").state), (1, LspState::Up));
    rig.expect(named("torn").tlv(color(10)).path("16004").with(cisco_color(20, 100)), "19/32");
}

#[test]
fn each_pce_gets_the_colour_in_the_form_that_it_negotiated() {
    let mut rig = Rig::up(TWO_PCES);
    assert_lacks_tlv(&rig.expect(candidate("gold", 10, 100, 1).path("16004"), "active"), 67, 4);
    for (flags, has_color) in [(can::BASIC | can::COLOR, true), (can::BASIC, false)] {
        let report = only(rig.pce(B).open_with(&stateful(flags)));
        assert_eq!(
            (classes(&report), report.contains(&color(10))),
            (vec![33, 32, 7, 8], has_color)
        );
        rig.pce(B).hang_up();
    }
}

#[test]
fn the_lowest_colour_gets_the_endpoint_and_no_colour_comes_last() {
    let mut rig = Rig::up("");
    rig.create(gold().path("16000"));
    rig.create(candidate("twenty", 20, 100, 1).path("16020"));
    rig.create(candidate("ten", 10, 100, 1).path("16010"));
    rig.expect(candidate("thirty", 30, 100, 1).path("16030"), "up");
    for (id, heir) in [(3, "16020"), (2, "16030"), (4, "16000"), (1, "none")] {
        rig.expect(Ask::delete(id), "removed");
        assert_eq!(rig.plane.forwarding("10.0.0.4"), heir);
    }
    assert_eq!(rig.agent.policy_count(), 0);
}

#[test]
fn steering_rules_follow_the_configuration() {
    let mut rig = Rig::up("[steering]\nendpoints = false");
    rig.expect(candidate("gold", 10, 100, 1).path("16004"), "up");
    let rule = "[[steering.rule]]\ncolor = 10\nprefixes = ['198.51.100.0/24']";
    rig.reconfigure(&format!("[steering]\nendpoints = false\n{rule}")).unwrap();
    assert_eq!(outcomes(&rig.heard()), ["active"]);
    assert_eq!(["198.51.100.0", "10.0.0.4"].map(|to| rig.plane.forwarding(to)), ["16004", "none"]);
}

fn steering_into(color: u32) -> String {
    format!("[[steering.rule]]\ncolor = {color}\nprefixes = ['198.51.100.0/24']\n")
}

fn colored(color: u32, endpoint: &str) -> Ask {
    let ask = Ask::initiate(endpoint, endpoint).path(&(16_000 + color).to_string());
    ask.with(policy(color, endpoint, 100, 1))
}

#[test]
fn a_shared_prefix_enters_the_lowest_colour_whatever_its_endpoint_also_through_a_restart() {
    let mut rig = Rig::up(&(steering_into(10) + &steering_into(20)));
    rig.create(colored(20, "10.0.0.2"));
    rig.create(colored(10, "10.0.0.9"));
    assert_eq!(rig.plane.forwarding("198.51.100.0"), "16010");

    rig.plane.holds = true;
    rig.restart();
    while rig.release_one() {
        assert_eq!(rig.plane.forwarding("198.51.100.0"), "16010");
    }
}

#[test]
fn a_prefix_that_a_reload_moves_to_another_colour_is_never_without_a_route() {
    for (old, new) in [(10, 20), (20, 10)] {
        let mut rig = Rig::up(&steering_into(old));
        rig.create(colored(old, "10.0.0.1"));
        for host in 0..150 {
            rig.create(colored(30, &format!("10.0.1.{host}")));
        }
        rig.create(colored(new, "10.0.2.1"));

        rig.plane.holds = true;
        rig.reconfigure(&steering_into(new)).unwrap();
        while rig.release_one() {
            let mut targets = rig.plane.policies.values().flat_map(|steering| &steering.targets);
            assert!(targets.any(|target| target.prefix.prefix_len() == 24), "{old} to {new}");
        }
        assert_eq!(rig.plane.forwarding("198.51.100.0"), (16_000 + new).to_string());
    }
}

#[test]
fn two_marks_cannot_share_a_route_in_one_table() {
    let rule = |color, keys| {
        format!("[[steering.rule]]\ncolor = {color}\nfwmark = {color}\ntable = 100\n{keys}\n")
    };
    let error = headend::Config::parse(&(rule(10, "") + &rule(20, ""))).unwrap_err();
    assert!(error.to_string().contains("give each its own table"), "{error}");

    let prefixes = "prefixes = ['198.51.100.0/24']";
    let mut rig = Rig::up(&format!(
        "steering.endpoints = false\n{}{}",
        rule(10, prefixes),
        rule(20, prefixes)
    ));
    rig.create(colored(10, "10.0.0.9"));
    rig.expect(colored(20, "10.0.0.2"), "up");
}
