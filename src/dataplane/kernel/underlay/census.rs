//! Whether others have so many IPv4 routes that the kernel must not be made to walk them.

use netlink_packet_route::AddressFamily;

use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::netlink::{KernelError, Netlink, query};
use crate::dataplane::kernel::object::Protocol;

/// More than an IGP has, and far less than BGP's full table.
const CROWD: usize = 10_000;

pub struct Census {
    ours: Protocol,
    /// It stops at [`CROWD`], and then stays there.
    count: usize,
    /// The dump that is being counted. Closing its socket is the only way to break it off.
    dump: Option<Netlink>,
}

impl Census {
    pub fn take(ours: Protocol) -> Result<Self, KernelError> {
        let mut census = Self { ours, count: 0, dump: None };
        census.start()?;
        while census.count_some() {}
        Ok(census)
    }

    fn start(&mut self) -> Result<(), KernelError> {
        let netlink = Netlink::routing()?;
        netlink.start_dump(query::routes_of(AddressFamily::Inet, None))?;
        (self.count, self.dump) = (0, Some(netlink));
        Ok(())
    }

    /// Returns whether a count was under way.
    pub fn count_some(&mut self) -> bool {
        let Some(dump) = &self.dump else { return false };
        let has_more = dump.continue_dump(|message| {
            let route = RouteMessage::parse(message.payload);
            self.count += usize::from(route.is_some_and(|route| route.protocol != self.ours));
        });
        self.dump.take_if(|_| has_more != Ok(true) || self.count >= CROWD);
        true
    }

    /// The kernel would walk our service routes too.
    pub fn is_crowded_with(&self, ours: usize) -> bool {
        self.dump.is_some() || self.count + ours >= CROWD
    }

    /// A route has come, or gone.
    pub fn note(&mut self, exists: bool) {
        if self.count < CROWD {
            self.count = if exists { self.count + 1 } else { self.count.saturating_sub(1) };
        }
    }

    /// More has changed than could be announced, so they are counted again.
    pub fn note_flood(&mut self) {
        if self.count < CROWD && self.start().is_err() {
            self.count = CROWD;
        }
    }
}
