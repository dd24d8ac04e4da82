//! Roundabout ways to move or lose a circuit: in steps that each look harmless, by way of other
//! LSPs, or while an install is in flight.

use headend::lsp::{Anchor, Exit};
use headend::policy::Feedback;
use headend::{Label, LspState, PlspId, Sid};

use crate::prelude::*;

const OWN: &str = "[[lsp]]\nname = 'own'\nendpoint = '10.0.0.4'\n";
const PATH: &str = "24001 16004";

fn circuit(more: &str) -> String {
    format!("{OWN}path = '{PATH}'\nlock = 'force'\ndelegate = true\n{more}")
}

fn other() -> Ask {
    Ask::initiate("other", "10.0.0.9")
}

#[test]
fn the_state_time_out_keeps_a_circuits_renewed_sids() {
    let path = "24001@10.0.1.1-10.0.1.2 24002@10.0.2.1-10.0.2.2";
    let mut rig = Rig::up(&circuit("").replace(PATH, path));
    rig.expect(Ask::update(1).with(ero(&[adjacency(24001, 1), adjacency(25002, 2)])), "active");
    let installed = rig.plane.forwarding("10.0.0.4");
    rig.pce(A).hang_up();
    rig.wait(600);
    assert_eq!(rig.lsp("own").state, LspState::Active);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), installed);
}

#[test]
fn a_locked_adjacency_that_has_yet_to_forward_is_not_bound() {
    let mut rig = Rig::up("");
    rig.plane.answer = Answer::Down;
    rig.expect(gold().with(ero(&[adjacency(24001, 1), label(16004)])).lock(F), "down");
    rig.plane.answer = Answer::Done;
    rig.tell(other().tlv(binding("24001")).path("16009"));
    assert_eq!(rig.plane.path(1), "24001@10.0.1.1-10.0.1.2 16004", "{:?}", rig.lsp("gold").state);
}

#[test]
fn an_own_locked_adjacency_is_not_expanded_by_an_earlier_binding() {
    let mut rig = Rig::up("");
    rig.create(other().tlv(binding("24001")).path("16009"));
    let path = "24001@10.0.1.1-10.0.1.2 16004";
    rig.reconfigure(&circuit("").replace(PATH, path)).unwrap();
    assert_eq!(rig.plane.path(2), path);
}

#[test]
fn a_first_path_brings_no_colour_to_a_circuit() {
    let mut rig =
        Rig::up(&format!("{OWN}lock = 'force'\n[[steering.rule]]\nprefixes = ['203.0.113.0/24']"));
    let heard = rig.tell(Ask::update(1).with(policy(5, "10.0.0.4", 100, 1)).path(PATH));
    rig.tell(Ask::update(1).path(PATH));
    rig.tell(candidate("better", 5, 200, 2).path("16009"));
    let taken = ["10.0.0.4", "203.0.113.0"].map(|to| rig.plane.forwarding(to));
    assert_eq!(taken, [PATH, PATH], "{:?}", outcomes(&heard));
}

#[test]
fn an_allocated_binding_sid_is_not_withdrawn_in_two_steps() {
    let mut rig =
        Rig::up(&circuit("binding-sid = 'auto'\n[sr-mpls]\nbinding-range = [6000, 6009]"));
    let update = || Ask::update(1).path(PATH).tlv(removal("6000"));
    rig.tell(update().tlv(binding("5000")).tlv(binding("6000")));
    rig.tell(update());
    rig.tell(other().tlv(binding("6000")).path("16009"));
    assert_eq!(rig.plane.forwarding("6000"), PATH);
}

#[test]
fn a_binding_sid_is_held_while_an_edit_waits() {
    let mut rig = Rig::up(&circuit("binding-sid = 15001"));
    rig.restart_with(&circuit("binding-sid = 15002").replace("24001", "24002"));
    rig.pce(A).open();
    rig.tell(Ask::update(1).path(PATH).tlv(removal("15001")));
    rig.tell(other().tlv(binding("15001")).path("16009"));
    assert_eq!(rig.plane.forwarding("15001"), PATH);
}

