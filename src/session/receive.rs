//! Taking a message off the input, and what each kind means in each state.

use std::time::Instant;

use bytes::Buf;

use super::opening::Step;
use super::{Capabilities, Happening, MINUTE, SETUP_WAIT, Session, State, TlsPolicy, Up};
use crate::wire::{AssociationType, Body, CloseReason, ErrorCode, Fault, Message, MessageType};

impl Session {
    pub(super) fn read(&mut self, now: Instant) -> Option<Happening> {
        let framed = Message::frame(&self.input).transpose();
        let Some(decoded) = framed.map(|framed| framed.and_then(|_| Message::decode(&self.input)))
        else {
            let reason = self.end_of_input.take()?;
            self.end(None, reason, now);
            return None;
        };
        match decoded {
            Ok((mut message, length)) => {
                self.input.advance(length);
                *self.counters.received.entry(message.kind).or_default() += 1;
                self.settings.offer.profile.repair(&mut message);
                Some(self.handle_message(message, now))
            }
            Err(fault) => {
                self.handle_broken_framing(&fault, now);
                None
            }
        }
    }

    /// Whether the message is the first sign that the PCE knows protection groups. Their type need
    /// not be listed before it is used (RFC 8745 3.1).
    pub fn learns_of_protection(&mut self, message: &Message) -> bool {
        const KNOWN: Capabilities = Capabilities::PROTECTION_ASSOCIATION;
        let State::Up(up) = &mut self.state else { return false };
        let is_use = |body: &Body| body.association_type() == Some(AssociationType::PROTECTION);
        let is_news = !up.remote.capabilities.contains(KNOWN) && message.bodies().any(is_use);
        if is_news {
            up.remote.capabilities |= KNOWN;
            self.shown_by_use |= KNOWN;
        }
        is_news
    }

    fn handle_broken_framing(&mut self, fault: &Fault, now: Instant) {
        let farewell = match self.state {
            State::Up(_) => Message::close(CloseReason::MALFORMED),
            State::StartTlsWait { .. } => Message::error(ErrorCode::NOT_START_TLS),
            _ if fault.code == ErrorCode::VERSION => Message::error(ErrorCode::VERSION),
            _ => Message::error(ErrorCode::INVALID_OPEN),
        };
        self.end(Some(farewell), format!("the PCE sent a malformed message: {fault}"), now);
    }

    fn handle_message(&mut self, message: Message, now: Instant) -> Happening {
        match (&mut self.state, message.kind) {
            (State::StartTlsWait { .. }, _) => self.handle_answer_to_start_tls(&message, now),
            (_, MessageType::CLOSE) => {
                let reason = message.bodies().find_map(|body| match body {
                    Body::Close(close) => Some(close.reason),
                    _ => None,
                });
                let reason = reason.unwrap_or(CloseReason::UNEXPLAINED);
                self.end(None, format!("the PCE closed the session: {reason}"), now);
            }
            (_, MessageType::START_TLS) => {
                let farewell = Message::error(ErrorCode::LATE_START_TLS);
                let reason = match self.settings.tls {
                    TlsPolicy::Off => "the PCE sent StartTLS, and its [[pce]] has no `tls` table",
                    _ => "the PCE sent StartTLS after other messages",
                };
                self.end(Some(farewell), reason.into(), now);
            }
            (State::Opening { opening, deadline }, _) => {
                let step = opening.handle(&message);
                *deadline = now + SETUP_WAIT;
                let (local, agreed) =
                    (opening.local, opening.remote.filter(|_| opening.acknowledged));
                match step {
                    Step::Wait => {}
                    Step::Send(answer) => self.queue(answer),
                    Step::Fail(code, reason) => {
                        self.end(code.map(Message::error), reason, now);
                        return Happening::Handled;
                    }
                }
                if let Some(mut remote) = agreed {
                    remote.capabilities |= self.shown_by_use;
                    self.state = State::Up(Up::new(local, remote, now));
                    self.counters.established += 1;
                    return Happening::Up;
                }
            }
            (State::Up(up), kind) => {
                up.last_heard = now;
                match kind {
                    MessageType::KEEPALIVE => {}
                    MessageType::REPLY
                    | MessageType::NOTIFICATION
                    | MessageType::ERROR
                    | MessageType::UPDATE
                    | MessageType::INITIATE => return Happening::Message(message),
                    _ => {
                        let count = up.unknown_messages.count(MINUTE, now);
                        self.handle_unknown_message(kind, count, now);
                    }
                }
            }
            (State::Idle { .. } | State::Connecting { .. } | State::Handshake { .. }, _) => {}
        }
        Happening::Handled
    }

    /// RFC 5440 6.9.
    fn handle_unknown_message(&mut self, kind: MessageType, count: usize, now: Instant) {
        let code =
            if kind == MessageType::OPEN { ErrorCode::INVALID_OPEN } else { ErrorCode::CAPABILITY };
        self.send(Message::error(code), now);
        if count >= self.bounds.unknown_messages {
            let why = format!(
                "the PCE sent {count} unknown messages in a minute, the last of type {kind}"
            );
            self.close(CloseReason::UNKNOWN_MESSAGES, why, now);
        }
    }
}
