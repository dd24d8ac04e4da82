//! What the fuzzers run. Each target takes any bytes, and panics if a promise is broken.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::time::{Duration, Instant, UNIX_EPOCH};

use bytes::BytesMut;
use headend::agent::Agent;
use headend::dataplane::pretend;
use headend::liveness::{Moment, Pace, Prober};
use headend::lsp::PceId;
use headend::policy::Feedback;
use headend::runtime::store::format;
use headend::session::{Capabilities, Command};
use headend::wire::{Message, MessageType};
use headend::{Config, EventKind, Order, Outcome, PlspId};

/// Whatever decodes can be shown, and encodes to bytes that stay the same from then on.
pub fn decoder(mut stream: &[u8]) {
    let encode = |message: &Message| {
        let mut bytes = BytesMut::new();
        message.encode(&mut bytes).ok().map(|()| bytes)
    };
    while let Ok((message, length)) = Message::decode(stream) {
        assert!(message.fault().is_none_or(|fault| fault.offset <= length));
        for body in message.bodies() {
            serde_json::to_vec(body).expect("every object has a JSON form");
        }
        if let Some(bytes) = encode(&message) {
            let (again, _) = Message::decode(&bytes).expect("we can read what we write");
            assert_eq!(encode(&again), Some(bytes));
        }
        stream = &stream[length..];
    }
}

/// No bytes pass for a probe of ours. With its identifiers laid over them they may, once.
pub fn probe(bytes: &[u8]) {
    for (is_reflected, place) in [(false, 0), (true, 24)] {
        let now = Instant::now();
        let mut prober = Prober::new(now);
        let pace = Pace { interval: Duration::from_millis(10), multiplier: 3, is_reflected };
        let (id, mut sent) = (prober.add(pace, (), now), [0; 44]);
        // A time that a fuzzer cannot learn from one run for the next.
        let wall = UNIX_EPOCH + Duration::from_nanos(RandomState::new().hash_one(()) >> 3);
        prober.step(now, Moment { now, wall }, |_, (), packet| {
            sent = *packet;
            Some(now)
        });
        let arrival = now + Duration::from_millis(2);
        assert!(!prober.handle_packet(bytes, arrival), "a made-up packet was believed");

        let mut answer = bytes.to_vec();
        answer.iter_mut().skip(place).zip(&sent[..12]).for_each(|(byte, ours)| *byte = *ours);
        let is_taken = prober.handle_packet(&answer, arrival);
        assert!(!prober.handle_packet(&answer, arrival), "a replayed packet was believed");
        let delay = prober.get(id).and_then(|(session, ())| session.delay());
        assert_eq!(delay.is_some_and(|delay| delay.last <= arrival - now), is_taken);
    }
}

/// Runs a script of [`Step`]s. What the agent holds at the end must survive a restart.
pub fn agent(script: &[u8]) {
    let records = Rig::after(script).records();
    let mut restarted = Rig::new();
    for record in &records {
        restarted.agent.restore(record).expect("we can restore what we store");
    }
    restarted.settle();
}

/// Takes the bytes as a file and, since no fuzzer guesses a checksum, also as one record.
pub fn state_file(bytes: &[u8]) {
    let mut framed = BytesMut::new();
    format::write_header(&mut framed);
    format::write_lsp(PlspId(1), &mut framed, |record| {
        record.extend_from_slice(bytes);
        true
    });
    for file in [bytes, &framed] {
        let Ok(contents) = format::read(file) else { continue };
        assert!(contents.length <= file.len());
        let mut rig = Rig::new();
        let records = contents.lsps.values().flatten();
        if records.filter(|record| rig.agent.restore(record).is_ok()).count() > 0 {
            rig.settle();
            rig.step(Step::First, &HELLO);
            rig.look();
        }
    }
}

/// A script is a series of these: one byte, and then a PCEP message, which only the first two use.
#[derive(Clone, Copy)]
pub enum Step {
    /// The message comes from this PCE.
    First,
    Second,
    Disconnect,
    Wait,
    /// The data plane changes between taking paths, holding them down and refusing them.
    ChangeMood,
    /// The data plane stops answering, or catches up.
    Stall,
}

impl Step {
    const ALL: [Self; 6] =
        [Self::First, Self::Second, Self::Disconnect, Self::Wait, Self::ChangeMood, Self::Stall];
}

const CONFIG: &str = r#"
    dataplane = "host"
    capabilities = { gmpls = true, explicit-path = true, transit-eligible = true }
    sr-mpls = { srgb = [16000, 23999], binding-range = [900000, 900003] }
    srv6 = { binding-prefix = "fc00:b::/126" }
    pce = [{ address = "192.0.2.1" }, { address = "192.0.2.2", profile = "cisco" }]
    lsp = [{ name = "asks", endpoint = "10.0.0.9", delegate = false }]
"#;

static PARSED: LazyLock<Config> = LazyLock::new(|| Config::parse(CONFIG).unwrap());

