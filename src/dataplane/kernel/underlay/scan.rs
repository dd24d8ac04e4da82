//! Reads one of the kernel's tables a little in each turn, and keeps none of it. It is the last
//! resort, for the routes that no lookup can show.

use std::collections::VecDeque;
use std::io;

use netlink_packet_route::AddressFamily;

use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::netlink::{KernelError, Netlink, query};
use crate::dataplane::kernel::object::{Family, Table};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Routes(Table, Family),
    Labels,
}

pub struct Scan {
    netlink: Netlink,
    current: Option<Subject>,
    queue: VecDeque<Subject>,
}

impl Scan {
    pub fn new() -> io::Result<Self> {
        Ok(Self { netlink: Netlink::routing()?, current: None, queue: VecDeque::new() })
    }

    /// One that is under way does not count: it may be past what has changed.
    pub fn request(&mut self, subject: Subject) {
        if !self.queue.contains(&subject) {
            self.queue.push_back(subject);
        }
    }

    pub fn current(&self) -> Option<Subject> {
        self.current
    }

    /// Starts the next one, if there is one and none is under way.
    pub fn start(&mut self) -> Result<Option<Subject>, KernelError> {
        let Some(subject) = self.queue.pop_front_if(|_| self.current.is_none()) else {
            return Ok(None);
        };
        self.netlink.start_dump(match subject {
            Subject::Routes(table, family) => query::routes_in(table, family),
            Subject::Labels => query::routes_of(AddressFamily::Mpls, None),
        })?;
        self.current = Some(subject);
        Ok(self.current)
    }

    /// Reads on, and returns whether that was the end.
    pub fn read(&mut self, mut take: impl FnMut(&RouteMessage)) -> Result<bool, KernelError> {
        // The end comes in a datagram of its own, and a small table is to take one step.
        let mut count = 0;
        loop {
            let has_more = self.netlink.continue_dump(|message| {
                count += 1;
                RouteMessage::parse(message.payload).iter().for_each(&mut take)
            })?;
            if !has_more {
                self.current = None;
            }
            if !has_more || count > 256 {
                return Ok(!has_more);
            }
        }
    }
}
