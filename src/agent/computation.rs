//! Asking for a path with PCReq, and taking it from PCRep (RFC 5440 4.2.3).

use std::time::{Duration, Instant};

use super::Agent;
use super::task::Task;
use crate::event::EventKind;
use crate::lsp::report::is_requestable;
use crate::lsp::rules::{relax, stateful};
use crate::lsp::{PceId, Refusal, Trouble};
use crate::session::{Capabilities, MINUTE};
use crate::wire::*;

const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(300);

/// An LSP that wants a path.
#[derive(Default)]
pub struct Computation {
    asked: Option<(PceId, RequestId)>,
    /// The time-out or the retry. Without one it waits for a PCE to ask.
    due: Option<Instant>,
    failures: u32,
    /// The PCE that last failed it, which is passed over if there is another.
    avoid: Option<PceId>,
}

impl Agent {
    pub(super) fn start_computation(&mut self, id: PlspId) {
        self.stop_computation(id);
        self.computations.insert(id, Computation::default());
        self.ask_again(id, Duration::ZERO);
    }

    pub(super) fn stop_computation(&mut self, id: PlspId) {
        self.cancel(id);
        self.set_computation_timer(id, None);
        self.computations.remove(&id);
    }

    fn set_computation_timer(&mut self, id: PlspId, wait: Option<Duration>) {
        let Some(computation) = self.computations.get_mut(&id) else { return };
        if let Some(due) = std::mem::replace(&mut computation.due, wait.map(|wait| self.now + wait))
        {
            self.computation_timers.remove(&(due, id));
        }
        self.computation_timers.extend(computation.due.map(|due| (due, id)));
    }

    pub(super) fn ask_again(&mut self, id: PlspId, wait: Duration) {
        if let Some(computation) = self.computations.get_mut(&id) {
            computation.asked = None;
        }
        self.set_computation_timer(id, Some(wait));
    }

    pub(super) fn ask_if_waiting(&mut self, id: PlspId) {
        let Some(computation) =
            self.computations.get(&id).filter(|computation| computation.due.is_none())
        else {
            return;
        };
        // RFC 8231 5.8.3: never for a delegated LSP.
        let Some(lsp) = self.lsps.get(id).filter(|lsp| lsp.delegate().is_none()) else { return };
        let best = |avoid| {
            self.best_pce(|pce, peer| {
                let is_ready =
                    peer.current.synchronizing.is_none() && peer.current.overloaded_until.is_none();
                is_ready
                    && Some(pce) != avoid
                    && peer.session.terms().is_some_and(|terms| is_requestable(&lsp.spec, &terms))
            })
        };
        let Some(pce) = best(computation.avoid).or_else(|| best(None)) else { return };
        let Some(peer) = self.peers.get_mut(&pce) else { return };
        let Some(audience) = peer.audience(pce, &self.config) else { return };
        let request_id = RequestId(peer.current.last_request_id.0.wrapping_add(1).max(1));
        peer.current.last_request_id = request_id;
        peer.current.computations.insert(request_id, id);
        peer.session.send(audience.request(lsp, request_id), self.now);
        self.computations.entry(id).or_default().asked = Some((pce, request_id));
        self.set_computation_timer(id, Some(self.config.timers.request.0));
    }

    pub(super) fn handle_computation_timer(&mut self, id: PlspId) {
        let Some(computation) = self.computations.get_mut(&id) else { return };
        computation.due = None;
        if computation.asked.is_some() {
            self.cancel(id);
            self.fail_computation(id, "the PCE did not answer the request in time".into());
        } else {
            self.ask_if_waiting(id);
        }
    }

    /// RFC 5440 7.14.
    fn cancel(&mut self, id: PlspId) {
        let Some((pce, request_id)) =
            self.computations.get(&id).and_then(|computation| computation.asked)
        else {
            return;
        };
        if self
            .peers
            .get_mut(&pce)
            .and_then(|peer| peer.current.computations.remove(&request_id))
            .is_some()
        {
            let rp = Body::Rp(Rp { flags: RpFlags::empty(), id: request_id, tlvs: Vec::new() });
            let notification = Body::Notification(Notification {
                code: NotificationCode::PCC_CANCELS,
                tlvs: Vec::new(),
            });
            self.send(pce, Message::new(MessageType::NOTIFICATION, [rp, notification]));
        }
    }

    pub(super) fn handle_failed_computation(
        &mut self,
        pce: PceId,
        request_id: RequestId,
        why: &str,
    ) {
        if let Some(id) =
            self.peers.get_mut(&pce).and_then(|peer| peer.current.computations.remove(&request_id))
        {
            self.fail_computation(id, why.into());
        }
    }

    /// Tries again later, each time after twice the wait.
    pub(super) fn fail_computation(&mut self, id: PlspId, reason: String) {
        let computation = self.computations.entry(id).or_default();
        let wait = LONGEST_RETRY.min(FIRST_RETRY * 2u32.pow(computation.failures.min(8)));
        computation.failures = computation.failures.saturating_add(1);
        computation.avoid = computation.asked.map(|(pce, _)| pce);
        self.ask_again(id, wait);
        if self.lsps.get(id).is_some_and(|lsp| !lsp.is_installed) {
            self.set_trouble(id, Some(Trouble::new(LspErrorCode::UNKNOWN, reason)));
        } else {
            self.note(id, EventKind::Notice, None, Some(reason.into()));
        }
    }

