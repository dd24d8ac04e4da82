//! An agent between scripted PCEs and a fake data plane, on a clock that the test moves.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use headend::agent::Agent;
use headend::lsp::PceId;
use headend::policy::Feedback;
use headend::policy::service::ServiceOrder;
use headend::session::{Capabilities, Command};
use headend::{Config, Event, Label, LspView, PlspId, PolicyView, SessionState, SessionView};

use crate::figures::keepalive;
use crate::plane::Plane;
use crate::support::bytes::{self, Ask, Bytes};
use crate::support::pce::Heard;

/// The PCEs, in the order of the configuration.
pub const A: usize = 0;
pub const B: usize = 1;

pub const PCE_A: &str = "[[pce]]\naddress = '192.0.2.100'\n";
pub const TWO_PCES: &str = "[[pce]]\naddress = '192.0.2.100'\n[[pce]]\naddress = '192.0.2.101'\n";

pub struct Rig {
    pub agent: Agent,
    pub now: Instant,
    pub plane: Plane,
    pub service_orders: Vec<ServiceOrder>,
    pub events: Vec<Event>,
    /// What a state file would hold.
    pub records: BTreeMap<PlspId, Bytes>,
    /// Every message sent, to any PCE.
    pub sent: Vec<Heard>,
    /// The same for each PCE.
    told: [Vec<Heard>; 2],
    links: [Link; 2],
}

#[derive(Default)]
struct Link {
    is_dialled: bool,
    is_stalled: bool,
    last_srp_id: u32,
    /// Without Keepalives.
    unread: Vec<Heard>,
}

fn parse(config: &str) -> Config {
    let pce = if config.contains("[[pce]]") { "" } else { PCE_A };
    Config::parse(&format!("{config}\n{pce}")).unwrap()
}

/// At least this many seeds, or `HEADEND_SEEDS`. The last one printed is the one that failed.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let wanted = std::env::var("HEADEND_SEEDS").map_or(0, |text| text.parse().unwrap());
    (0..count.max(wanted)).inspect(|seed| println!("seed {seed}"))
}

/// The `outcome` of each message. A Close is `close REASON`.
pub fn outcomes(messages: &[Heard]) -> Vec<String> {
    let outcome = |heard: &Heard| match heard.kind {
        bytes::CLOSE => format!("close {}", heard.bytes[11]),
        _ => heard.outcome(),
    };
    messages.iter().map(outcome).collect()
}

#[track_caller]
pub fn only(mut messages: Vec<Heard>) -> Heard {
    assert_eq!(messages.len(), 1, "{:?}", outcomes(&messages));
    messages.remove(0)
}

/// The answer to one request, apart from the report that follows an update's error.
#[track_caller]
pub fn answer(mut messages: Vec<Heard>) -> Heard {
    if let [error, report] = &messages[..]
        && error.kind == bytes::PCERR
        && report.lsp_error().is_some()
    {
        messages.pop();
    }
    only(messages)
}

/// Asserts that these very bytes are in a message.
#[track_caller]
pub fn assert_carries(heard: &Heard, part: &[u8]) {
    assert!(heard.contains(part), "{part:02x?} is not in {:02x?}", heard.bytes);
}

/// Asserts that no TLV of a type and length is in a message.
#[track_caller]
pub fn assert_lacks_tlv(heard: &Heard, kind: u16, length: u16) {
    let header = [kind.to_be_bytes(), length.to_be_bytes()].concat();
    assert!(!heard.contains(&header), "TLV {kind} is in {:02x?}", heard.bytes);
}

/// The classes of a message's objects.
pub fn classes(heard: &Heard) -> Vec<u8> {
    heard.request.objects.iter().map(|object| object.class().0).collect()
}

impl Rig {
    /// No session is open. Without a `[[pce]]` in `config`, there is [`PCE_A`].
    pub fn new(config: &str) -> Self {
        Self::seeded(config, 1)
    }

    pub fn seeded(config: &str, seed: u64) -> Self {
        let mut rig = Self::surveying(config, seed);
        rig.survey(&[]);
        rig
    }

