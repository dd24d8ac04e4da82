//! Verdicts, waits, commands and restoration, with the test in the prober's place.

use std::time::Duration;

use headend::policy::{Feedback, Verdict};
use headend::{EventKind, LivenessMode, LivenessState, LspState, OperationError, SwitchCommand};

use crate::prelude::*;

const END: &str = "10.0.0.4";
const WORKING: &str = "16002 16004";
const PROTECTING: &str = "16003 16004";
const RESTORING: &str = "16009 16004";

fn candidate(name: &str, preference: u32, more: &str) -> String {
    format!(
        "[[lsp]]\nname = '{name}'\nendpoint = '{END}'\ncolor = 10\npreference = {preference}\n{more}\n"
    )
}

fn circuit(wait: &str) -> String {
    format!("[liveness]\nmode = 'loopback'\nwait-to-restore = '{wait}'\n")
        + &candidate("working", 200, &format!("path = '{WORKING}'\nlock = 'force'"))
        + &candidate("protecting", 100, &format!("path = '{PROTECTING}'\nlock = 'force'"))
}

impl Rig {
    fn probed(&mut self, name: &str, verdict: Verdict) {
        self.feed_back(Feedback::Probed(self.lsp(name).plsp_id, verdict));
    }

    fn alive(&mut self, name: &str) {
        self.probed(name, Verdict::Alive);
    }

    fn lose(&mut self, name: &str) {
        self.probed(name, Verdict::Failed("3 probes lost".into()));
    }

    fn protected(config: &str) -> Self {
        let mut rig = Rig::new(config);
        assert_eq!(rig.carries(), "none");
        ["working", "protecting"].into_iter().for_each(|name| rig.alive(name));
        rig.pce(A).open();
        assert_eq!(rig.carries(), WORKING);
        rig
    }

    fn carries(&self) -> String {
        self.plane.forwarding(END)
    }

    fn switch(&mut self, name: &str, command: SwitchCommand) -> Result<(), OperationError> {
        self.agent.switch(&name.into(), command, self.now).map(|()| self.settle())
    }

    fn clear(&mut self) {
        self.agent.clear_switch(&"working".into(), self.now).unwrap();
        self.settle();
    }
}

#[test]
fn a_failure_moves_the_traffic_is_reported_and_reverts_after_the_wait() {
    let mut rig = Rig::protected(&circuit("300"));
    rig.lose("working");
    assert_eq!(rig.carries(), PROTECTING);
    let reports = rig.heard();
    assert_eq!(outcomes(&reports), ["down", "active"]);
    assert_eq!((reports[0].path().as_str(), reports[0].lsp_error()), (WORKING, Some(1)));
    assert_eq!(rig.lsp("working").reason.as_deref(), Some("3 probes lost"));
    rig.assert_logged("from \"working\": 3 probes lost");

    rig.alive("working");
    assert_eq!(only(rig.heard()).outcome(), "up");
    assert_eq!(rig.lsp("working").reason.as_deref(), Some("it waits to restore"));
    rig.wait(299);
    assert_eq!(rig.carries(), PROTECTING);
    rig.wait(1);
    assert_eq!((rig.carries().as_str(), rig.first_policy().switchovers), (WORKING, 2));
    assert_eq!(rig.lsp("working").history.last().unwrap().event, EventKind::Switchover);
}

#[test]
fn a_flapping_path_drags_no_traffic_back_whether_its_probes_or_its_link_fail() {
    let mut rig = Rig::protected(&circuit("60"));
    let id = rig.lsp("working").plsp_id.0;
    for round in 0..6 {
        if round % 2 == 0 {
            rig.fail_path(id);
            rig.repair_path(id);
            assert_eq!(rig.lsp("working").state, LspState::GoingUp);
        } else {
            rig.lose("working");
        }
        rig.alive("working");
        rig.wait(59);
        assert_eq!((rig.carries().as_str(), rig.first_policy().switchovers), (PROTECTING, 1));
    }
    // A path that waits is better than none, and then keeps the traffic.
    rig.lose("protecting");
    rig.alive("protecting");
    assert_eq!(rig.carries(), WORKING);
}

#[test]
fn a_policy_that_is_not_revertive_stays_until_it_is_cleared() {
    let mut rig = Rig::protected(&circuit("infinite"));
    rig.lose("working");
    rig.alive("working");
    rig.wait(86_400);
    assert_eq!(rig.carries(), PROTECTING);
    rig.clear();
    assert_eq!(rig.carries(), WORKING);
}

