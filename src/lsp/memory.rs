//! What protection keeps of an LSP across a restart.

use crate::path::Path;

keywords! {
    /// An operator's command to a policy, on behalf of one candidate path (RFC 6378 4.3.2).
    pub enum SwitchCommand {
        /// It gets no traffic, even if it is the only one that works.
        Lockout = "lockout",
        /// It gets the traffic, even if its probes are lost.
        Forced = "forced",
        /// It gets the traffic until it fails.
        Manual = "manual",
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Memory {
    pub command: Option<SwitchCommand>,
    /// Its probes are lost, or have yet to return.
    pub is_unproven: bool,
    /// It has failed, and has yet to see its wait to restore out.
    pub owes_wait: bool,
    /// The route that has the traffic until the probes of the latest return.
    pub former_route: Option<Path>,
}
