//! Who should control an LSP, and the two time-outs that run while nobody does (RFC 8231 5.7,
//! RFC 8281 6). A timer is kept by its start, since a reload can change its length.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Instant;

use super::peer::Peer;
use super::peers::Peers;
use super::pop_due;
use crate::config::Timers;
use crate::lsp::report::{is_visible, knows_strictness};
use crate::lsp::{Control, Lsp, Origin, PceId};
use crate::session::Capabilities;
use crate::wire::PlspId;

#[derive(Default)]
pub struct Delegations {
    /// The PCEs whose session has ended, while there is no new one.
    absent: BTreeMap<PceId, Absence>,
    /// The state time-outs.
    orphans: BTreeSet<(Instant, PlspId)>,
    /// What each PCE has returned in its present session.
    declined: BTreeMap<PceId, BTreeSet<PlspId>>,
    /// The PCE-initiated LSPs that have passed to a PCE unasked, and that it has not yet acted on.
    inherited: BTreeSet<PlspId>,
    /// During start-up, the stored LSPs of PCEs that are not configured.
    unclaimed: BTreeMap<SocketAddr, Vec<PlspId>>,
}

struct Absence {
    since: Instant,
    /// Whether the redelegation time-out has run out.
    has_lapsed: bool,
}

impl Delegations {
    /// Starts a PCE's redelegation time-out.
    pub fn lose(&mut self, pce: PceId, now: Instant) {
        self.absent.insert(pce, Absence { since: now, has_lapsed: false });
        self.declined.remove(&pce);
    }

    /// The PCE is back, or is no longer configured.
    pub fn stop_waiting(&mut self, pce: PceId) {
        self.absent.remove(&pce);
    }

    /// Whether its session is over and its redelegation time-out is not, or has yet to start.
    pub fn awaits(&self, pce: PceId, peers: &Peers) -> bool {
        match self.absent.get(&pce) {
            Some(absence) => !absence.has_lapsed,
            None => peers.get(pce).is_some_and(|peer| !peer.is_up()),
        }
    }

    /// Returns whether the PCE's redelegation time-out has just run out.
    pub fn lapse(&mut self, pce: PceId, timers: &Timers, now: Instant) -> bool {
        let Some(absence) = self.absent.get_mut(&pce) else { return false };
        absence.since + timers.redelegation.0 <= now
            && !std::mem::replace(&mut absence.has_lapsed, true)
    }

    pub fn next_lapse(&self, timers: &Timers) -> Option<Instant> {
        let running = self.absent.values().filter(|absence| !absence.has_lapsed);
        running.map(|absence| absence.since + timers.redelegation.0).min()
    }

    /// Keeps the state time-out in line with an LSP's control.
    pub fn change(&mut self, id: PlspId, from: Control, to: Control) {
        self.inherited.remove(&id);
        if let Control::Orphan { since, .. } = from {
            self.orphans.remove(&(since, id));
        }
        if let Control::Orphan { since, .. } = to {
            self.orphans.insert((since, id));
        }
    }

    pub fn set_inherited(&mut self, id: PlspId, is_inherited: bool) {
        if is_inherited {
            self.inherited.insert(id)
        } else {
            self.inherited.remove(&id)
        };
    }

    /// Whether a PCE may take an LSP over by creating one of its name (RFC 8281 5.3): not before the
    /// redelegation time-out (RFC 8231 5.7.2.2), and then even if we have been quicker than it.
    pub fn may_recreate(&self, lsp: &Lsp, pce: PceId, peers: &Peers) -> bool {
        match (lsp.origin, lsp.control) {
            (Origin::Local { .. }, _) | (_, Control::Own) => false,
            (_, Control::Orphan { .. }) => true,
            (_, Control::Delegated(holder)) if holder == pce => self.inherited.contains(&lsp.id),
            (_, Control::Delegated(holder)) => {
                !self.awaits(holder, peers) && !peers.get(holder).is_some_and(Peer::is_up)
            }
        }
    }

    pub fn pop_expired(&mut self, timers: &Timers, now: Instant) -> Option<PlspId> {
        pop_due(&mut self.orphans, timers.state.0, now)
    }