#[test]
fn commands_rank_as_in_rfc_6378() {
    use SwitchCommand::{Forced, Lockout, Manual};
    let mut rig = Rig::protected(&circuit("0"));
    rig.switch("protecting", Manual).unwrap();
    assert_eq!(rig.carries(), PROTECTING);
    rig.lose("protecting");
    rig.assert_logged("its failure ends the manual switch");
    assert!(rig.switch("protecting", Manual).is_err());
    rig.alive("protecting");
    assert_eq!(rig.carries(), WORKING);

    rig.switch("protecting", Forced).unwrap();
    rig.lose("protecting");
    assert_eq!(
        (rig.carries().as_str(), rig.lsp("protecting").state),
        (PROTECTING, LspState::Active)
    );
    assert!(rig.switch("working", Manual).is_err());

    rig.switch("protecting", Lockout).unwrap();
    rig.alive("protecting");
    assert!(rig.switch("protecting", Forced).is_err());
    rig.lose("working");
    assert_eq!(rig.carries(), "none");
    rig.clear();
    assert_eq!(rig.carries(), PROTECTING);
    assert!(rig.switch("nobody", Manual).is_err());
}

#[test]
fn commands_need_no_probes() {
    let mut rig = Rig::up(&circuit("0").replace("loopback", "off"));
    rig.switch("working", SwitchCommand::Lockout).unwrap();
    rig.restart();
    assert_eq!(rig.carries(), PROTECTING);
    rig.clear();
    assert_eq!((rig.carries().as_str(), rig.first_policy().switchovers), (WORKING, 1));
}

#[test]
fn after_a_restart_traffic_stays_until_probes_have_spoken_and_a_wait_is_still_owed() {
    let mut rig = Rig::protected(&circuit("300"));
    rig.lose("working");
    rig.plane.log.clear();
    rig.restart();
    rig.alive("working");
    assert!(rig.plane.log.iter().all(|order| matches!(order, headend::Order::Install(_))));
    // The other's never do.
    rig.wait(299);
    assert_eq!((rig.carries().as_str(), rig.agent.has_started()), (PROTECTING, true));
    rig.wait(1);
    assert_eq!(rig.carries(), WORKING);
}

#[test]
fn after_a_restart_no_path_that_waited_gets_the_traffic_whichever_probes_return_first() {
    let last = candidate("last", 50, &format!("path = '{RESTORING}'"));
    for order in [&["protecting", "working", "last"][..], &["last"], &[]] {
        let mut rig = Rig::new(&(circuit("infinite") + &last));
        ["working", "protecting", "last"].into_iter().for_each(|name| rig.alive(name));
        for name in ["working", "protecting"] {
            rig.lose(name);
            rig.alive(name);
        }
        rig.restart();
        order.iter().for_each(|name| rig.alive(name));
        rig.wait(10);
        assert_eq!(rig.carries(), RESTORING, "{order:?}");
    }
}

#[test]
fn a_switch_does_not_follow_its_candidate_into_another_policy() {
    let stranger = candidate("stranger", 50, &format!("path = '{RESTORING}'"));
    let config = |color| circuit("0") + &stranger.replace("color = 10", color);
    let mut rig = Rig::new(&config("color = 20"));
    ["working", "protecting", "stranger"].into_iter().for_each(|name| rig.alive(name));
    rig.switch("stranger", SwitchCommand::Forced).unwrap();
    rig.reconfigure(&config("color = 10")).unwrap();
    assert_eq!(rig.carries(), WORKING);
}

#[test]
fn a_stitched_path_stays_on_the_hops_that_carry_until_the_new_ones_work() {
    let config = |path| {
        let inner = format!("path = '{path}'\nbinding-sid = 5000\nliveness.mode = 'loopback'");
        candidate("inner", 100, &inner)
            + "[[lsp]]\nname = 'outer'\nendpoint = '10.0.0.5'\npath = '5000 16005'"
    };
    let mut rig = Rig::new(&config(WORKING));
    rig.alive("inner");
    for path in [RESTORING, PROTECTING] {
        rig.reconfigure(&config(path)).unwrap();
        rig.probed("inner", Verdict::Stalled("3 probes lost".into()));
        assert_eq!(rig.plane.forwarding("10.0.0.5"), format!("{WORKING} 16005"));
    }
    rig.alive("inner");
    assert_eq!(rig.plane.forwarding("10.0.0.5"), format!("{PROTECTING} 16005"));
}

