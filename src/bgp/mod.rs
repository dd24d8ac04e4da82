//! The daemon's receive-only iBGP session, which feeds the service routes. It announces nothing.
//!
//! `message` and `update` read bytes, `session` is the state machine without a socket or a clock,
//! and `speaker` joins that to a connection and to the agent.

mod link;
mod message;
mod session;
mod speaker;
mod update;

pub use self::message::Reset;
pub use self::session::{Incoming, Session};
pub(crate) use self::speaker::Speaker;
pub use self::update::{Announcement, Update};
