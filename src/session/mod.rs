//! One PCE's session: connecting, Open, timers and framing (RFC 5440). It has no socket and no
//! clock.

mod capability;
mod opening;
mod profile;
mod rate;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};

pub use capability::{Capabilities, MAX_SEGMENT_LISTS, Offer, Terms};
pub use opening::Liveness;
use opening::{Opening, Remote, Step};
pub use rate::Rate;

use crate::config::{Config, PceConfig};
use crate::wire::{Body, CloseReason, ErrorCode, Fault, Message, MessageType};

/// The Connect, OpenWait and KeepWait timers (RFC 5440 appendix A).
const SETUP_WAIT: Duration = Duration::from_secs(60);
const FIRST_BACKOFF: Duration = Duration::from_millis(500);
/// A session that lasted this long starts the back-off afresh.
const STABLE: Duration = Duration::from_secs(10);
pub const MINUTE: Duration = Duration::from_secs(60);
/// Above this much unsent output we take no more requests, and hold back reports.
const OUTPUT_HIGH_WATER: usize = 128 << 10;
/// Above this much unread input we stop reading. It holds any one message.
const INPUT_HIGH_WATER: usize = 64 << 10;

/// What takes a new session to change.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Settings {
    pub offer: Offer,
    pub liveness: Liveness,
    pub peer_keepalive: [u8; 2],
}

impl Settings {
    pub fn new(config: &Config, pce: &PceConfig, forwardable: Capabilities) -> Self {
        let keepalive = pce.keepalive.unwrap_or(config.timers.keepalive);
        Self {
            offer: Offer::new(config, pce, forwardable),
            liveness: Liveness::new(keepalive, pce.dead.or(config.timers.dead)),
            peer_keepalive: pce.peer_keepalive.unwrap_or([0, u8::MAX]),
        }
    }
}

/// What can change under a running session.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub longest_backoff: Duration,
    pub unknown_messages: usize,
    pub queued_output: usize,
}

impl Bounds {
    pub fn new(config: &Config) -> Self {
        Self {
            longest_backoff: config.timers.reconnect.0,
            unknown_messages: config.limits.unknown_messages_per_minute,
            queued_output: config.limits.queued_output,
        }
    }
}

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
    Idle { retry: Instant },
    Connecting { deadline: Instant },
    Opening { opening: Opening, deadline: Instant },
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
    }
}

#[derive(Debug, Default)]
pub struct Counters {
    pub sent: BTreeMap<MessageType, u64>,
    pub received: BTreeMap<MessageType, u64>,
    pub established: u64,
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

    /// A PCE that lists no setup types and sends SR-MPLS paths evidently supports them.
    pub fn infer_sr_mpls(&mut self) {
        if let State::Up(Up { remote, .. }) = &mut self.state
            && !remote.lists_setup_types
        {
            remote.capabilities |= Capabilities::SR_MPLS;
        }
    }

    pub fn handle_connected(&mut self, now: Instant) {
        if let State::Connecting { .. } = self.state {
            let Settings { offer, liveness, peer_keepalive } = self.settings;
            let opening = Opening::new(offer, liveness, peer_keepalive, self.session_id);
            self.session_id = self.session_id.wrapping_add(1);
            self.queue(opening.open());
            self.state = State::Opening { opening, deadline: now + SETUP_WAIT };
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
        self.backoff = FIRST_BACKOFF;
        self.state = State::Idle { retry: now };
    }

    fn end(&mut self, farewell: Option<Message>, reason: String, now: Instant) {
        if let State::Idle { .. } = self.state {
            return;
        }
        farewell.into_iter().for_each(|message| self.queue(message));
        self.commands.push_back(Command::Disconnect(std::mem::take(&mut self.output).freeze()));
        (self.input, self.end_of_input) = (BytesMut::new(), None);
        if self.up().is_some_and(|up| now >= up.since + STABLE) {
            self.backoff = FIRST_BACKOFF;
        }
        // Jitter keeps the head ends of a failed PCE from all returning at once.
        let wait = self.backoff.min(self.bounds.longest_backoff);
        self.backoff = wait * 2;
        self.counters.failures += 1;
        self.ended = Some(Happening::Down { was_up: self.up().is_some(), reason });
        self.state = State::Idle { retry: now + wait.mul_f64(0.5 + self.jitter.f64() / 2.0) };
    }

    /// When [`Session::poll`] next has something to do without new input.
    pub fn deadline(&self) -> Option<Instant> {
        match &self.state {
            State::Idle { retry: deadline }
            | State::Connecting { deadline }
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
                self.state = State::Connecting { deadline: now + SETUP_WAIT };
            }
            State::Connecting { .. } => self.end(None, "connecting timed out".into(), now),
            State::Opening { opening, .. } => {
                let code = if opening.remote.is_none() {
                    ErrorCode::NO_OPEN
                } else {
                    ErrorCode::NO_KEEPALIVE
                };
                self.end(
                    Some(Message::error(code)),
                    format!("the PCE did not answer: {code}"),
                    now,
                );
            }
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

    fn read(&mut self, now: Instant) -> Option<Happening> {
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

    fn handle_broken_framing(&mut self, fault: &Fault, now: Instant) {
        let farewell = match self.state {
            State::Up(_) => Message::close(CloseReason::MALFORMED),
            _ if fault.code == ErrorCode::VERSION => Message::error(ErrorCode::VERSION),
            _ => Message::error(ErrorCode::INVALID_OPEN),
        };
        self.end(Some(farewell), format!("the PCE sent a malformed message: {fault}"), now);
    }

    fn handle_message(&mut self, message: Message, now: Instant) -> Happening {
        match (&mut self.state, message.kind) {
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
                self.end(Some(farewell), "the PCE sent StartTLS, and we did not".into(), now);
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
                if let Some(remote) = agreed {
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
            (State::Idle { .. } | State::Connecting { .. }, _) => {}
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
