//! Coming back from the stored records.

use headend::agent::Agent;
use headend::session::Capabilities;
use headend::{Action, Config, LspView, Order};

use crate::prelude::*;

const CONFIG: &str = "dataplane = 'host'
    [capabilities]\ngmpls = true\nexplicit-path = true\ntransit-eligible = true
    [sr-mpls]\nsrgb = [16000, 23999]\nbinding-range = [5000, 5009]
    [[lsp]]\nname = 'own'\nendpoint = '10.0.0.9'\nlock = 'permanent'\nbinding-sid = 'auto'\n";

fn everything() -> Vec<Bytes> {
    [
        vec![tlv(16, &words(&[can::STANDARD | can::EXPLICIT | can::TRANSIT]))],
        with_gmpls(7)[1..].into(),
    ]
    .concat()
}

/// One LSP of each kind.
fn populated() -> Rig {
    let mut rig = Rig::up_with(CONFIG, &everything());
    let flags = extended(flag::O | flag::X | flag::T);
    let asks = [
        Ask::update(1).path("16009").lock(F).with(optional(bandwidth(8.0))),
        candidate("best", 10, 200, 1)
            .tlv(flags)
            .tlv(binding("6000"))
            .drop_upon_invalid()
            .path("24001")
            .lock(F),
        candidate("next", 10, 100, 2)
            .with(path_attrib(1, 3))
            .path("16")
            .with(path_attrib(2, 1))
            .path("17"),
        Ask::initiate("blue", "2001:db8::4").tlv(binding("fc00:1::b")).path("fc00:4::1"),
        Ask::initiate("stitched", "10.0.0.5").path("6000 16005"),
        Ask::initiate("indexed", "10.0.0.7").with(ero(&[index(7)])),
        Ask::initiate("torn", "10.0.0.8").path("16008"),
        Ask::update(7).path(""),
        as_gmpls(named("wave"), flag::B, gmpls_ends(8, 150)).with(ero(&[ipv4_hop("10.0.0.4")])),
    ];
    for ask in asks {
        assert_eq!(rig.tell(ask)[0].kind, PCRPT);
    }
    rig.expect(Ask::update(2).path("24002"), "19/35");
    rig
}

fn views(rig: &Rig) -> Vec<LspView> {
    let view = |id| {
        let mut view = rig.agent.lsp(id, rig.now).unwrap();
        view.history.clear();
        view
    };
    rig.records.keys().copied().map(view).collect()
}

fn synchronization(rig: &mut Rig) -> Vec<Bytes> {
    rig.pce(A).open_with(&everything()).into_iter().map(|report| report.bytes).collect()
}

#[test]
fn the_operator_and_the_pce_see_the_same_after_a_restart() {
    let mut rig = populated();
    rig.pce(A).hang_up();
    let (reports, before) = (synchronization(&mut rig), views(&rig));
    assert_eq!(reports.len(), 8);
    rig.restart();
    assert_eq!(synchronization(&mut rig), reports);
    assert_eq!(views(&rig), before);
}

#[test]
fn the_data_plane_is_told_only_what_it_already_has() {
    let mut rig = populated();
    let (paths, policies) = (rig.plane.paths.clone(), rig.plane.policies.clone());
    rig.plane.log.clear();
    rig.restart();
    assert_eq!(rig.plane.log.pop(), Some(Order::Sweep));
    for order in &rig.plane.log {
        match order {
            Order::Install(install) => assert_eq!(install.path, paths[&install.plsp_id].path),
            Order::Steer(steering) => assert_eq!(*steering, policies[&steering.policy]),
            other => panic!("unexpected order {other:?}"),
        }
    }
    let steered = policies.values().filter(|steering| steering.action != Action::Withdraw);
    assert_eq!(rig.plane.log.len(), paths.len() + steered.count());
}

#[test]
fn synchronization_waits_for_the_data_plane() {
    let mut rig = Rig::up("");
    rig.create(gold().path("16004"));
    rig.plane.holds = true;
    rig.restart();
    assert!(rig.pce(A).open().is_empty());
    assert!(rig.tell(Ask::update(1).path("16003")).is_empty());
    rig.release();
    let heard: Vec<_> = rig.heard().iter().map(|heard| (heard.srp_id(), heard.path())).collect();
    assert_eq!(heard, [(Some(0), "16004".into()), (None, "".into()), (Some(1), "16003".into())]);
}

#[test]
fn what_the_data_plane_had_not_acknowledged_is_forgotten() {
    let mut rig = Rig::up("");
    rig.create(gold().path("16004"));
    rig.plane.holds = true;
    rig.tell(Ask::update(1).path("16003"));
    rig.tell(Ask::initiate("other", "10.0.0.5").path("16005"));
    rig.restart();
    rig.release();
    assert_eq!((rig.agent.lsp_count(), rig.plane.path(1)), (1, "16004".into()));
}

#[test]
fn both_timers_start_afresh() {
    let mut rig = Rig::up(TWO_PCES);
    rig.create(gold().path("16004"));
    rig.restart();
    assert!(!only(rig.pce(B).open()).is_delegated());
    rig.wait(30);
    assert_eq!(rig.delegate("gold"), Some(B));
    rig.restart_with(PCE_A);
    rig.wait(599);
    assert!(rig.lsp("gold").orphan);
    rig.wait(1);
    assert_eq!(rig.plane.forwarding("10.0.0.4"), "none");
}

#[test]
fn an_own_lsp_follows_the_new_configuration_unless_it_is_locked() {
    let own = |name, keys| format!("[[lsp]]\nname = '{name}'\nendpoint = '10.0.0.9'\n{keys}\n");
    let before = [
        own("free", "path = '16'"),
        own("held", "path = '17'\nlock = 'force'"),
        own("gone", "path = '18'"),
    ];
    let mut rig = Rig::new(&before.concat());
    rig.restart_with(
        &[own("free", "path = '26'"), own("held", "path = '27'\nlock = 'force'")].concat(),
    );
    assert_eq!([1, 2, 3].map(|id| rig.plane.path(id)), ["26", "17", "none"]);
    rig.assert_logged("the definition waits");
}

#[test]
fn a_damaged_or_repeated_record_is_refused_without_a_panic() {
    let rig = populated();
    let fresh = || Agent::new(Config::default(), Capabilities::all(), 1, rig.now);
    for record in rig.records.values() {
        let mut agent = fresh();
        agent.restore(record).unwrap();
        assert!(agent.restore(record).is_err());
        assert!(fresh().restore(&record[..record.len() - 1]).is_err());
        for at in 0..record.len() {
            let mut damaged = record.clone();
            damaged[at] ^= 0xff;
            let mut agent = fresh();
            let is_restored = agent.restore(&damaged).is_ok();
            assert_eq!(agent.lsp_count(), usize::from(is_restored));
            while agent.advance(rig.now) {}
        }
    }
}
