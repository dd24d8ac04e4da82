//! What the runtime asks of the probes.

use std::io;

use mio::{Registry, Token};

use super::sender::{Owner, Sender};
use super::{Reading, Subject, trial_of};
use crate::dataplane::{Kernel, Ticket};
use crate::liveness::{Counts, LONGEST_TRIP};
use crate::wire::PlspId;

impl Kernel {
    /// Opens the sockets, unless they are open. Nothing is probed before this.
    pub fn prepare_probes(&mut self, registry: &Registry, token: Token) -> io::Result<()> {
        if self.probes.sender.is_none() {
            self.probes.sender = Some(Box::new(Sender::open(registry, token)?));
        }
        Ok(())
    }

    pub fn handle_probes_ready(&mut self) {
        self.probes.sender.iter_mut().for_each(|sender| sender.handle_ready());
    }

    /// Under which number the LSP's latest path is held.
    fn latest(&self, id: PlspId) -> PlspId {
        Some(trial_of(id)).filter(|key| self.probes.watched.contains_key(key)).unwrap_or(id)
    }

    /// All the probes that an LSP has had, and what those of its latest path show.
    pub fn readings(&self, id: PlspId) -> Option<(Counts, Vec<Reading>)> {
        let (sender, watched) = (self.probes.sender.as_ref()?, &self.probes.watched);
        let mut counts = Counts::default();
        for watched in [id, trial_of(id)].iter().filter_map(|key| watched.get(key)) {
            counts += watched.former;
            watched.sessions(sender).for_each(|(session, _)| counts += session.counts());
        }
        let sessions = watched.get(&self.latest(id))?.sessions(sender);
        Some((counts, sessions.map(|it| Reading::new(it, &self.router.underlay)).collect()))
    }

    /// Sends one probe on each leg of the LSP's latest path. Fails if it has none.
    pub fn ping(&mut self, id: PlspId, mut subject: Subject) -> Result<Ticket, String> {
        let key = self.latest(id);
        let Self { probes, paths, router, .. } = self;
        let sender = probes.sender.as_mut().filter(|_| paths.ways(key).next().is_some());
        let sender = sender.ok_or_else(|| paths.fault(key).unwrap_or("it has no path".into()))?;
        // Its verdict ends the session before a second probe is due.
        (subject.probing.interval, subject.probing.multiplier) = (4 * LONGEST_TRIP, 1);
        Ok(probes.pings.start(sender, |ticket, sender| {
            let probe = |leg| {
                let what = (Owner::Ping(ticket), &subject, leg);
                sender.probe(None, what, &probes.addresses, &router.underlay)
            };
            paths.ways(key).map(probe).collect()
        }))
    }

    pub fn has_ping(&self, ticket: Ticket) -> bool {
        self.probes.pings.has(ticket)
    }

    pub fn take_ping(&mut self, ticket: Ticket) -> Option<Vec<Reading>> {
        self.probes.pings.take(ticket)
    }
}