    pub fn next_expiry(&self, timers: &Timers) -> Option<Instant> {
        self.orphans.first().map(|(since, _)| *since + timers.state.0)
    }

    /// The PCE is not offered this LSP again in its present session.
    pub fn decline(&mut self, pce: PceId, id: PlspId) {
        self.declined.entry(pce).or_default().insert(id);
    }

    pub fn forget_declines(&mut self, id: PlspId) {
        self.declined.values_mut().for_each(|declined| _ = declined.remove(&id));
    }

    /// A host may add its PCEs after the state has been read.
    pub fn keep_for(&mut self, pce: SocketAddr, id: PlspId) {
        self.unclaimed.entry(pce).or_default().push(id);
    }

    pub fn claim(&mut self, pce: SocketAddr) -> Vec<PlspId> {
        self.unclaimed.remove(&pce).unwrap_or_default()
    }

    pub fn end_startup(&mut self) {
        self.unclaimed.clear();
    }

    /// Who should have the LSP now.
    pub fn due_control(&self, lsp: &Lsp, peers: &Peers, now: Instant) -> Control {
        let stays = match (lsp.origin, lsp.control) {
            (Origin::Local { wants_delegation: false, .. }, _) => return Control::Own,
            (_, Control::Delegated(pce)) if self.awaits(pce, peers) => true,
            // RFC 8281 6: never revoked on a live session, unless that is a new one on worse terms.
            (Origin::Pce, Control::Delegated(pce)) => {
                let active = Capabilities::UPDATE | Capabilities::INSTANTIATION;
                peers.get(pce).and_then(Peer::terms).is_some_and(|terms| {
                    is_visible(&lsp.spec, &terms) && terms.agreed().intersects(active)
                })
            }
            (Origin::Pce, Control::Orphan { returned, .. }) => returned,
            _ => false,
        };
        if stays {
            return lsp.control;
        }
        // An overloaded PCE keeps what it has, and gets nothing new.
        let is_eligible = |peer: &Peer| {
            let has_room = !peer.is_overloaded() || lsp.delegate() == Some(peer.id());
            let declined = self.declined.get(&peer.id());
            has_room && peer.can_hold(lsp) && declined.is_none_or(|ids| !ids.contains(&lsp.id))
        };
        let knows_o = |peer: &Peer| peer.terms().is_some_and(|it| knows_strictness(&lsp.spec, &it));
        let best = peers
            .best(|peer| is_eligible(peer) && knows_o(peer))
            .or_else(|| peers.best(is_eligible));
        match (best, lsp.control) {
            (Some(pce), _) => Control::Delegated(pce),
            (None, Control::Delegated(pce)) => {
                let since = self.absent.get(&pce).map_or(now, |absence| absence.since);
                Control::Orphan { since, returned: false }
            }
            (None, control) => control,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Period;

    #[test]
    fn a_redelegation_time_out_runs_out_once_and_takes_the_length_in_force() {
        let (mut delegations, now, pce) = (Delegations::default(), Instant::now(), PceId(1));
        let short = Timers { redelegation: Period::seconds(5), ..Timers::default() };
        let later = now + short.redelegation.0;
        delegations.lose(pce, now);
        assert!(!delegations.lapse(pce, &Timers::default(), later));
        assert_eq!(delegations.next_lapse(&short), Some(later));
        assert_eq!([(); 2].map(|()| delegations.lapse(pce, &short, later)), [true, false]);
        assert_eq!(delegations.next_lapse(&short), None);
    }

    #[test]
    fn only_an_orphan_has_a_state_time_out() {
        let (mut delegations, now, id) = (Delegations::default(), Instant::now(), PlspId(1));
        let (timers, orphan) = (Timers::default(), Control::Orphan { since: now, returned: false });
        delegations.change(id, Control::Own, orphan);
        assert_eq!(delegations.next_expiry(&timers), Some(now + timers.state.0));
        delegations.change(id, orphan, Control::Delegated(PceId(1)));
        assert_eq!(delegations.pop_expired(&timers, now + timers.state.0), None);
    }
}
