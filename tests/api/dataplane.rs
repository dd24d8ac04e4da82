//! The host's data plane: what it is asked, and what the PCE hears of its answers.

use headend::{Action, Error, EventKind, LspState, OperationError, Order, Outcome, Path, PlspId};

use crate::host::{Host, own_lsp};
use crate::support::bytes::Ask;
use crate::support::pce::{Heard, Pce, Session};

const FORCE: u16 = 1;

fn connected(config: &str) -> (Host, Session) {
    let pce = Pce::new();
    let mut host = Host::new(&format!("{config}\n{}", pce.table()));
    let session = host.during(|| pce.session());
    (host, session)
}

fn answer_to(host: &mut Host, pce: &mut Session, srp_id: u32) -> Heard {
    host.during(|| pce.wait_for(|heard| heard.srp_id() == Some(srp_id)))
}

fn gold() -> Ask {
    Ask::initiate("gold", "192.0.2.4").path("16002 16004")
}

/// Has the PCE make an LSP, and the host install it and steer into it.
fn create(host: &mut Host, pce: &mut Session, ask: Ask) -> PlspId {
    let asked = pce.post(&ask);
    let Order::Install(install) = host.answer(Outcome::Done) else { panic!("not an install") };
    let Order::Steer(steering) = host.answer(Outcome::Done) else { panic!("not a steering") };
    assert_eq!(steering.action, Action::Forward(install.plsp_id));
    assert_eq!(answer_to(host, pce, asked).outcome(), "active");
    install.plsp_id
}

#[test]
fn a_path_is_up_only_once_the_host_has_completed_it_in_any_sequence() {
    let (mut host, mut pce) = connected("");
    let first = pce.post(&gold());
    let second = pce.post(&Ask::initiate("blue", "2001:db8::4").path("fc00:2::1 fc00:4::6"));
    let ((slow, _), (fast, _)) = (host.order(), host.order());

    host.pcc.complete(fast, Outcome::Done).unwrap();
    host.settle();
    assert_eq!(answer_to(&mut host, &mut pce, second).outcome(), "active");
    assert_eq!(host.lsp("gold").state, LspState::GoingUp);
    assert!(pce.unasked.iter().all(|heard| heard.srp_id() != Some(first)));

    host.pcc.complete(slow, Outcome::Down("no light".into())).unwrap();
    assert_eq!(answer_to(&mut host, &mut pce, first).outcome(), "down");
    assert_eq!(host.lsp("gold").reason.unwrap(), "no light");
    assert!(matches!(host.pcc.complete(slow, Outcome::Done), Err(Error::UnknownTicket)));
}

#[test]
fn the_host_never_sees_a_move_that_the_lock_forbids() {
    let (mut host, mut pce) = connected("");
    let id = create(&mut host, &mut pce, gold().lock(FORCE));

    let asked = pce.post(&Ask::update(id.0).path("16003 16004"));
    assert_eq!(answer_to(&mut host, &mut pce, asked).outcome(), "19/35");
    assert_eq!(host.settle(), []);
    assert_eq!(host.event(EventKind::ModificationBlocked).plsp_id, Some(id));
}

#[test]
fn a_refused_update_leaves_the_old_path_in_force() {
    let (mut host, mut pce) = connected("");
    let id = create(&mut host, &mut pce, gold());

    let asked = pce.post(&Ask::update(id.0).path("16003 16004"));
    host.answer(Outcome::Refused("the table is full".into()));
    assert_eq!(answer_to(&mut host, &mut pce, asked).outcome(), "24/2");
    let lsp = host.lsp("gold");
    assert_eq!((lsp.state, lsp.route.to_string().as_str()), (LspState::Active, "16002 16004"));

    host.pcc.report_state(id, Err("link down")).unwrap();
    host.settle();
    assert_eq!(host.lsp("gold").state, LspState::Down);
}

#[test]
fn an_order_that_is_left_open_is_refused_for_the_host() {
    let (mut host, mut pce) = connected("[timers]\ndataplane = '50ms'");
    let asked = pce.post(&gold());
    let (ticket, _) = host.order();

    assert_eq!(answer_to(&mut host, &mut pce, asked).outcome(), "24/2");
    assert!(matches!(host.pcc.complete(ticket, Outcome::Done), Err(Error::UnknownTicket)));
    assert_eq!(host.pcc.lsps(PlspId::NONE).count(), 0);
}