    /// The kernel has yet to say which labels are taken.
    pub fn surveying(config: &str, seed: u64) -> Self {
        let now = Instant::now();
        let mut rig = Self {
            agent: Agent::new(parse(config), Capabilities::all(), seed, now),
            now,
            plane: Plane::default(),
            service_orders: Vec::new(),
            events: Vec::new(),
            records: BTreeMap::new(),
            sent: Vec::new(),
            told: Default::default(),
            links: Default::default(),
        };
        rig.settle();
        rig
    }

    pub fn survey(&mut self, taken: &[u32]) {
        let labels = taken.iter().filter_map(|label| Label::new(*label)).collect();
        self.agent.handle_feedback(Feedback::ForeignLabels(labels), self.now);
        self.settle();
    }

    /// PCE A is synchronized, and has every standard capability.
    pub fn up(config: &str) -> Self {
        Self::up_with(config, &bytes::capabilities())
    }

    pub fn up_with(config: &str, tlvs: &[Bytes]) -> Self {
        let mut rig = Self::new(config);
        rig.pce(A).open_with(tlvs);
        rig
    }

    pub fn pce(&mut self, index: usize) -> Pce<'_> {
        Pce { rig: self, index }
    }

    /// Runs the agent until it has nothing left to do at this instant.
    pub fn settle(&mut self) {
        for _ in 0..10_000 {
            let mut busy = self.agent.advance(self.now);
            while let Some(order) = self.agent.poll_order() {
                self.plane.submit(order);
            }
            while let Some(sids) = self.agent.poll_survey() {
                self.agent.handle_feedback(self.plane.survey(sids), self.now);
            }
            self.service_orders.extend(std::iter::from_fn(|| self.agent.poll_service_order()));
            self.save();
            busy |= self.collect_output();
            while !self.plane.holds
                && let Some(feedback) = self.plane.answer_next()
            {
                self.agent.handle_feedback(feedback, self.now);
                busy = true;
            }
            if !busy {
                // The log shows when a test fails.
                let events = std::iter::from_fn(|| self.agent.poll_event());
                return self.events.extend(events.inspect(|event| println!("{event}")));
            }
        }
        panic!("the agent never comes to rest");
    }

    fn save(&mut self) {
        while let Some(id) = self.agent.poll_unsaved() {
            let mut record = ::bytes::BytesMut::new();
            match self.agent.write_record(id, &mut record) {
                true => self.records.insert(id, record.into()),
                false => self.records.remove(&id),
            };
        }
    }

    /// Returns whether there was any.
    fn collect_output(&mut self) -> bool {
        let mut has_sent = false;
        while let Some((pce, command)) = self.agent.poll_command() {
            let index = pce.0 as usize - 1;
            self.links[index].is_dialled = command == Command::Connect;
            if let Command::Disconnect(last_words) = command {
                self.hear(index, &last_words);
            }
        }
        for index in [A, B] {
            let Some(session) = self.agent.session(pce_id(index)) else { continue };
            let output = session.output().to_vec();
            if !output.is_empty() && !self.links[index].is_stalled {
                session.handle_sent(output.len(), self.now);
                self.hear(index, &output);
                has_sent = true;
            }
        }
        has_sent
    }

    fn hear(&mut self, index: usize, mut stream: &[u8]) {
        while let [_, kind, high, low, ..] = *stream {
            let (message, rest) = stream.split_at(u16::from_be_bytes([high, low]).into());
            let heard = Heard::new(message.into());
            self.links[index].unread.extend((kind != bytes::KEEPALIVE).then(|| heard.clone()));
            self.told[index].push(heard.clone());
            self.sent.push(heard);
            stream = rest;
        }
    }

    /// Moves the clock on, stopping at each deadline on the way.
    pub fn wait(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        while self.now < until {
            self.wait_for_deadline(until);
        }
    }

    fn wait_for_deadline(&mut self, latest: Instant) {
        self.settle();
        let deadline = self.agent.deadline().unwrap_or(latest);
        assert!(deadline > self.now, "a deadline that has passed would make the loop spin");
        self.now = deadline.min(latest);
        self.settle();
    }

    pub fn feed_back(&mut self, feedback: Feedback) {
        self.agent.handle_feedback(feedback, self.now);
        self.settle();
    }

    /// Has a holding data plane answer one order. False if it holds none.
    pub fn release_one(&mut self) -> bool {
        self.plane.answer_next().map(|feedback| self.feed_back(feedback)).is_some()
    }

    pub fn release(&mut self) {
        self.plane.holds = false;
        self.settle();
    }

    pub fn fail_path(&mut self, id: u32) {
        self.plane.set_down(PlspId(id), true);
        self.feed_back(Feedback::PathChanged(PlspId(id), Err("the link is down".into())));
    }

    pub fn repair_path(&mut self, id: u32) {
        self.plane.set_down(PlspId(id), false);
        self.feed_back(Feedback::PathChanged(PlspId(id), Ok(())));
    }

    /// Points a label's route at a link, or deletes it.
    pub fn reroute(&mut self, label: u32, link: Option<u8>) {
        let routes = &mut self.plane.router.as_mut().unwrap().routes;
        routes.remove(&label);
        routes.extend(link.map(|link| (label, link)));
        self.plane.resolve_all();
        self.settle();
    }

    pub fn told(&self, pce: usize) -> &[Heard] {
        &self.told[pce]
    }

    pub fn reconfigure(&mut self, config: &str) -> Result<(), headend::OperationError> {
        self.agent.reconfigure(parse(config), self.now).map(|()| self.settle())
    }

    /// As after `kill -9`: only the records and what the data plane has acknowledged are left.
    pub fn restart(&mut self) {
        self.restart_and(|_| {});
    }

    /// With what a host calls before its first turn.
    pub fn restart_and(&mut self, calls: impl FnOnce(&mut Agent)) {
        self.restart_as(self.agent.config().clone(), calls);
    }

    pub fn restart_with(&mut self, config: &str) {
        self.restart_as(parse(config), |_| {});
    }

    fn restart_as(&mut self, config: Config, calls: impl FnOnce(&mut Agent)) {
        self.agent = Agent::new(config, Capabilities::all(), 1, self.now);
        self.records.values().for_each(|record| self.agent.restore(record).unwrap());
        calls(&mut self.agent);
        self.links = Default::default();
        self.plane.restart();
        self.survey(&[]);
    }

    pub fn has_lsp(&self, name: &str) -> bool {
        self.agent.lsp_named(&name.into()).is_some()
    }

    #[track_caller]
    pub fn lsp(&self, name: &str) -> LspView {
        let id = self.agent.lsp_named(&name.into()).expect("the LSP exists");
        self.agent.lsp(id, self.now).unwrap()
    }

    /// Which PCE an LSP is delegated to.
    pub fn delegate(&self, name: &str) -> Option<usize> {
        let address = self.lsp(name).delegate?;
        self.agent.sessions(self.now).iter().position(|session| session.pce == address)
    }

    pub fn first_policy(&self) -> PolicyView {
        self.agent.policy(self.agent.next_policy(None).unwrap()).unwrap()
    }

    #[track_caller]
    pub fn assert_logged(&self, part: &str) {
        let log: Vec<_> = self.events.iter().map(Event::to_string).collect();
        assert!(log.iter().any(|line| line.contains(part)), "{part:?} is not in {log:#?}");
    }

    pub fn send(&mut self, bytes: &[u8]) -> Vec<Heard> {
        self.pce(A).send(bytes)
    }

    pub fn heard(&mut self) -> Vec<Heard> {
        self.pce(A).heard()
    }

    pub fn tell(&mut self, ask: Ask) -> Vec<Heard> {
        self.pce(A).tell(ask)
    }

    #[track_caller]
    pub fn expect(&mut self, ask: Ask, outcome: &str) -> Heard {
        self.pce(A).expect(ask, outcome)
    }

    /// Has PCE A make an LSP that becomes active, and returns its PLSP-ID.
    #[track_caller]
    pub fn create(&mut self, ask: Ask) -> u32 {
        self.expect(ask, "active").plsp_id()
    }
}

