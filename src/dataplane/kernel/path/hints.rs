//! What is said about first hops outside the kernel.

use std::collections::BTreeMap;

use crate::config::{Config, Encapsulation, FirstHop};
use crate::wire::Label;

#[derive(Default)]
pub struct Hints {
    hosts: BTreeMap<Label, Vec<FirstHop>>,
    configured: BTreeMap<Label, Vec<FirstHop>>,
    resolve_via_default: bool,
    is_reduced: bool,
    exits: ExitUse,
}

/// Which SRv6 paths leave by an exit SID.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ExitUse {
    /// None can: End.X takes IPv6 forwarding.
    #[default]
    Impossible,
    /// Those whose first SID's route would not do.
    WhereNeeded,
    /// All, since a table other than the main one might route their outer packets.
    Always,
}

impl Hints {
    pub fn configure(&mut self, config: &Config) {
        self.is_reduced = config.srv6.encapsulation == Encapsulation::Reduced;
        self.resolve_via_default = config.kernel.resolve_via_default;
        self.configured.clear();
        for hop in &config.sr_mpls.first_hops {
            self.configured.entry(hop.label).or_default().push(hop.clone());
        }
    }

    /// No hops withdraw the host's answer.
    pub fn set_hosts(&mut self, label: Label, hops: Vec<FirstHop>) {
        match hops.is_empty() {
            true => self.hosts.remove(&label),
            false => self.hosts.insert(label, hops),
        };
    }

    /// Returns whether that is a change.
    pub fn set_exits(&mut self, exits: ExitUse) -> bool {
        std::mem::replace(&mut self.exits, exits) != exits
    }

    pub fn first_hops(&self, label: Label) -> Option<&[FirstHop]> {
        self.hosts.get(&label).or(self.configured.get(&label)).map(Vec::as_slice)
    }

    pub fn resolve_via_default(&self) -> bool {
        self.resolve_via_default
    }

    pub fn is_reduced(&self) -> bool {
        self.is_reduced
    }

    pub fn exits(&self) -> ExitUse {
        self.exits
    }
}
