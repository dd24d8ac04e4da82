//! Serves one PCE in its turn: its session, the reports that it is owed, and its messages.

use crate::agent::Agent;
use crate::agent::part::inbox::Screening;
use crate::agent::part::queue::Review;
use crate::config::Period;
use crate::event::EventKind;
use crate::lsp::PceId;
use crate::lsp::report::Occasion;
use crate::lsp::rules::binding;
use crate::session::Happening;
use crate::wire::{
    Body, CloseReason, Message, MessageType, NotificationCode, PlspId, Tlv, find_tlv,
};

impl Agent {
    pub(in crate::agent) fn advance_peer(&mut self, pce: PceId) -> bool {
        let lapsed = self.delegations.lapse(pce, &self.config.timers, self.now);
        let relieved = self.peers.get_mut(pce).is_some_and(|peer| peer.relieve(self.now));
        if lapsed || relieved {
            self.queue.start_review(Review::empty());
        }
        // Timers first, so that a flood of work does not starve the keepalives.
        self.poll_session(pce, false) | self.repeat(|agent| agent.serve(pce)) | lapsed | relieved
    }

    /// One piece of work for this PCE: reports that it is owed come before its new requests.
    fn serve(&mut self, pce: PceId) -> bool {
        let Some(peer) = self.peers.get_mut(pce) else { return false };
        if !peer.is_up() {
            return self.poll_session(pce, true);
        }
        if peer.session().is_congested() {
            return false;
        }
        let synchronizing = peer.backlog().synchronizing();
        if let Some(cursor) = synchronizing.filter(|_| self.startup.is_over()) {
            self.synchronize_next(pce, cursor);
        } else if let Some(id) = peer.backlog().pop() {
            self.report(pce, id, Occasion::default());
        } else if peer.inbox().is_empty() {
            return self.poll_session(pce, true);
        } else if synchronizing.is_some() || !self.jobs.has_room() {
            return false;
        } else if *peer.screening() != Screening::Over {
            return self.screen_message(pce);
        } else if let Some(deleting) = peer.inbox().deleting() {
            // It must find the LSPs that were asked for before it.
            if deleting.cursor == PlspId::NONE && self.jobs.has_parked_creation(pce) {
                return false;
            }
            self.delete_next(deleting);
        } else if self.awaits_binding(pce) {
            return false;
        } else if let Some(received) = self.peers.get_mut(pce).and_then(|peer| peer.inbox().pop()) {
            self.admit(received);
        }
        true
    }

    fn poll_session(&mut self, pce: PceId, ready: bool) -> bool {
        let Some(peer) = self.peers.get_mut(pce) else { return false };
        match peer.session_mut().poll(ready, self.now) {
            None => return false,
            Some(Happening::Handled) => {}
            Some(Happening::Up) => self.handle_session_up(pce),
            Some(Happening::Down { was_up, reason }) => {
                self.handle_session_down(pce, was_up, reason)
            }
            Some(Happening::Message(message)) if binding::is_misplaced(&message) => {
                let why = format!("the PCE sent a binding SID in a {}", message.kind);
                peer.session_mut().close(CloseReason::MALFORMED, why, self.now);
            }
            Some(Happening::Message(message)) => {
                if peer.session_mut().learns_of_protection(&message) {
                    self.report_protection_groups(pce);
                }
                match message.kind {
                    MessageType::REPLY => self.handle_replies(pce, message),
                    MessageType::ERROR => self.handle_error(pce, &message),
                    MessageType::NOTIFICATION => self.handle_notification(pce, &message),
                    _ => self.handle_requests(pce, message),
                }
            }
        }
        true
    }

    fn handle_session_up(&mut self, pce: PceId) {
        let Some(peer) = self.peers.get_mut(pce) else { return };
        self.delegations.stop_waiting(pce);
        peer.backlog().synchronized_to(Some(PlspId::NONE));
        let agreed = peer.terms().map(|terms| terms.agreed()).unwrap_or_default();
        self.announce(EventKind::SessionUp, pce, format!("agreed on {agreed}"));
    }

    fn handle_session_down(&mut self, pce: PceId, was_up: bool, reason: String) {
        let Some(peer) = self.peers.get_mut(pce) else { return };
        if peer.handle_down(&reason, self.now) || was_up {
            self.announce(EventKind::SessionDown, pce, reason);
        }
        if was_up {
            self.delegations.lose(pce, self.now);
        }
        self.computations.end_session(pce, self.now);
    }

    pub(super) fn close(&mut self, pce: PceId, why: &str) {
        if self.peers.close(pce, why, self.now) {
            self.handle_session_down(pce, true, why.into());
        }
    }

    fn handle_error(&mut self, pce: PceId, message: &Message) {
        let mut words = format!("the PCE sent {}", message.errors_in_words());
        for body in message.bodies() {
            match body {
                Body::Rp(rp) => self.handle_failed_computation(pce, rp.id, &words),
                Body::Lsp(object) if words.len() < 512 => {
                    if let Some(lsp) = self.lsps.get(object.plsp_id) {
                        words += &format!(" about \"{}\"", lsp.name);
                    }
                }
                _ => {}
            }
        }
        if let Some(peer) = self.peers.get_mut(pce) {
            peer.handle_error(words.clone());
        }
        self.announce(EventKind::Notice, pce, words);
    }

    /// RFC 5440 7.14.
    fn handle_notification(&mut self, pce: PceId, message: &Message) {
        let notifications = message.bodies().filter_map(|body| match body {
            Body::Notification(notification) => Some(notification),
            _ => None,
        });
        for notification in notifications.take(8) {
            let Some(peer) = self.peers.get_mut(pce) else { return };
            let words = format!("notification: {}", notification.code);
            match notification.code {
                NotificationCode::OVERLOADED => {
                    let seconds = find_tlv!(notification.tlvs, Tlv::OverloadedDuration);
                    let period = seconds
                        .map_or(Period::INFINITE, |seconds| Period::seconds((*seconds).into()));
                    peer.handle_overload(self.now + period.0);
                }
                NotificationCode::OVERLOAD_OVER => peer.handle_overload(self.now),
                _ => {}
            }
            // The requests that an overloaded PCE names are cancelled too.
            if matches!(
                notification.code,
                NotificationCode::OVERLOADED | NotificationCode::PCE_CANCELS
            ) {
                for body in message.bodies() {
                    if let Body::Rp(rp) = body {
                        self.handle_failed_computation(pce, rp.id, "the PCE cancelled the request");
                    }
                }
            }
            self.announce(EventKind::Notice, pce, words);
        }
    }
}
