//! Orders on their way to the data plane.

use std::collections::VecDeque;

use super::WINDOW;
use super::inbox::Requester;
use crate::policy::Order;
use crate::wire::Sid;

#[derive(Default)]
pub struct Orders {
    queued: VecDeque<Order>,
    /// How many installs and removals the data plane has yet to answer.
    unanswered: usize,
    surveys: VecDeque<Vec<Sid>>,
    /// Whose messages wait for a survey. Those are answered in order.
    surveyed_for: VecDeque<Requester>,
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

    pub fn survey(&mut self, requester: Requester, sids: Vec<Sid>) {
        self.surveys.push_back(sids);
        self.surveyed_for.push_back(requester);
    }

    pub fn pop_survey(&mut self) -> Option<Vec<Sid>> {
        self.surveys.pop_front()
    }

    pub fn surveyed(&mut self) -> Option<Requester> {
        self.surveyed_for.pop_front()
    }

    pub fn has_room(&self) -> bool {
        self.unanswered < WINDOW
    }

    pub fn are_answered(&self) -> bool {
        self.unanswered == 0
    }
}
