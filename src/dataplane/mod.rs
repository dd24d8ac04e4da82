//! Makes the wanted forwarding state real, and says when it is.

mod host;
pub mod kernel;
mod served;

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

pub use host::{Host, Ticket};
pub use kernel::Kernel;

use crate::policy::service::ServiceOrder;
use crate::policy::{Feedback, Order, Outcome, Steered};
use crate::wire::Sid;

pub enum Dataplane {
    /// Answers every order at once, and installs nothing.
    None,
    Host(Host),
    Kernel(Box<Kernel>),
}

impl Dataplane {
    pub fn submit(&mut self, order: Order, feedback: &mut VecDeque<Feedback>) {
        match self {
            Dataplane::Host(host) => host.submit(order),
            Dataplane::Kernel(kernel) => kernel.submit(order),
            Dataplane::None => feedback.extend(pretend(&order)),
        }
    }

    pub fn takes_service_orders(&self) -> bool {
        !matches!(self, Dataplane::Kernel(kernel) if !kernel.takes_service_orders())
    }

    pub fn serve(&mut self, order: ServiceOrder) {
        match (self, order) {
            (Dataplane::Kernel(kernel), order) => kernel.serve(order),
            (Dataplane::Host(host), ServiceOrder::Steer(place, to)) => host.served.set(place, to),
            _ => {}
        }
    }

    /// Asks which of these SIDs somebody else has a route for. A host says so only when it
    /// refuses an install.
    pub fn survey(&mut self, mut sids: Vec<Sid>, feedback: &mut VecDeque<Feedback>) {
        sids.retain(|sid| matches!(self, Dataplane::Kernel(kernel) if kernel.is_foreign(*sid)));
        feedback.push_back(Feedback::Surveyed(sids));
    }

    /// Does a bounded amount of work. Returns whether there may be more.
    pub fn advance(&mut self, now: Instant, feedback: &mut VecDeque<Feedback>) -> io::Result<bool> {
        match self {
            Dataplane::None => Ok(false),
            Dataplane::Host(host) => Ok(host.expire(now, feedback) | host.served.advance(feedback)),
            Dataplane::Kernel(kernel) => kernel.advance(now, feedback),
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self {
            Dataplane::None => None,
            Dataplane::Host(host) => host.deadline(),
            Dataplane::Kernel(kernel) => kernel.deadline(),
        }
    }
}

/// The answer of the data plane `none`.
pub fn pretend(order: &Order) -> Option<Feedback> {
    match order {
        Order::Install(install) => Some(Feedback::Installed(install.plsp_id, Outcome::Done)),
        Order::Remove(id) => Some(Feedback::Removed(*id)),
        Order::Steer(steering) => Some(Feedback::Steered(steering.policy, Steered::default())),
        Order::Sweep => None,
    }
}
