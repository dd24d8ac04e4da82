//! A binding SID never captures a SID that means something else on this node.

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '2001:db8::4'\n";

fn binding_to(value: &str) -> Ask {
    let path = if value.contains(':') { "fc00:9::1" } else { "16009" };
    Ask::initiate("other", "10.0.0.9").tlv(binding(value)).path(path)
}

#[test]
fn a_first_sid_in_use_is_not_bound() {
    for lock in ["lock = 'force'", ""] {
        for path in ["fc00:2::1 fc00:3::6", "24005 16003"] {
            let mut rig = Rig::up(&format!("{OWN}path = '{path}'\n{lock}"));
            rig.expect(binding_to(path.split(' ').next().unwrap()), "32/2");
            rig.assert_logged("the path of \"own\"");
            assert_eq!(rig.plane.path(1), path);
        }
    }
}

#[test]
fn nor_is_it_while_its_path_is_down_torn_down_or_being_installed() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("fc00:2::1 fc00:3::6").lock(F));
    rig.fail_path(id);
    rig.expect(binding_to("fc00:2::1"), "32/2");
    rig.expect(Ask { setup_type: 3, ..Ask::update(id) }.path(""), "down");
    rig.expect(binding_to("fc00:2::1"), "32/2");

    rig.plane.holds = true;
    rig.tell(Ask::initiate("silver", "10.0.0.5").path("fc00:5::1").lock(F));
    assert!(rig.tell(binding_to("fc00:5::1")).is_empty());
    rig.release();
    assert!(outcomes(&rig.heard()).contains(&"32/2".into()));
}

#[test]
fn the_operators_locked_path_keeps_a_first_label_that_has_yet_to_resolve() {
    let mut rig = Rig::new("");
    rig.plane.answer = Answer::Down;
    rig.reconfigure(&format!("{OWN}path = '24001 16003'\nlock = 'force'")).unwrap();
    rig.pce(A).open();
    rig.expect(binding_to("24001"), "32/2");
}

#[test]
fn a_locked_srv6_path_keeps_its_later_sids_and_its_own_lsp_takes_none_of_them() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("fc00:1::1 fc00:3::6").lock(F));
    rig.expect(binding_to("fc00:3::6"), "32/2");
    rig.expect(Ask::update(id).tlv(binding("fc00:1::1")).path("fc00:1::1 fc00:3::6"), "32/2");
}

#[test]
fn a_configured_label_is_not_bound_or_allocated() {
    let mut rig = Rig::up(
        "[sr-mpls]\nbinding-range = [24005, 24008]
         [[sr-mpls.first-hop]]\nlabel = 24005\nvia = '10.0.1.2'
         [[sr-mpls.nai]]\nnai = '10.0.1.1-10.0.1.2'\nlabel = 24006",
    );
    rig.agent.set_first_hop(headend::Label::new(24007).unwrap(), true);
    for label in ["24005", "24006", "24007"] {
        rig.expect(binding_to(label), "32/2");
    }
    assert_carries(&rig.expect(gold().tlv(any_label()).path("16004"), "active"), &binding("24008"));
}

#[test]
fn a_first_hop_that_is_configured_later_comes_before_a_pces_binding_sid() {
    let mut rig = Rig::up("");
    rig.create(binding_to("24005"));
    let first_hop = "[[sr-mpls.first-hop]]\nlabel = 24005\nvia = '10.0.1.2'";
    rig.reconfigure(&format!("{OWN}path = '24005 16003'\n{first_hop}")).unwrap();
    assert_eq!(rig.plane.path(2), "24005 16003");
}

#[test]
fn an_address_that_we_depend_on_is_not_bound() {
    let pces = format!("{PCE_A}[[pce]]\naddress = '2001:db8::100'\n");
    let config = format!("addresses = ['2001:db8::1']\n{OWN}path = 'fc00:2::1'\n{pces}");
    let mut rig = Rig::up(&config);
    for address in ["2001:db8::100", "2001:db8::1", "2001:db8::4"] {
        rig.expect(binding_to(address), "32/2");
    }

    // Nor does an address come to be one that is bound.
    rig.create(binding_to("2001:db8::b"));
    rig.expect(Ask::initiate("gold", "2001:db8::b").path("fc00:9::1"), "24/1");
    let refusal = rig.reconfigure(&config.replace("db8::100", "db8::b")).unwrap_err();
    assert!(refusal.to_string().contains("binding SID of \"other\""), "{refusal}");
}

#[test]
fn the_configuration_does_not_bind_a_locked_paths_first_sid_either() {
    let mut rig = Rig::up("");
    rig.create(gold().path("fc00:2::1 fc00:3::6").lock(F));
    let own = format!("{OWN}path = 'fc00:9::1'\nbinding-sid = 'fc00:2::1'");
    assert!(rig.reconfigure(&own).unwrap_err().to_string().contains("the path of \"gold\""));
}

#[test]
fn a_path_that_waits_for_a_binding_sid_gets_it() {
    let mut rig = Rig::up("");
    rig.plane.answer = Answer::Down;
    let outer = rig.expect(gold().path("5000 16004").lock(F), "down").plsp_id();
    rig.plane.answer = Answer::Done;
    rig.create(binding_to("5000"));
    assert_eq!(rig.plane.path(outer), "16009 16004");
}

#[test]
fn a_binding_sid_that_cannot_be_had_refuses_its_whole_message() {
    let first = |value: &str| {
        let path = if value.contains(':') { "fc00:9::1" } else { "16009" };
        Ask::initiate("first", "10.0.0.1").tlv(binding(value)).path(path)
    };
    let any = |name| Ask::initiate(name, "10.0.0.7").tlv(any_label()).path("16007");
    let cases = [
        (first("5001"), binding_to("5000"), "32/2"),
        (first("5001"), binding_to("5001"), "32/2"),
        (first("5001"), binding_to("777"), "32/2"),
        (first("fc00:b::1"), binding_to("fc00:b::2"), "32/2"),
        (any("first"), any("other"), "32/3"),
    ];
    for (first, second, error) in cases {
        let mut rig = Rig::up("[sr-mpls]\nbinding-range = [6000, 6000]");
        rig.survey(&[777]);
        rig.plane.foreign.push("fc00:b::2".parse().unwrap());
        rig.create(gold().tlv(binding("5000")).path("16004"));
        let heard = rig.send(&message(PCINITIATE, &[first.objects(8), second.objects(9)]));
        assert_eq!(outcomes(&heard), [error, error]);
        assert!(!rig.has_lsp("first") && !rig.has_lsp("other"));
    }
}

#[test]
fn one_message_can_pass_a_binding_sid_on() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().tlv(binding("5000")).path("16004"));
    let requests = [Ask::delete(id).objects(8), binding_to("5000").objects(9)];
    let mut heard = outcomes(&rig.send(&message(PCINITIATE, &requests)));
    heard.sort();
    assert_eq!(heard, ["active", "removed"]);
}
