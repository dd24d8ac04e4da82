//! The protocol core against the specifications, with a fake clock and no sockets. Only
//! `documents`, `foreign` and `tshark` run other programs.

#[path = "../support/mod.rs"]
mod support;

mod figures;
mod plane;
mod rig;
mod router;

mod base;
mod bgp;
mod binding;
mod capture;
mod churn;
mod circuit;
mod codec;
mod delegation;
mod detours;
mod documents;
mod editing;
mod extended_flags;
mod foreign;
mod gmpls;
mod groups;
mod local;
mod lock;
mod model;
mod multipath;
mod packets;
mod policy;
mod probes;
mod profiles;
mod protection;
mod relax;
mod reports;
mod requests;
mod restart;
mod reverse;
mod segments;
mod services;
mod session;
mod state_reporting;
mod stateful;
mod strict;
mod tshark;

mod prelude {
    pub use crate::figures::*;
    pub use crate::plane::Answer;
    pub use crate::rig::*;
    pub use crate::support::bytes::*;
    pub use crate::support::pce::Heard;
}
