//! Orders on their way to the data plane.

use std::collections::VecDeque;

use super::WINDOW;
use crate::policy::Order;

#[derive(Default)]
pub struct Orders {
    queued: VecDeque<Order>,
    /// How many installs and removals the data plane has yet to answer.
    unanswered: usize,
}

impl Orders {
    pub fn push(&mut self, order: Order) {
        self.unanswered += usize::from(matches!(order, Order::Install(_) | Order::Remove(_)));
        self.queued.push_back(order);
    }

    pub fn pop(&mut self) -> Option<Order> {
        self.queued.pop_front()
    }

    /// An install or a removal has been answered.
    pub fn answered(&mut self) {
        self.unanswered -= 1;
    }

    pub fn has_room(&self) -> bool {
        self.unanswered < WINDOW
    }

    pub fn are_answered(&self) -> bool {
        self.unanswered == 0
    }
}