#[test]
fn a_pce_does_not_change_a_circuits_configured_explicit_null() {
    let mut rig = Rig::up(&circuit("explicit-null = 'ipv6'"));
    let before = rig.plane.paths[&PlspId(1)].explicit_null;
    rig.tell(Ask::update(1).path(PATH).tlv(tlv(69, &[4, 0, 0, 0])));
    assert_eq!(rig.plane.paths[&PlspId(1)].explicit_null, before);
}

#[test]
fn a_pces_circuit_keeps_one_prefix_although_it_lacks_another() {
    let mut rig = Rig::up(
        "[[steering.rule]]\ncolor = 20\nprefixes = ['203.0.113.0/24', '198.51.100.0/24']
         [[steering.rule]]\ncolor = 10\nprefixes = ['198.51.100.0/24']",
    );
    rig.create(candidate("lower", 10, 100, 1).path("16009"));
    rig.create(candidate("gold", 20, 100, 1).path(PATH).lock(F));
    assert_eq!(rig.plane.forwarding("203.0.113.0"), PATH);
    let rival = Ask::initiate("rival", "10.0.0.3").with(policy(20, "10.0.0.3", 100, 1));
    rig.create(rival.path("16003"));
    for _ in 0..2 {
        let taken = ["203.0.113.0", "198.51.100.0"].map(|to| rig.plane.forwarding(to));
        assert_eq!(taken, [PATH, "16009"]);
        rig.restart();
    }
}

#[test]
fn a_second_circuit_keeps_the_route_while_the_first_is_torn_down() {
    let mut rig = Rig::up("");
    let first = rig.create(candidate("first", 40, 100, 1).path("16002").lock(F));
    rig.expect(Ask::update(first).path(""), "down");
    rig.create(candidate("gold", 30, 100, 1).path(PATH).lock(F));
    rig.tell(candidate("plain", 10, 100, 1).path("16009"));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);
    rig.expect(Ask::update(first).path("16002"), "active");
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "16002");
}

#[test]
fn a_pce_takes_no_route_from_a_circuit_by_locking_an_own_lsp() {
    let mut rig = Rig::up(&format!("{OWN}path = '16009'\ncolor = 30\ndelegate = true"));
    rig.create(candidate("gold", 20, 100, 1).path(PATH).lock(F));
    rig.tell(Ask::update(1).path("16008").lock(F));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);
}

#[test]
fn a_teardown_ends_at_a_revoke_after_an_edit() {
    let own = format!("{OWN}path = '{PATH}'\ndelegate = true\n");
    let mut rig = Rig::up(&own);
    rig.expect(Ask::update(1).path(""), "down");
    rig.reconfigure(&format!("{own}lock = 'force'")).unwrap();
    rig.agent.set_delegation(&"own".into(), false, rig.now).unwrap();
    rig.wait(3600);
    rig.restart();
    rig.wait(3600);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH);
}

#[test]
fn a_reload_does_not_change_a_circuits_endpoint() {
    let mut rig = Rig::up(&circuit(""));
    let outcome = rig.reconfigure(&circuit("").replace("10.0.0.4", "10.0.0.5"));
    assert_eq!(rig.plane.forwarding("10.0.0.4"), PATH, "{outcome:?}");
}

fn anchor(label: u32, link: u8) -> Anchor {
    let interface = format!("link{link}").as_str().into();
    let exits = [Exit { interface, neighbor: None, labels: [].into() }].into();
    Anchor { sid: Sid::Mpls(Label::new(label).unwrap()), exits }
}

fn lists(ask: Ask, first: Bytes, second: Bytes) -> Ask {
    ask.with(path_attrib(1, 1)).with(ero(&[first])).with(path_attrib(2, 1)).with(ero(&[second]))
}

#[test]
fn one_sid_on_two_lists_does_not_rewrite_their_links() {
    let mut rig = Rig::up("");
    let id = rig.create(lists(gold(), adjacency(24002, 2), label(24001)).lock(F));
    let anchors = [anchor(24002, 2), anchor(24001, 1)];
    anchors.iter().for_each(|it| rig.feed_back(Feedback::Anchored(PlspId(id), it.clone())));
    rig.tell(lists(Ask::update(id), adjacency(24001, 2), label(24001)));
    rig.tell(lists(Ask::update(id), adjacency(24002, 2), label(24001)));
    assert_eq!(rig.plane.paths[&PlspId(id)].anchors, anchors);
}

