//! Whether others have so many IPv4 routes that the kernel must not be made to walk them.

use netlink_packet_route::AddressFamily;

use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::netlink::{KernelError, Netlink, query};
use crate::dataplane::kernel::object::Protocol;

/// More than an IGP has, and far less than BGP's full table.
const CROWD: usize = 10_000;

/// The count stops at [`CROWD`], and then stays there.
pub struct Census(usize);

impl Census {
    pub fn take(ours: Protocol) -> Result<Self, KernelError> {
        // Closing the socket is the only way to break a dump off.
        let netlink = Netlink::routing()?;
        netlink.start_dump(query::routes_of(AddressFamily::Inet, None))?;
        let mut count = 0;
        while count < CROWD
            && netlink.continue_dump(|message| {
                let route = RouteMessage::parse(message.payload);
                count += usize::from(route.is_some_and(|route| route.protocol != ours));
            })?
        {}
        Ok(Self(count))
    }

    /// The kernel would walk our service routes too.
    pub fn is_crowded_with(&self, ours: usize) -> bool {
        self.0 + ours >= CROWD
    }

    /// A route has come, or gone.
    pub fn note(&mut self, exists: bool) {
        if self.0 < CROWD {
            self.0 = if exists { self.0 + 1 } else { self.0.saturating_sub(1) };
        }
    }

    /// More has changed than could be announced.
    pub fn note_flood(&mut self) {
        self.0 = CROWD;
    }
}
