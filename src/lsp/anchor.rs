//! The links that a locked path leaves this node by. A label or a SID can come to mean another
//! link, so the lock has to hold more than the segments.

use std::net::IpAddr;

use crate::wire::{Label, Name, Sid};

/// A leading SID of a locked route that may stand for a link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Anchor {
    pub sid: Sid,
    /// Where it led when it first forwarded under the lock; empty until then. The data plane uses
    /// no other exit, and the list is down while the SID leads to none of these.
    pub exits: Box<[Exit]>,
}

/// One way out of this node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exit {
    /// By name, since an index does not outlast a reboot.
    pub interface: Name,
    pub neighbor: Option<IpAddr>,
    /// What takes the place of the label. Empty for a pop, and for SRv6.
    pub labels: Box<[Label]>,
}
