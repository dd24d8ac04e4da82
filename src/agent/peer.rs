//! What the agent keeps for each PCE, and how it serves one in turn.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use super::task::Asker;
use super::{Agent, WINDOW};
use crate::config::{Config, PceConfig, Period};
use crate::event::{Event, EventKind};
use crate::lsp::report::Audience;
use crate::lsp::{PceId, Refusal};
use crate::session::{Happening, Rate, Session, Terms};
use crate::wire::*;

pub struct Peer {
    pub config: PceConfig,
    /// Its place in the configuration, which breaks ties of precedence.
    pub place: usize,
    pub session: Session,
    pub local: Option<IpAddr>,
    pub last_failure: Option<(Instant, String)>,
    pub last_error: Option<String>,
    /// When the last session ended, while there is no new one.
    pub lost: Option<Instant>,
    /// The redelegation time-out, while it runs.
    pub lapses: Option<Instant>,
    pub current: Current,
}

/// What lasts for one session.
#[derive(Default)]
pub struct Current {
    /// The last LSP reported, while synchronization lasts.
    pub synchronizing: Option<PlspId>,
    /// LSPs whose report was held back.
    pub unreported: BTreeSet<PlspId>,
    pub inbox: VecDeque<(Asker, Request, Option<Refusal>)>,
    pub deleting: Option<DeleteAll>,
    /// LSPs whose delegation the PCE returned.
    pub declined: BTreeSet<PlspId>,
    pub overloaded_until: Option<Instant>,
    pub computations: BTreeMap<RequestId, PlspId>,
    pub last_request_id: RequestId,
    pub initiations: Rate,
    pub unknown_replies: Rate,
}

#[derive(Clone, Copy)]
pub struct DeleteAll {
    pub asker: Asker,
    pub cursor: PlspId,
    pub found_any: bool,
}

impl Peer {
    pub fn address(&self) -> SocketAddr {
        self.config.socket_address()
    }

    /// Whether its session is over and its redelegation time-out is not, or has yet to start.
    pub fn is_awaited(&self) -> bool {
        self.lapses.is_some() || self.session.up().is_none() && self.lost.is_none()
    }

    pub fn epoch(&self) -> u64 {
        self.session.counters.established
    }

    pub fn audience<'a>(&self, pce: PceId, config: &'a Config) -> Option<Audience<'a>> {
        Some(Audience { pce, terms: self.session.terms()?, config, local: self.local })
    }

    pub fn deadline(&self) -> Option<Instant> {
        [self.session.deadline(), self.lapses, self.current.overloaded_until]
            .into_iter()
            .flatten()
            .min()
    }
}

impl Agent {
    pub(super) fn address(&self, pce: PceId) -> Option<SocketAddr> {
        self.peers.get(&pce).map(Peer::address)
    }

    /// `None` once the session that asked is over.
    pub(super) fn terms_of(&self, asker: Asker) -> Option<Terms> {
        self.peers.get(&asker.pce).filter(|peer| peer.epoch() == asker.epoch)?.session.terms()
    }

    pub(super) fn send(&mut self, pce: PceId, message: Message) {
        if let Some(peer) = self.peers.get_mut(&pce) {
            peer.session.send(message, self.now);
        }
    }

    pub(super) fn announce(&mut self, kind: EventKind, pce: PceId, detail: String) {
        self.events.push_back(Event::new(kind, self.address(pce), Some(detail.into())));
    }

    pub(super) fn advance_peer(&mut self, pce: PceId) -> bool {
        let now = self.now;
        let Some(peer) = self.peers.get_mut(&pce) else { return false };
        let lapsed = peer.lapses.take_if(|due| *due <= now).is_some();
        let relieved = peer.current.overloaded_until.take_if(|due| *due <= now).is_some();
        if lapsed || relieved {
            self.start_review(false);
        }
        // Timers first, so that a flood of work does not starve the keepalives.
        self.poll_session(pce, false) | self.repeat(|agent| agent.serve(pce)) | lapsed | relieved
    }

