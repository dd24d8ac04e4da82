//! One PCE's session: connecting, Open, timers and framing (RFC 5440). It has no socket and no
//! clock.

mod capability;
mod opening;
mod profile;
mod rate;
mod receive;
mod securing;
mod settings;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};

pub use capability::{Capabilities, MAX_SEGMENT_LISTS, Offer, Terms};
pub use opening::Liveness;
use opening::{Opening, Remote};
pub use rate::Rate;
pub use settings::{Bounds, Settings, TlsPolicy};

use crate::wire::{CloseReason, ErrorCode, Message, MessageType};

/// The Connect, OpenWait and KeepWait timers (RFC 5440 appendix A), and StartTLSWait.
pub const SETUP_WAIT: Duration = Duration::from_secs(60);
pub const FIRST_BACKOFF: Duration = Duration::from_millis(500);
/// A session that lasted this long starts the back-off afresh.
const STABLE: Duration = Duration::from_secs(10);
pub const MINUTE: Duration = Duration::from_secs(60);
/// Above this much unsent output we take no more requests, and hold back reports.
const OUTPUT_HIGH_WATER: usize = 128 << 10;
/// Above this much unread input we stop reading. It holds any one message.
const INPUT_HIGH_WATER: usize = 64 << 10;

/// What the session needs of its transport.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Command {
    Connect,
    /// Send these last bytes if that is possible at once, and close.
    Disconnect(Bytes),
}

/// What the session tells the agent.
#[derive(Debug)]
pub enum Happening {
    Up,
    Down {
        was_up: bool,
        reason: String,
    },
    Message(Message),
    /// A message that needed nothing of the agent.
    Handled,
}

enum State {
    Idle {
        retry: Instant,
    },
    Connecting {
        deadline: Instant,
        wants_tls: bool,
    },
    StartTlsWait {
        deadline: Instant,
    },
    /// The transport is to send what is left of the output, and then to negotiate TLS.
    Handshake {
        deadline: Instant,
    },
    Opening {
        opening: Opening,
        deadline: Instant,
    },
    Up(Up),
}

pub struct Up {
    pub since: Instant,
    pub local: Liveness,
    pub remote: Remote,
    last_sent: Instant,
    last_heard: Instant,
    unknown_messages: Rate,
}

keywords! {
    /// Where a session stands, in the terms of RFC 5440.
    pub enum SessionState {
        /// Waiting to try again.
        Idle = "idle",
        Connecting = "connecting",
        OpenWait = "open-wait",
        KeepWait = "keep-wait",
        Up = "up",
        /// Waiting for the PCE's StartTLS (RFC 8253).
        StartTlsWait = "start-tls-wait",
        TlsHandshake = "tls-handshake",
    }
}

#[derive(Debug, Default)]
pub struct Counters {
    pub sent: BTreeMap<MessageType, u64>,
    pub received: BTreeMap<MessageType, u64>,
    pub established: u64,
    /// Attempts that ended before the session was up.
    pub failures: u64,
}

/// Feed it with `handle_*`, then call [`Session::poll`] until it yields nothing, and carry out
/// [`Session::poll_command`] and [`Session::output`].
pub struct Session {
    settings: Settings,
    pub bounds: Bounds,
    pub counters: Counters,
    state: State,
    input: BytesMut,
    /// Why no more input will come. What has come is still read.
    end_of_input: Option<String>,
    output: BytesMut,
    commands: VecDeque<Command>,
    /// A `Down` that the agent has yet to see.
    ended: Option<Happening>,
    /// Whether the next attempt, and only that one, goes without TLS.
    falls_back: bool,
    /// What the PCE offered in the last session, or attempt at one, that got so far.
    former_offer: Capabilities,
    /// What the PCE has used in some session, without offering it.
    shown_by_use: Capabilities,
    backoff: Duration,
    session_id: u8,
    jitter: fastrand::Rng,
}

