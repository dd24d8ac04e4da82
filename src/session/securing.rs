//! From the TCP connection to the first Open, by way of StartTLS (RFC 8253 3.2 and 3.3).

use std::time::Instant;

use super::{Opening, SETUP_WAIT, Session, State, TlsPolicy};
use crate::wire::{ErrorCode, Message, MessageType};

/// The PCE cannot do TLS now, and will not do without.
const PLAIN_TCP_REFUSED: ErrorCode = ErrorCode { kind: 25, value: 3 };

impl Session {
    pub fn handle_connected(&mut self, now: Instant) {
        match self.state {
            State::Connecting { wants_tls: true, .. } => {
                self.queue(Message::new(MessageType::START_TLS, []));
                self.state = State::StartTlsWait { deadline: now + SETUP_WAIT };
            }
            State::Connecting { .. } => self.send_open(now),
            _ => {}
        }
    }

    /// The TLS handshake is over, and the PCE is who it should be.
    pub fn handle_secured(&mut self, now: Instant) {
        if let State::Handshake { .. } = self.state {
            self.send_open(now);
        }
    }

    fn send_open(&mut self, now: Instant) {
        let settings = &self.settings;
        let opening = Opening::new(
            settings.offer,
            settings.liveness,
            settings.peer_keepalive,
            self.session_id,
        );
        self.session_id = self.session_id.wrapping_add(1);
        self.queue(opening.open());
        self.state = State::Opening { opening, deadline: now + SETUP_WAIT };
    }

    /// The PCE's first message, when ours was StartTLS.
    pub(super) fn handle_answer_to_start_tls(&mut self, message: &Message, now: Instant) {
        let may_fall_back = self.settings.tls == TlsPolicy::Preferred;
        let (error, reason) = match message.kind {
            // Anyone could have put these bytes here, to be read as if TLS had carried them.
            MessageType::START_TLS if !self.input.is_empty() => {
                (None, "the PCE went on in the clear after its StartTLS".into())
            }
            MessageType::START_TLS if message.objects.is_empty() => {
                return self.state = State::Handshake { deadline: now + SETUP_WAIT };
            }
            MessageType::OPEN => {
                self.falls_back = may_fall_back;
                let error = (!may_fall_back).then_some(ErrorCode::INVALID_OPEN);
                (error, "the PCE does not speak TLS: it answered StartTLS with an Open".into())
            }
            MessageType::ERROR => {
                self.falls_back =
                    may_fall_back && message.errors().all(|code| code != PLAIN_TCP_REFUSED);
                (None, format!("the PCE refused StartTLS: {}", message.errors_in_words()))
            }
            kind => (
                Some(ErrorCode::NOT_START_TLS),
                format!("the PCE sent message {kind} in place of a bare StartTLS"),
            ),
        };
        let sequel = if self.falls_back { "; the next attempt is without TLS" } else { "" };
        self.end(error.map(Message::error), reason + sequel, now);
    }
}

#[cfg(test)]
mod tests {
    use super::super::*;
    use crate::config::{Config, PceConfig};

    /// The farewell and the reason, when a minute passes after `prepare`.
    fn after_silence(keys: &str, prepare: impl FnOnce(&mut Session, Instant)) -> (Bytes, String) {
        let (config, now) = (Config::default(), Instant::now());
        let pce = PceConfig::parse(&format!("address = '192.0.2.1'\n{keys}")).unwrap();
        let settings = Settings::new(&config, &pce, Capabilities::SETUP_TYPES);
        let mut session = Session::new(settings, Bounds::new(&config), 0, now);
        session.poll(true, now);
        assert_eq!(session.poll_command(), Some(Command::Connect));
        prepare(&mut session, now);
        session.handle_sent(session.output().len(), now);
        assert!(session.poll(true, now + SETUP_WAIT / 2).is_none());
        match (session.poll(true, now + SETUP_WAIT), session.poll_command()) {
            (Some(Happening::Down { reason, .. }), Some(Command::Disconnect(bytes))) => {
                (bytes, reason)
            }
            other => panic!("{other:?}"),
        }
    }

    const TLS: &str = "tls = { certificate = 'a', key = 'b', ca = 'c' }";

    #[test]
    fn no_start_tls_in_time_is_error_25_5() {
        let (farewell, _) = after_silence(TLS, Session::handle_connected);
        assert_eq!(farewell[..], [0x20, 6, 0, 12, 13, 0x10, 0, 8, 0, 0, 25, 5]);
    }

    #[test]
    fn a_handshake_that_stalls_ends_without_a_word() {
        let (farewell, reason) = after_silence(TLS, |session, now| {
            session.handle_connected(now);
            session.handle_input(&[0x20, 13, 0, 4]);
            session.poll(true, now);
        });
        assert_eq!((&farewell[..], &*reason), (&[][..], "the TLS handshake timed out"));
    }

    #[test]
    fn a_time_out_under_tcp_md5_points_to_the_key() {
        let (_, reason) = after_silence("md5-key-file = 'a'", |_, _| {});
        assert!(reason.contains("TCP-MD5 key"), "{reason}");
    }
}