    pub(super) fn handle_replies(&mut self, pce: PceId, message: Message) {
        for reply in Request::split(message.objects) {
            let Some(peer) = self.peers.get_mut(&pce) else { return };
            // RFC 9604 5.
            if find_tlv!(reply.lsp_tlvs(), Tlv::Binding).is_some() {
                let why = "the PCE sent a binding SID in a PCRep".into();
                return peer.session.close(CloseReason::MALFORMED, why, self.now);
            }
            match reply.rp().map(|rp| peer.current.computations.remove(&rp.id)) {
                Some(Some(id)) => {
                    self.set_computation_timer(id, Some(self.config.timers.request.0));
                    self.dispatch(Task::Computed { pce, id, reply });
                }
                None => self.refuse_reply(pce, &reply, &ErrorCode::NO_RP.into()),
                Some(None) => {
                    let count = peer.current.unknown_replies.count(MINUTE, self.now);
                    self.refuse_reply(pce, &reply, &ErrorCode::UNKNOWN_REQUEST.into());
                    // RFC 5440 7.4.2.
                    if count >= self.config.limits.unknown_messages_per_minute
                        && let Some(peer) = self.peers.get_mut(&pce)
                    {
                        let why = format!("the PCE answered {count} unknown requests in a minute");
                        return peer.session.close(CloseReason::UNKNOWN_REQUESTS, why, self.now);
                    }
                }
            }
        }
    }

    fn refuse_reply(&mut self, pce: PceId, reply: &Request, refusal: &Refusal) {
        use crate::lsp::Verdict;
        if refusal.verdict == Verdict::Unacceptable {
            return;
        }
        let rp = reply.rp().map(|rp| Body::Rp(Rp { tlvs: Vec::new(), ..*rp }));
        self.send(
            pce,
            Message::new(MessageType::ERROR, rp.into_iter().chain([Body::error(refusal.code())])),
        );
        if let (Verdict::Fatal(_), Some(peer)) = (refusal.verdict, self.peers.get_mut(&pce)) {
            peer.session.close(CloseReason::UNEXPLAINED, refusal.reason.clone(), self.now);
        }
    }

    pub(super) fn take_computed_path(&mut self, pce: PceId, id: PlspId, reply: &Request) {
        let is_awaited = self
            .computations
            .get(&id)
            .is_some_and(|c| c.asked == reply.rp().map(|rp| (pce, rp.id)));
        let Some(mut terms) =
            self.peers.get(&pce).and_then(|peer| peer.session.terms()).filter(|_| is_awaited)
        else {
            return self.ask_again_if_asked_of(pce, id);
        };
        if reply.has(ObjectClass::NO_PATH)
            || reply.eros().all(<[Hop]>::is_empty)
                && reply.bodies().all(|body| !matches!(body, Body::Malformed { .. }))
        {
            return self.fail_computation(id, no_path_in_words(reply));
        }
        // In a reply P and I have always applied (RFC 5440 7.2).
        (terms.ours, terms.theirs) =
            (terms.ours | Capabilities::RELAX, terms.theirs | Capabilities::RELAX);
        let asked_for = self.lsps.get(id).map(|lsp| lsp.spec.setup_type);
        let proposal = stateful::check_well_formed(reply).and_then(|()| {
            if asked_for != Some(reply.setup_type().unwrap_or(SetupType::RSVP_TE)) {
                // RFC 8408 5.
                return Err(Refusal::fatal(
                    ErrorCode::MISMATCHED_SETUP_TYPE,
                    "the reply's setup type is not the request's",
                ));
            }
            relax::screen(reply, &terms)?;
            self.propose(pce, MessageType::REPLY, id, &first_path(reply), &terms)
        });
        match proposal {
            Ok(change) => {
                self.stop_computation(id);
                self.begin(id, change, None);
            }
            Err(refusal) => {
                self.refuse_reply(pce, reply, &refusal);
                self.record_refusal(
                    Some(pce),
                    id,
                    None,
                    refusal.code(),
                    format!("PCRep: {refusal}"),
                );
                self.fail_computation(id, format!("the PCE's path was refused: {refusal}"));
            }
        }
    }

    fn ask_again_if_asked_of(&mut self, pce: PceId, id: PlspId) {
        let is_gone = self.peers.get(&pce).is_none_or(|peer| peer.session.up().is_none());
        if is_gone
            && self
                .computations
                .get(&id)
                .is_some_and(|c| c.asked.is_some_and(|(asked, _)| asked == pce))
        {
            self.ask_again(id, Duration::ZERO);
        }
    }
}

/// A reply may offer several paths (RFC 5440 6.5). Only with PATH-ATTRIB are they one.
fn first_path(reply: &Request) -> Request {
    let mut eros =
        reply.objects.iter().enumerate().filter(|(_, object)| object.class() == ObjectClass::ERO);
    let second =
        eros.nth(1).map(|(index, _)| index).filter(|_| !reply.has(ObjectClass::PATH_ATTRIB));
    Request { objects: reply.objects[..second.unwrap_or(reply.objects.len())].to_vec() }
}

/// RFC 5440 7.5.
fn no_path_in_words(reply: &Request) -> String {
    let mut words = String::from("the PCE found no path");
    for body in reply.bodies() {
        let Body::NoPath(no_path) = body else { continue };
        let vector = find_tlv!(no_path.tlvs, Tlv::NoPathVector).copied().unwrap_or(0);
        let causes = [
            (no_path.nature_of_issue == 1, "its chain of PCEs is broken"),
            (vector & 0x1 != 0, "it is unavailable"),
            (vector & 0x2 != 0, "it does not know the destination"),
            (vector & 0x4 != 0, "it does not know the source"),
        ];
        causes
            .iter()
            .filter(|(applies, _)| *applies)
            .for_each(|(_, cause)| words += &format!("; {cause}"));
        break;
    }
    words
}
