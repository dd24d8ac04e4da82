//! Single probes that an operator asks for, one for each leg of a path.

use std::collections::BTreeMap;

use super::sender::Sender;
use super::watched::Reading;
use crate::dataplane::Ticket;
use crate::dataplane::kernel::underlay::Underlay;
use crate::liveness::{SessionId, State};

/// So many are kept for a caller that does not collect them.
const KEPT: usize = 256;

#[derive(Default)]
struct Ping {
    open: Vec<SessionId>,
    readings: Vec<Reading>,
}

#[derive(Default)]
pub struct Pings {
    pings: BTreeMap<Ticket, Ping>,
    last: u64,
}

impl Pings {
    /// `start` makes its sessions.
    pub fn start(
        &mut self,
        sender: &mut Sender,
        start: impl FnOnce(Ticket, &mut Sender) -> Vec<SessionId>,
    ) -> Ticket {
        if self.pings.len() == KEPT {
            let oldest = self.pings.pop_first().map(|(_, ping)| ping.open);
            oldest.into_iter().flatten().for_each(|id| _ = sender.remove(id));
        }
        self.last += 1;
        let ticket = Ticket(self.last);
        self.pings.insert(ticket, Ping { open: start(ticket, sender), readings: Vec::new() });
        ticket
    }

    /// Ends the sessions that have their answer.
    pub fn review(&mut self, ticket: Ticket, sender: &mut Sender, underlay: &Underlay) {
        let Some(Ping { open, readings }) = self.pings.get_mut(&ticket) else { return };
        open.retain(|id| {
            let reading = sender.get(*id).map(|it| Reading::new(it, underlay));
            let reading = reading.filter(|it| it.state != State::Untried || it.fault.is_some());
            let Some(reading) = reading else { return true };
            readings.push(reading);
            sender.remove(*id);
            false
        });
    }

    pub fn has(&self, ticket: Ticket) -> bool {
        self.pings.contains_key(&ticket)
    }

    /// Once every leg has its answer.
    pub fn take(&mut self, ticket: Ticket) -> Option<Vec<Reading>> {
        self.pings.get(&ticket).filter(|ping| ping.open.is_empty())?;
        let mut readings = self.pings.remove(&ticket)?.readings;
        readings.sort_by(|a, b| (a.list, &a.first_hop).cmp(&(b.list, &b.first_hop)));
        Some(readings)
    }
}