#[test]
fn a_stitched_path_leaves_the_lists_whose_probes_are_lost() {
    let config = |path: &str| {
        let inner = format!("path = '{path}'\nbinding-sid = 5000\nliveness.mode = 'loopback'");
        candidate("inner", 100, &inner)
            + "[[lsp]]\nname = 'outer'\nendpoint = '10.0.0.5'\npath = '5000 16005'"
    };
    let mut rig = Rig::new(&config(&format!("{WORKING} | {PROTECTING}")));
    rig.alive("inner");
    let (id, both) = (rig.lsp("inner").plsp_id, rig.plane.forwarding("10.0.0.5"));
    let first_fails = Feedback::ListsDown(id, vec![(0, "3 probes lost".into())]);
    let second = format!("{PROTECTING} 16005");
    rig.feed_back(first_fails.clone());
    assert_eq!(rig.plane.forwarding("10.0.0.5"), second);
    rig.feed_back(Feedback::ListsDown(id, Vec::new()));
    assert_eq!(rig.plane.forwarding("10.0.0.5"), both);

    rig.feed_back(first_fails);
    rig.reconfigure(&config(RESTORING)).unwrap();
    assert_eq!(rig.plane.forwarding("10.0.0.5"), second);
}

#[test]
fn a_path_whose_probes_cannot_be_sent_carries_and_is_not_shown_as_alive() {
    let mut rig = Rig::protected(&circuit("300"));
    let state = |rig: &Rig| rig.lsp("working").liveness.unwrap().state;
    rig.probed("working", Verdict::Unsent("probes cannot be sent".into()));
    assert_eq!((rig.carries().as_str(), state(&rig)), (WORKING, LivenessState::Unknown));
    rig.alive("working");
    assert_eq!((state(&rig), rig.heard().len()), (LivenessState::Alive, 0));
}

#[test]
fn a_path_stands_in_for_no_other_endpoint_or_colour() {
    let config = |path| {
        "[liveness]\nmode = 'loopback'\n".to_string()
            + &candidate("gold", 100, &format!("path = '{path}'"))
    };
    for (old, new) in [(END, "10.0.0.5"), ("color = 10", "color = 20")] {
        let mut rig = Rig::new(&config(WORKING));
        rig.alive("gold");
        rig.reconfigure(&config(PROTECTING).replace(old, new)).unwrap();
        assert_eq!([END, "10.0.0.5"].map(|to| rig.plane.forwarding(to)), ["none"; 2], "{new}");
    }
}

#[test]
fn one_reload_may_add_both_probes_and_their_reverse_path() {
    let plain = candidate("working", 200, &format!("path = '{WORKING}'\nlock = 'force'"));
    let mut rig = Rig::up(&plain);
    rig.reconfigure(&(plain + "reverse-path = '16002 16001'\nliveness.mode = 'loopback'")).unwrap();
    assert_eq!(rig.carries(), WORKING);
    rig.lose("working");
    assert_eq!(rig.carries(), "none");
}

#[test]
fn a_change_of_path_is_answered_at_once_and_made_before_the_break() {
    let mut rig = Rig::up("[liveness]\nmode = 'stamp'");
    let id = rig.expect(Ask::initiate("gold", END).path(WORKING), "going-up").plsp_id();
    let awaits = |rig: &Rig| rig.plane.paths[&headend::PlspId(id)].awaits_probes;
    assert_eq!((rig.carries().as_str(), awaits(&rig)), ("none", false));
    rig.alive("gold");
    assert_eq!(only(rig.heard()).outcome(), "active");
    rig.expect(Ask::update(id).path(WORKING), "active");
    assert!(!awaits(&rig));

    assert_eq!(rig.expect(Ask::update(id).path(PROTECTING), "going-up").lsp_error(), None);
    assert!(awaits(&rig));
    rig.probed("gold", Verdict::Stalled("3 probes lost".into()));
    assert_eq!(only(rig.heard()).outcome(), "down");
    assert_eq!(rig.first_policy().state, LspState::Active);
    rig.lose("gold");
    assert_eq!(rig.carries(), "none");
    rig.tell(Ask::update(id).path(RESTORING));
    assert_eq!((rig.carries().as_str(), awaits(&rig)), ("none", false));
}