fn pce_id(index: usize) -> PceId {
    PceId(index as u32 + 1)
}

/// One PCE's end of the rig.
pub struct Pce<'a> {
    rig: &'a mut Rig,
    index: usize,
}

impl Pce<'_> {
    fn link(&mut self) -> &mut Link {
        &mut self.rig.links[self.index]
    }

    pub fn view(&self) -> SessionView {
        self.rig.agent.sessions(self.rig.now).remove(self.index)
    }

    pub fn is_up(&self) -> bool {
        self.view().state == SessionState::Up
    }

    /// Lets time pass until the PCC tries to connect, and returns how long that took.
    pub fn await_dial(&mut self) -> Duration {
        let start = self.rig.now;
        let latest = start + Duration::from_secs(3600);
        while !self.link().is_dialled {
            assert!(self.rig.now < latest, "the PCC does not connect");
            self.rig.wait_for_deadline(latest);
        }
        self.rig.now - start
    }

    /// Accepts the next connection, from 10.0.0.1, and returns the PCC's Open.
    pub fn accept(&mut self) -> Heard {
        self.await_dial();
        (self.link().is_dialled, self.link().unread) = (false, Vec::new());
        let local = Some([10, 0, 0, 1].into());
        self.rig.agent.handle_connected(pce_id(self.index), local, self.rig.now);
        only(self.heard())
    }

    pub fn open(&mut self) -> Vec<Heard> {
        self.open_with(&bytes::capabilities())
    }

    /// Opens a session that needs no keepalives, and returns the reports of its LSPs.
    pub fn open_with(&mut self, tlvs: &[Bytes]) -> Vec<Heard> {
        self.accept();
        let mut heard = self.send(&[bytes::open(0, 0, tlvs), keepalive()].concat());
        assert!(self.is_up(), "{:?}", self.view().last_failure);
        heard.retain(|heard| heard.kind != bytes::PCRPT || heard.plsp_id() != 0);
        heard
    }

    /// Stops reading, or starts again.
    pub fn stall(&mut self, is_stalled: bool) {
        self.link().is_stalled = is_stalled;
    }

    pub fn hang_up(&mut self) {
        let session = self.rig.agent.session(pce_id(self.index)).unwrap();
        session.handle_disconnected("connection reset".into());
        self.rig.settle();
    }

    /// What has arrived and not yet been looked at.
    pub fn heard(&mut self) -> Vec<Heard> {
        self.rig.settle();
        std::mem::take(&mut self.link().unread)
    }

    pub fn send(&mut self, bytes: &[u8]) -> Vec<Heard> {
        self.rig.agent.session(pce_id(self.index)).unwrap().handle_input(bytes);
        self.heard()
    }

    /// Sends a request under the next SRP-ID, and returns all that it gives rise to.
    pub fn tell(&mut self, ask: Ask) -> Vec<Heard> {
        self.heard();
        self.link().last_srp_id += 1;
        let message = ask.message(self.link().last_srp_id);
        self.send(&message)
    }

    /// Sends a request, and checks its [`answer`]. Other messages are left to be heard.
    #[track_caller]
    pub fn expect(&mut self, ask: Ask, outcome: &str) -> Heard {
        let (heard, id) = (self.tell(ask), self.link().last_srp_id);
        let answers: Vec<_>;
        (answers, self.link().unread) = heard.into_iter().partition(|h| h.srp_id() == Some(id));
        let (answer, last_event) = (answer(answers), self.rig.events.last().map(Event::to_string));
        assert_eq!(answer.outcome(), outcome, "{last_event:?}");
        answer
    }

    /// Sends an update that must be refused as unacceptable, and returns the report that says so.
    #[track_caller]
    pub fn expect_unacceptable(&mut self, ask: Ask) -> Heard {
        let orders = self.rig.plane.log.len();
        let report = only(self.tell(ask));
        assert_eq!((report.srp_id(), report.lsp_error()), (Some(self.link().last_srp_id), Some(4)));
        assert_eq!(self.rig.plane.log.len(), orders);
        report
    }
}