impl Session {
    pub fn new(settings: Settings, bounds: Bounds, seed: u64, now: Instant) -> Self {
        Self {
            settings,
            bounds,
            counters: Counters::default(),
            state: State::Idle { retry: now },
            input: BytesMut::new(),
            end_of_input: None,
            output: BytesMut::new(),
            commands: VecDeque::new(),
            ended: None,
            falls_back: false,
            former_offer: Capabilities::empty(),
            shown_by_use: Capabilities::empty(),
            backoff: FIRST_BACKOFF,
            session_id: 0,
            jitter: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn state(&self) -> SessionState {
        match &self.state {
            State::Idle { .. } => SessionState::Idle,
            State::Connecting { .. } => SessionState::Connecting,
            State::StartTlsWait { .. } => SessionState::StartTlsWait,
            State::Handshake { .. } => SessionState::TlsHandshake,
            State::Opening { opening, .. } if opening.remote.is_none() => SessionState::OpenWait,
            State::Opening { .. } => SessionState::KeepWait,
            State::Up(_) => SessionState::Up,
        }
    }

    pub fn up(&self) -> Option<&Up> {
        if let State::Up(up) = &self.state { Some(up) } else { None }
    }

    /// `None` unless the session is up.
    pub fn terms(&self) -> Option<Terms> {
        let Offer { capabilities: ours, codepoints, profile, .. } = self.settings.offer;
        self.up().map(|up| Terms { ours, theirs: up.remote.capabilities, codepoints, profile })
    }

    /// What the PCE has offered last, whether or not a session came of it.
    pub fn last_offer(&self) -> Capabilities {
        match &self.state {
            State::Up(up) => up.remote.capabilities,
            State::Opening { opening, .. } => opening.offered.unwrap_or(self.former_offer),
            _ => self.former_offer,
        }
    }

    /// A PCE that lists no setup types and sends SR-MPLS paths evidently supports them.
    pub fn infer_sr_mpls(&mut self) {
        if let State::Up(Up { remote, .. }) = &mut self.state
            && !remote.lists_setup_types
        {
            remote.capabilities |= Capabilities::SR_MPLS;
        }
    }

    pub fn wants_input(&self) -> bool {
        self.input.len() < INPUT_HIGH_WATER && self.end_of_input.is_none()
    }

    pub fn handle_input(&mut self, bytes: &[u8]) {
        if !matches!(self.state, State::Idle { .. }) {
            self.input.extend_from_slice(bytes);
        }
    }

    /// The transport failed, or the PCE closed it.
    pub fn handle_disconnected(&mut self, reason: String) {
        if !matches!(self.state, State::Idle { .. }) {
            self.end_of_input.get_or_insert(reason);
        }
    }

    /// While it has, the transport's connection is that of a session that is over.
    pub fn has_commands(&self) -> bool {
        !self.commands.is_empty()
    }

    pub fn poll_command(&mut self) -> Option<Command> {
        self.commands.pop_front()
    }

    pub fn output(&self) -> &[u8] {
        &self.output
    }

    pub fn handle_sent(&mut self, count: usize, now: Instant) {
        // A PCE that drains what holds up its own input is alive, though we have not heard it.
        let held_up = self.is_congested();
        self.output.advance(count.min(self.output.len()));
        if let State::Up(up) = &mut self.state {
            up.last_sent = now;
            if held_up {
                up.last_heard = now;
            }
        }
    }

    pub fn is_congested(&self) -> bool {
        self.output.len() >= OUTPUT_HIGH_WATER && self.end_of_input.is_none()
    }

    /// Does nothing unless the session is up.
    pub fn send(&mut self, message: Message, now: Instant) {
        if self.up().is_none() {
            return;
        }
        self.queue(message);
        if self.output.len() > self.bounds.queued_output {
            let reason = "the PCE does not read, and the output passed limits.queued-output";
            self.end(None, reason.into(), now);
        }
    }

    fn queue(&mut self, mut message: Message) {
        self.settings.offer.profile.adapt(&mut message);
        match message.encode(&mut self.output) {
            Ok(()) => *self.counters.sent.entry(message.kind).or_default() += 1,
            Err(error) => log::error!("{} not sent: {error}", message.kind),
        }
    }

    /// Ends the session with a Close message, if it was up.
    pub fn close(&mut self, reason: CloseReason, why: String, now: Instant) {
        let farewell = self.up().map(|_| Message::close(reason));
        self.end(farewell, why, now);
    }

    /// Ends the session and starts the next one at once.
    pub fn restart(&mut self, settings: Settings, why: String, now: Instant) {
        self.close(CloseReason::UNEXPLAINED, why, now);
        self.settings = settings;
        (self.backoff, self.falls_back) = (FIRST_BACKOFF, false);
        self.state = State::Idle { retry: now };
    }

    fn end(&mut self, farewell: Option<Message>, reason: String, now: Instant) {
        if let State::Idle { .. } = self.state {
            return;
        }
        self.former_offer = self.last_offer();
        farewell.into_iter().for_each(|message| self.queue(message));
        self.commands.push_back(Command::Disconnect(std::mem::take(&mut self.output).freeze()));
        (self.input, self.end_of_input) = (BytesMut::new(), None);
        if self.up().is_some_and(|up| now >= up.since + STABLE) {
            self.backoff = FIRST_BACKOFF;
        }
        // Jitter keeps the head ends of a failed PCE from all returning at once.
        let wait = self.backoff.min(self.bounds.longest_backoff);
        self.backoff = wait * 2;
        self.counters.failures += u64::from(self.up().is_none());
        self.ended = Some(Happening::Down { was_up: self.up().is_some(), reason });
        self.state = State::Idle { retry: now + wait.mul_f64(0.5 + self.jitter.f64() / 2.0) };
    }

    /// When [`Session::poll`] next has something to do without new input.
    pub fn deadline(&self) -> Option<Instant> {
        match &self.state {
            State::Idle { retry: deadline }
            | State::Connecting { deadline, .. }
            | State::StartTlsWait { deadline }
            | State::Handshake { deadline }
            | State::Opening { deadline, .. } => Some(*deadline),
            State::Up(up) => [up.keepalive_due(), up.dead_at()].into_iter().flatten().min(),
        }
    }

    /// Runs the timers and, if the agent is `ready` for one, reads the next message.
    pub fn poll(&mut self, ready: bool, now: Instant) -> Option<Happening> {
        if self.ended.is_none() {
            let happening = if ready && !self.is_congested() { self.read(now) } else { None };
            if happening.is_none() || self.deadline().is_some_and(|deadline| deadline <= now) {
                self.run_timers(now);
            }
            if happening.is_some() {
                return happening;
            }
        }
        self.ended.take()
    }

    fn run_timers(&mut self, now: Instant) {
        if self.deadline().is_none_or(|deadline| deadline > now) {
            return;
        }
        let waiting = !self.is_congested() && matches!(Message::frame(&self.input), Ok(Some(_)));
        match &mut self.state {
            State::Idle { .. } => {
                self.commands.push_back(Command::Connect);
                let falls_back = std::mem::take(&mut self.falls_back);
                let wants_tls = self.settings.tls != TlsPolicy::Off && !falls_back;
                self.state = State::Connecting { deadline: now + SETUP_WAIT, wants_tls };
            }
            State::Connecting { .. } => {
                let hint = if self.settings.tcp_md5 {
                    ", as it does if the TCP-MD5 key is wrong"
                } else {
                    ""
                };
                self.end(None, format!("connecting timed out{hint}"), now);
            }
            State::StartTlsWait { .. } => self.give_up(ErrorCode::NO_START_TLS, now),
            State::Handshake { .. } => self.end(None, "the TLS handshake timed out".into(), now),
            State::Opening { opening, .. } if opening.remote.is_none() => {
                self.give_up(ErrorCode::NO_OPEN, now)
            }
            State::Opening { .. } => self.give_up(ErrorCode::NO_KEEPALIVE, now),
            State::Up(up) if up.dead_at().is_some_and(|dead| dead <= now) => {
                if waiting {
                    // It is we who are slow.
                    up.last_heard = now;
                } else {
                    self.close(CloseReason::DEAD_TIMER, "the dead timer expired".into(), now);
                }
            }
            State::Up(up) => {
                up.last_sent = now;
                if self.output.is_empty() {
                    self.queue(Message::new(MessageType::KEEPALIVE, []));
                }
            }
        }
    }

    fn give_up(&mut self, code: ErrorCode, now: Instant) {
        self.end(Some(Message::error(code)), format!("the PCE did not answer: {code}"), now);
    }
}

impl Up {
    fn new(local: Liveness, remote: Remote, now: Instant) -> Self {
        let unknown_messages = Rate::default();
        Self { since: now, local, remote, last_sent: now, last_heard: now, unknown_messages }
    }

    fn keepalive_due(&self) -> Option<Instant> {
        let period = Duration::from_secs(self.local.keepalive.into());
        (!period.is_zero()).then(|| self.last_sent + period)
    }

    fn dead_at(&self) -> Option<Instant> {
        self.remote
            .liveness
            .patience()
            .map(|seconds| self.last_heard + Duration::from_secs(seconds))
    }
}