    /// One piece of work for this PCE: reports that it is owed come before its new requests.
    fn serve(&mut self, pce: PceId) -> bool {
        let has_room = self.jobs.len() + self.parked < WINDOW;
        let Some(peer) = self.peers.get_mut(&pce) else { return false };
        if peer.session.up().is_none() {
            return self.poll_session(pce, true);
        }
        if peer.session.is_congested() {
            return false;
        }
        let current = &mut peer.current;
        let is_held = current.synchronizing.is_some();
        if let Some(cursor) = current.synchronizing.filter(|_| self.startup.is_over()) {
            self.synchronize_next(pce, cursor);
        } else if !is_held && let Some(id) = current.unreported.pop_first() {
            self.report(pce, id, Default::default());
        } else if current.inbox.is_empty() && current.deleting.is_none() {
            return self.poll_session(pce, true);
        } else if is_held || !has_room {
            return false;
        } else if let Some(deleting) = current.deleting {
            // It must find the LSPs that were asked for before it.
            if deleting.cursor == PlspId::NONE && self.has_parked_creation(pce) {
                return false;
            }
            self.delete_next(deleting);
        } else if let Some((asker, request, refusal)) = current.inbox.pop_front() {
            self.admit(asker, request, refusal);
        }
        true
    }

    fn poll_session(&mut self, pce: PceId, ready: bool) -> bool {
        let Some(peer) = self.peers.get_mut(&pce) else { return false };
        match peer.session.poll(ready, self.now) {
            None => return false,
            Some(Happening::Handled) => {}
            Some(Happening::Up) => self.handle_session_up(pce),
            Some(Happening::Down { was_up, reason }) => {
                self.handle_session_down(pce, was_up, reason)
            }
            Some(Happening::Message(message)) => match message.kind {
                MessageType::REPLY => self.handle_replies(pce, message),
                MessageType::ERROR => self.handle_error(pce, &message),
                MessageType::NOTIFICATION => self.handle_notification(pce, &message),
                _ => self.handle_requests(pce, message),
            },
        }
        true
    }

    fn handle_session_up(&mut self, pce: PceId) {
        let Some(peer) = self.peers.get_mut(&pce) else { return };
        (peer.lost, peer.lapses) = (None, None);
        peer.current.synchronizing = Some(PlspId::NONE);
        let agreed = peer.session.terms().map(|terms| terms.agreed()).unwrap_or_default();
        self.announce(EventKind::SessionUp, pce, format!("agreed on {agreed}"));
    }

    pub(super) fn handle_session_down(&mut self, pce: PceId, was_up: bool, reason: String) {
        let Some(peer) = self.peers.get_mut(&pce) else { return };
        let ended = std::mem::take(&mut peer.current);
        let previous = peer.last_failure.replace((self.now, reason.clone()));
        if was_up {
            peer.lost = Some(self.now);
            peer.lapses = Some(self.now + self.config.timers.redelegation.0);
        }
        if was_up || previous.is_none_or(|(_, previous)| previous != reason) {
            self.announce(EventKind::SessionDown, pce, reason);
        }
        ended.computations.into_values().for_each(|id| self.ask_again(id, Duration::ZERO));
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
        if let Some(peer) = self.peers.get_mut(&pce) {
            peer.last_error = Some(words.clone());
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
            let Some(peer) = self.peers.get_mut(&pce) else { return };
            let words = format!("notification: {}", notification.code);
            match notification.code {
                NotificationCode::OVERLOADED => {
                    let seconds = find_tlv!(notification.tlvs, Tlv::OverloadedDuration);
                    let period = seconds
                        .map_or(Period::INFINITE, |seconds| Period::seconds((*seconds).into()));
                    peer.current.overloaded_until = Some(self.now + period.0);
                }
                NotificationCode::OVERLOAD_OVER => peer.current.overloaded_until = Some(self.now),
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
