//! Asking for a path with PCReq, and taking it from PCRep (RFC 5440 4.2.3).

use crate::agent::Agent;
use crate::agent::part::peer::Peer;
use crate::agent::part::queue::Task;
use crate::event::EventKind;
use crate::lsp::report::is_requestable;
use crate::lsp::rules::{relax, stateful};
use crate::lsp::{PceId, Refusal, Step, Trouble, Verdict};
use crate::session::Capabilities;
use crate::wire::{
    Body, CloseReason, ErrorCode, Hop, LspErrorCode, Message, MessageType, Notification,
    NotificationCode, ObjectClass, PlspId, Request, RequestId, Rp, RpFlags, SetupType, Tlv,
    find_tlv,
};

impl Agent {
    pub(super) fn start_computation(&mut self, id: PlspId) {
        self.stop_computation(id);
        self.computations.schedule(id, self.now);
    }

    pub(super) fn stop_computation(&mut self, id: PlspId) {
        self.cancel(id);
        self.computations.forget(id);
    }

    pub(super) fn ask_if_waiting(&mut self, id: PlspId) {
        // RFC 8231 5.8.3: never for a delegated LSP.
        let lsp = self.lsps.get(id).filter(|lsp| lsp.delegate().is_none() && !self.is_dormant(lsp));
        let Some(lsp) = lsp.filter(|_| self.computations.lacks_pce(id)) else { return };
        let best = |avoid| {
            self.peers.best(|peer| {
                let is_ready = peer.is_synchronized() && !peer.is_overloaded();
                let is_able = peer.terms().is_some_and(|terms| is_requestable(&lsp.spec, &terms));
                is_ready && is_able && Some(peer.id()) != avoid
            })
        };
        let Some(pce) = best(self.computations.failed_by(id)).or_else(|| best(None)) else {
            return;
        };
        let Some(peer) = self.peers.get_mut(pce) else { return };
        let Some(audience) = peer.audience(&self.config) else { return };
        let request = self.computations.ask(id, pce, self.now + self.config.timers.request.0);
        peer.send(audience.request(lsp, request), self.now);
    }

    pub(super) fn handle_computation_timer(&mut self, id: PlspId) {
        if self.computations.asked(id).is_some() {
            self.cancel(id);
            self.fail_computation(id, "the PCE did not answer the request in time".into());
        } else {
            self.ask_if_waiting(id);
        }
    }

    /// RFC 5440 7.14.
    fn cancel(&mut self, id: PlspId) {
        if let Some((pce, request)) = self.computations.asked(id)
            && self.computations.close(pce, request).is_some()
            && let Some(peer) = self.peers.get_mut(pce)
        {
            let rp = Body::Rp(Rp { flags: RpFlags::empty(), id: request, tlvs: Vec::new() });
            let code = NotificationCode::PCC_CANCELS;
            let notification = Body::Notification(Notification { code, tlvs: Vec::new() });
            peer.send(Message::new(MessageType::NOTIFICATION, [rp, notification]), self.now);
        }
    }

    pub(super) fn handle_failed_computation(&mut self, pce: PceId, request: RequestId, why: &str) {
        if let Some(id) = self.computations.close(pce, request) {
            self.fail_computation(id, why.into());
        }
    }

    pub(super) fn fail_computation(&mut self, id: PlspId, reason: String) {
        self.computations.fail(id, self.now);
        if !self.observe(id, Step::Unanswered(Trouble::new(LspErrorCode::UNKNOWN, &reason))) {
            self.note(id, EventKind::Notice, None, reason);
        }
    }

    pub(super) fn handle_replies(&mut self, pce: PceId, message: Message) {
        for reply in Request::split(message.objects) {
            if !self.peers.get(pce).is_some_and(Peer::is_up) {
                return;
            }
            match reply.rp().map(|rp| self.computations.close(pce, rp.id)) {
                Some(Some(id)) => {
                    self.computations.set_timer(id, Some(self.now + self.config.timers.request.0));
                    self.dispatch(Task::Computed { pce, id, reply });
                }
                None => self.refuse_reply(pce, &reply, &ErrorCode::NO_RP.into()),
                Some(None) => {
                    let count = self.computations.count_unknown_reply(pce, self.now);
                    self.refuse_reply(pce, &reply, &ErrorCode::UNKNOWN_REQUEST.into());
                    // RFC 5440 7.4.2.
                    if count >= self.config.limits.unknown_messages_per_minute
                        && let Some(peer) = self.peers.get_mut(pce)
                    {
                        let why = format!("the PCE answered {count} unknown requests in a minute");
                        return peer.session_mut().close(
                            CloseReason::UNKNOWN_REQUESTS,
                            why,
                            self.now,
                        );
                    }
                }
            }
        }
    }

    fn refuse_reply(&mut self, pce: PceId, reply: &Request, refusal: &Refusal) {
        let peer = self.peers.get_mut(pce);
        let Some(peer) = peer.filter(|_| refusal.verdict != Verdict::Unacceptable) else { return };
        let rp = reply.rp().map(|rp| Body::Rp(Rp { tlvs: Vec::new(), ..*rp }));
        let bodies = rp.into_iter().chain([Body::error(refusal.code())]);
        peer.send(Message::new(MessageType::ERROR, bodies), self.now);
        if let Verdict::Fatal(_) = refusal.verdict {
            peer.session_mut().close(CloseReason::UNEXPLAINED, refusal.reason.clone(), self.now);
        }
    }

    pub(super) fn take_computed_path(&mut self, pce: PceId, id: PlspId, reply: &Request) {
        let asked = self.computations.asked(id);
        let Some(mut terms) = self.peers.get(pce).and_then(Peer::terms) else {
            if asked.is_some_and(|(asked, _)| asked == pce) {
                self.computations.schedule(id, self.now);
            }
            return;
        };
        if asked != reply.rp().map(|rp| (pce, rp.id)) {
            return;
        }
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
            // It has only a reverse path.
            Ok(change) if change.spec.path.is_empty() => {
                self.fail_computation(id, no_path_in_words(reply));
            }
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