/// A PCE's Open and Keepalive. The Open is the agent's own, so that they agree on everything.
static HELLO: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut rig = Rig::new();
    rig.settle();
    [&rig.opens[&PceId(1)][..], &[0x20, 2, 0, 4]].concat()
});

/// An agent with two PCEs, a clock and a data plane that a script steers.
pub struct Rig {
    pub agent: Agent,
    now: Instant,
    opens: BTreeMap<PceId, Vec<u8>>,
    orders: VecDeque<Order>,
    mood: usize,
    is_stalled: bool,
    pub events: Vec<EventKind>,
}

impl Rig {
    fn new() -> Self {
        let now = Instant::now();
        Self {
            agent: Agent::new(PARSED.clone(), Capabilities::SETUP_TYPES, 0, now),
            now,
            opens: BTreeMap::new(),
            orders: VecDeque::new(),
            mood: 0,
            is_stalled: false,
            events: Vec::new(),
        }
    }

    pub fn after(mut script: &[u8]) -> Self {
        let mut rig = Self::new();
        rig.settle();
        rig.step(Step::First, &HELLO);
        rig.step(Step::Second, &HELLO);
        while let [step, rest @ ..] = script {
            let length = Message::frame(rest).ok().flatten().unwrap_or(rest.len().min(4));
            rig.step(Step::ALL[usize::from(*step) % Step::ALL.len()], &rest[..length]);
            script = &rest[length..];
        }
        rig.is_stalled = false;
        rig.settle();
        rig.look();
        rig
    }

    fn step(&mut self, step: Step, message: &[u8]) {
        let pce = PceId(if let Step::Second = step { 2 } else { 1 });
        let session = self.agent.session(pce).expect("both PCEs stay configured");
        match step {
            Step::First | Step::Second => session.handle_input(message),
            Step::Disconnect => session.handle_disconnected("the script says so".into()),
            Step::Wait => self.now += Duration::from_secs(40),
            Step::ChangeMood => self.mood += 1,
            Step::Stall => self.is_stalled ^= true,
        }
        self.settle();
    }

    fn settle(&mut self) {
        let is_quiet = (0..10_000).any(|_| !self.turn());
        assert!(is_quiet, "the agent never runs out of work");
    }

    fn turn(&mut self) -> bool {
        let mut busy = self.agent.advance(self.now);
        self.orders.extend(std::iter::from_fn(|| self.agent.poll_order()));
        while self.agent.poll_survey().is_some() {
            self.agent.handle_feedback(Feedback::Surveyed(Vec::new()), self.now);
        }
        while let Some(order) = self.orders.pop_front_if(|_| !self.is_stalled) {
            let answer = match (pretend(&order), self.mood % 3) {
                (Some(Feedback::Installed(id, _)), 1) => {
                    Some(Feedback::Installed(id, Outcome::Down("no route".into())))
                }
                (Some(Feedback::Installed(id, _)), 2) => {
                    Some(Feedback::Installed(id, Outcome::Refused("no room".into())))
                }
                (answer, _) => answer,
            };
            answer.into_iter().for_each(|answer| self.agent.handle_feedback(answer, self.now));
            busy = true;
        }
        while let Some((pce, command)) = self.agent.poll_command() {
            if command == Command::Connect {
                self.agent.handle_connected(pce, Some([10, 0, 0, 1].into()), self.now);
            }
            busy = true;
        }
        while let Some(event) = self.agent.poll_event() {
            assert!(!event.to_string().contains(char::is_control), "{event:?} is not plain text");
            self.events.push(event.kind);
        }
        busy | self.take_output(PceId(1)) | self.take_output(PceId(2))
    }

    fn take_output(&mut self, pce: PceId) -> bool {
        let session = self.agent.session(pce).expect("both PCEs stay configured");
        let Ok((message, length)) = Message::decode(session.output()) else {
            assert!(session.output().is_empty(), "we sent something that is not a message");
            return false;
        };
        assert_eq!(message.fault(), None, "we sent a malformed object");
        if message.kind == MessageType::OPEN {
            self.opens.insert(pce, session.output()[..length].into());
        }
        session.handle_sent(length, self.now);
        true
    }

    fn ids(&self) -> impl Iterator<Item = PlspId> {
        std::iter::successors(self.agent.next_lsp(PlspId::NONE), |id| self.agent.next_lsp(*id))
    }

    /// What `show` does.
    fn look(&self) {
        for id in self.ids() {
            serde_json::to_vec(&self.agent.lsp(id, self.now)).expect("an LSP has a JSON form");
        }
        let next = |key: &_| self.agent.next_policy(Some(*key));
        for key in std::iter::successors(self.agent.next_policy(None), next) {
            serde_json::to_vec(&self.agent.policy(key)).expect("a policy has a JSON form");
        }
    }

    pub fn records(&self) -> Vec<BytesMut> {
        let record = |id| {
            let mut bytes = BytesMut::new();
            self.agent.write_record(id, &mut bytes).then_some(bytes)
        };
        self.ids().filter_map(record).collect()
    }
}
