//! The prober with its sockets and its clock: a session for each leg of what is probed.

use std::io;
use std::net::IpAddr;
use std::time::{Instant, SystemTime};

use mio::{Registry, Token};

use super::sockets::{Recipient, Sockets};
use super::way::{Builder, Subject};
use crate::dataplane::Ticket;
use crate::dataplane::kernel::object::Neighbor;
use crate::dataplane::kernel::path::{Imposition, Leg};
use crate::dataplane::kernel::underlay::Underlay;
use crate::liveness::frame::Frame;
use crate::liveness::{Moment, Prober, Session, SessionId};
use crate::wire::PlspId;

/// How many probes one step sends. It reads twice as many, so that reading keeps up.
const BATCH: usize = 64;

/// Whom a session speaks to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Path(PlspId),
    Ping(Ticket),
}

pub struct Way {
    pub owner: Owner,
    /// The leg's list and neighbour.
    pub leg: (usize, Neighbor),
    frame: Result<(Frame, Recipient), String>,
    /// This node's addresses in it.
    sources: Vec<IpAddr>,
    /// Why the last probe was not sent.
    error: Option<io::Error>,
}

impl Way {
    /// Why no probe goes this way, if that has lasted.
    pub fn obstacle(&self, session: &Session) -> Option<String> {
        let error = self.error.as_ref().filter(|_| session.is_gagged()).map(ToString::to_string);
        let cause = self.frame.as_ref().err().cloned().or(error)?;
        Some(format!("probes cannot be sent: {cause}"))
    }
}

pub struct Sender {
    prober: Prober<Way>,
    sockets: Sockets,
    is_readable: bool,
    /// Those that have no frame, and should try for one again.
    unbuilt: Vec<Owner>,
}

fn moment() -> Moment {
    Moment { now: Instant::now(), wall: SystemTime::now() }
}

impl Sender {
    pub fn open(registry: &Registry, token: Token) -> io::Result<Self> {
        let now = Instant::now();
        let sockets = Sockets::open(registry, token, now)?;
        Ok(Self { prober: Prober::new(now), sockets, is_readable: false, unbuilt: Vec::new() })
    }

    pub fn handle_ready(&mut self) {
        self.is_readable = true;
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.prober.deadline()
    }

    pub fn get(&self, id: SessionId) -> Option<(&Session, &Way)> {
        self.prober.get(id)
    }

    pub fn remove(&mut self, id: SessionId) -> Option<Session> {
        self.prober.remove(id)
    }

    /// Starts a session on a leg, or has one that exists go on there.
    pub fn probe(
        &mut self,
        existing: Option<SessionId>,
        (owner, subject, (leg, imposition)): (Owner, &Subject, (&Leg, Imposition)),
        addresses: &[IpAddr],
        underlay: &Underlay,
    ) -> SessionId {
        let former = existing.and_then(|id| Some(self.prober.get(id)?.1));
        let mut sources = former.map(|way| way.sources.clone()).unwrap_or_default();
        let error = former.and_then(|way| Some(io::Error::other(way.error.as_ref()?.to_string())));
        let sockets = &mut self.sockets;
        let mut builder = Builder { subject, addresses, underlay, sockets, sources: &mut sources };
        let frame = builder.build((leg, imposition));
        let way = Way { owner, leg: (leg.list, leg.neighbor), frame, sources, error };
        match existing {
            Some(id) => {
                self.prober.change(id, subject.pace(), way, Instant::now());
                id
            }
            None => self.prober.add(subject.pace(), way, Instant::now()),
        }
    }

    /// Reads and sends a bounded number of probes. Returns whether there are more.
    pub fn advance(&mut self, now: Instant) -> bool {
        let is_due = |prober: &Prober<Way>, by| prober.deadline().is_some_and(|due| due <= by);
        if !self.is_readable && !is_due(&self.prober, now) {
            return false;
        }
        let Self { prober, sockets, unbuilt, .. } = self;
        let start = moment();
        let behind = sockets.receive(2 * BATCH, start, |packet, arrival| {
            prober.handle_packet(packet, arrival);
        });
        self.is_readable = behind.is_some();
        let heard = behind.unwrap_or(start.now);
        if !is_due(prober, heard) {
            return self.is_readable;
        }
        let mut clock = Instant::now();
        for _ in 0..BATCH {
            let moment = Moment { now: clock, wall: start.wall + (clock - start.now) };
            let send = |session: &Session, way: &mut Way, packet: &_| {
                let Ok((frame, recipient)) = &mut way.frame else {
                    unbuilt.push(way.owner);
                    return None;
                };
                let frame = (frame.outermost, frame.around(packet));
                way.error = sockets.send(frame, *recipient, session.is_missing(), clock).err();
                clock = Instant::now();
                way.error.is_none().then_some(clock)
            };
            if !prober.step(heard, moment, send) {
                break;
            }
        }
        // What has come back meanwhile is read in this turn, and saves waking up for it.
        self.is_readable = true;
        true
    }

    /// The owner of a session that has news.
    pub fn poll_changed(&mut self) -> Option<Owner> {
        while let Some(id) = self.prober.poll_changed() {
            if let Some((_, way)) = self.prober.get(id) {
                return Some(way.owner);
            }
        }
        self.unbuilt.pop()
    }
}