#[test]
fn an_srv6_behaviour_does_not_drop_the_anchor() {
    let mut rig = Rig::up("");
    let id = rig.create(gold().path("fc00:2::1").lock(F));
    let before = rig.plane.paths[&PlspId(id)].anchors.len();
    let described = subobject(40, &[hex("0002 0000 0001"), address("fc00:2::1")]);
    rig.expect(Ask { setup_type: 3, ..Ask::update(id) }.with(ero(&[described])), "active");
    assert_eq!(rig.plane.paths[&PlspId(id)].anchors.len(), before);
}

#[test]
fn a_list_that_recovers_during_a_reinstall_is_reported() {
    let mut rig = Rig::up("");
    let id = PlspId(rig.create(lists(gold(), label(24001), label(24002))));
    rig.feed_back(Feedback::ListsDown(id, vec![(1, "no first hop".into())]));
    assert_eq!(rig.heard().len(), 1);
    rig.plane.holds = true;
    rig.reconfigure("[sr-mpls]\nbinding-range = [6000, 6009]").unwrap();
    rig.feed_back(Feedback::ListsDown(id, vec![]));
    rig.release();
    assert_eq!(rig.heard().len(), 1);
}

#[test]
fn one_update_passes_a_binding_sid_on_or_changes_nothing() {
    let mut rig = Rig::up("");
    let from = rig.create(gold().tlv(binding("5000")).path("16004"));
    let to = rig.create(other().path("16009"));
    let requests = [
        Ask::update(from).tlv(removal("5000")).path("16004").objects(8),
        Ask::update(to).tlv(binding("5000")).path("16009").objects(9),
    ];
    let heard = outcomes(&rig.send(&message(PCUPD, &requests)));
    assert_eq!(rig.plane.forwarding("5000"), "16009", "{heard:?}");
}

#[test]
fn a_first_sid_in_use_refuses_the_whole_message() {
    let mut rig = Rig::up(&circuit(""));
    let to = rig.create(other().path("16009"));
    let requests = [
        Ask::update(1).path(PATH).with(bandwidth(9.0)).objects(8),
        Ask::update(to).tlv(binding("24001")).path("16009").objects(9),
    ];
    let heard = outcomes(&rig.send(&message(PCUPD, &requests)));
    assert_eq!(rig.lsp("own").bandwidth, None, "{heard:?}");
}

#[test]
fn a_locked_path_and_the_binding_sid_it_waits_for_can_come_back_to_back() {
    let mut rig = Rig::up("[sr-mpls]\nbinding-range = [6000, 6009]");
    rig.plane.answer = Answer::Down;
    let requests = [
        gold().path("6000 16004").lock(F).objects(8),
        other().tlv(binding("6000")).path("16009").objects(9),
    ];
    let heard = outcomes(&rig.send(&message(PCINITIATE, &requests)));
    assert!(rig.has_lsp("other"), "{heard:?}");
}

#[test]
fn an_own_endpoint_is_no_pces_binding_sid() {
    let mut rig = Rig::up("");
    rig.create(other().tlv(binding("2001:db8::4")).path("fc00:9::1"));
    let own = circuit("").replace("10.0.0.4", "2001:db8::4").replace(PATH, "fc00:2::1");
    assert!(rig.reconfigure(&own).unwrap_err().to_string().contains("binding SID of \"other\""));
    assert_eq!(rig.plane.forwarding("2001:db8::4"), "fc00:9::1");
}

#[test]
fn the_state_time_out_brings_a_configured_lock_back() {
    let mut rig = Rig::up(&circuit(""));
    rig.agent.release_lock(&"own".into(), rig.now).unwrap();
    rig.settle();
    rig.restart();
    assert_eq!(rig.lsp("own").lock, None);
    rig.wait(600);
    assert!(rig.lsp("own").lock.is_some());
}