#[test]
fn traffic_is_withdrawn_before_its_path_is_removed() {
    let (mut host, mut pce) = connected("");
    let id = create(&mut host, &mut pce, gold());

    let asked = pce.post(&Ask::delete(id.0));
    let Order::Steer(steering) = host.answer(Outcome::Done) else { panic!("not a steering") };
    assert_eq!(steering.action, Action::Withdraw);
    assert_eq!(host.answer(Outcome::Done), Order::Remove(id));
    assert_eq!(answer_to(&mut host, &mut pce, asked).outcome(), "removed");
}

#[test]
fn a_failed_path_hands_its_traffic_to_the_next_candidate_and_takes_it_back() {
    let mut host = Host::new("");
    for (name, path, preference) in [("main", "16002", 200), ("spare", "16003", 100)] {
        let mut lsp = own_lsp(name, path);
        (lsp.color, lsp.preference) = (Some(10.try_into().unwrap()), Some(preference));
        host.pcc.set_lsp(&lsp).unwrap();
    }
    host.settle();
    let (main, spare) = (host.lsp("main").plsp_id, host.lsp("spare").plsp_id);

    for (state, heir) in [(Err("BFD is down"), spare), (Ok(()), main)] {
        host.pcc.report_state(main, state).unwrap();
        let [Order::Steer(steering)] = &host.settle()[..] else { panic!("not one steering") };
        assert_eq!(steering.action, Action::Forward(heir));
    }
}

#[test]
fn news_of_an_old_path_cannot_bring_up_a_refused_one() {
    let mut host = Host::new("");
    host.pcc.set_lsp(&own_lsp("gold", "16002")).unwrap();
    host.settle();
    host.pcc.set_lsp(&own_lsp("gold", "16003")).unwrap();
    host.answer(Outcome::Refused("the table is full".into()));
    host.settle();

    let id = host.lsp("gold").plsp_id;
    let refusal = host.pcc.report_state(id, Ok(()));
    assert!(matches!(refusal, Err(Error::Operation(OperationError::Refused(_)))));
    assert_eq!(host.lsp("gold").state, LspState::Down);

    host.pcc.remove_lsp(&"gold".into()).unwrap();
    assert_eq!(host.settle(), [Order::Remove(id)], "the host still holds the old path");
}

#[test]
fn a_recorded_route_must_fit_into_a_report() {
    let mut host = Host::new("");
    host.pcc.set_lsp(&own_lsp("gold", "10.0.0.2 10.0.0.4")).unwrap();
    host.settle();
    let id = host.lsp("gold").plsp_id;

    let wide_label = format!("label:1{} ", "+1".repeat(60));
    for route in ["10.0.0.2 ".repeat(257), wide_label.repeat(256)] {
        assert!(matches!(
            host.pcc.report_route(id, route.parse().unwrap()),
            Err(Error::Invalid(_))
        ));
    }
    let route: Path = "10.0.0.2 label:100 10.0.0.4".parse().unwrap();
    host.pcc.report_route(id, route.clone()).unwrap();
    host.settle();
    assert_eq!(host.lsp("gold").recorded_route, Some(route));
}

#[test]
fn after_a_restart_stored_paths_are_ordered_again_before_the_sweep() {
    let state = tempfile::TempDir::new().unwrap();
    let config = format!("state-dir = '{}'", state.path().display());
    let (mut host, mut pce) = connected(&config);
    let id = create(&mut host, &mut pce, gold().lock(FORCE));
    drop(host);

    let mut host = Host::new(&config);
    let orders = host.settle();
    let [Order::Install(install), Order::Steer(_), Order::Sweep] = &orders[..] else {
        panic!("{orders:?}")
    };
    assert_eq!((install.plsp_id, install.path.to_string().as_str()), (id, "16002 16004"));
    assert!(!host.pcc.explain(&"gold".into(), &"16003".parse().unwrap()).unwrap().accepted);
}

#[test]
fn more_lsps_than_may_be_open_at_once_all_come_up() {
    let mut host = Host::new("");
    for number in 0..5000 {
        host.pcc.set_lsp(&own_lsp(&format!("lsp-{number}"), "16002")).unwrap();
    }
    host.settle();
    assert_eq!(host.pcc.lsps(PlspId::NONE).filter(|lsp| lsp.installed).count(), 5000);
}