#[test]
fn a_reload_begins_and_ends_probes_without_moving_traffic_and_each_key_has_its_layer() {
    let plain = candidate("working", 200, &format!("path = '{WORKING}'"));
    let mut rig = Rig::up(&plain);
    let probing = |rig: &Rig| rig.plane.paths.values().next().unwrap().liveness;
    assert_eq!(probing(&rig), None);
    let layers = "[liveness]\nmode = 'stamp'\ninterval = '1s'\nmultiplier = 9
        [[liveness.rule]]\ncolor = 10\ninterval = '3.3ms'\nmultiplier = 5\n";
    rig.reconfigure(&format!("{layers}{plain}")).unwrap();
    rig.reconfigure(&format!("{layers}{plain}liveness = {{ multiplier = 2 }}")).unwrap();
    let settings = probing(&rig).map(|it| (it.mode, it.interval, it.multiplier, it.port));
    assert_eq!(settings, Some((LivenessMode::Stamp, Duration::from_micros(3300), 2, 862)));
    rig.probed("working", Verdict::Unsent("probes cannot be sent".into()));
    assert_eq!((rig.carries().as_str(), rig.heard().len()), (WORKING, 0));

    rig.lose("working");
    rig.reconfigure(&format!("{layers}{plain}liveness = {{ mode = 'off' }}")).unwrap();
    assert_eq!((rig.carries().as_str(), probing(&rig)), (WORKING, None));
}

/// Both better paths fail, the PCE's `answer` restores, and the working path comes back.
fn restore(more: &str, answer: impl Fn(&mut Rig, Vec<Heard>)) {
    let restoring = candidate("restoring", 50, &format!("restoration = true\n{more}"));
    let mut rig = Rig::protected(&(circuit("60") + &restoring));
    let is_call = |heard: &Heard| heard.kind == PCREQ || heard.is_delegated();
    for _ in 0..2 {
        rig.heard();
        rig.lose("working");
        rig.wait(10);
        assert!(!rig.heard().iter().any(is_call) && rig.delegate("restoring").is_none());
        rig.lose("protecting");
        let calls = rig.heard().into_iter().filter(is_call).collect();
        answer(&mut rig, calls);
        rig.alive("restoring");
        assert_eq!(rig.carries(), RESTORING);

        ["working", "protecting"].into_iter().for_each(|name| rig.alive(name));
        rig.wait(59);
        assert_eq!(rig.carries(), RESTORING);
        rig.wait(1);
        assert_eq!((rig.carries().as_str(), rig.plane.paths.len()), (WORKING, 2));
        let last = rig.heard().into_iter().rfind(|heard| heard.name() == "restoring").unwrap();
        assert_eq!((last.path().as_str(), last.is_delegated()), ("", false));
    }
}

#[test]
fn a_restoration_path_is_delegated_only_while_it_is_needed_and_its_lock_goes_with_it() {
    restore("lock = 'force'", |rig, calls| {
        rig.expect(Ask::update(only(calls).plsp_id()).path(RESTORING), "going-up");
    });
}

fn reply(rig: &mut Rig, request: Heard, path: &str) {
    let id = request.request.rp().unwrap().id.0;
    let rp = object(2, 1, &[words(&[0, id]), tlv(28, &[0, 0, 0, 1])]);
    rig.send(&message(PCREP, &[rp, ero(&segments(path))]));
}

#[test]
fn a_restoration_path_is_requested_only_while_it_is_needed() {
    restore("delegate = false", |rig, calls| reply(rig, only(calls), RESTORING));
}

#[test]
fn a_requested_restoration_path_that_fails_is_asked_for_again() {
    let requests = |rig: &mut Rig| {
        rig.wait(5);
        Vec::from_iter(rig.heard().into_iter().filter(|heard| heard.kind == PCREQ))
    };
    restore("delegate = false", |rig, calls| {
        reply(rig, only(calls), "16008 16004");
        rig.lose("restoring");
        rig.alive("restoring");
        assert!(requests(rig).is_empty());
        rig.lose("restoring");
        let request = only(requests(rig));
        reply(rig, request, RESTORING);
    });
}
