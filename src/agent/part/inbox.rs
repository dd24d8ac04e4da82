//! The requests of one session that have yet to be started.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::lsp::{PceId, Refusal, Spec};
use crate::session::Rate;
use crate::wire::{
    Body, MessageType, PlspId, Request, SetupType, SetupTypeValue, Sid, Srp, SrpFlags, SrpId, Tlv,
};

/// Who asked, and under which SRP-ID they are answered.
#[derive(Debug, Clone, Copy)]
pub struct Requester {
    pub pce: PceId,
    /// Which of that PCE's sessions. A later one has not asked.
    pub epoch: u64,
    pub kind: MessageType,
    pub srp_id: Option<SrpId>,
    pub srp_flags: SrpFlags,
    pub setup_type: Option<SetupType>,
}

impl Requester {
    pub fn new(pce: PceId, epoch: u64, kind: MessageType, request: &Request) -> Self {
        let mut srp_flags = SrpFlags::empty();
        srp_flags.set(SrpFlags::REMOVE, request.is_removal() && kind == MessageType::INITIATE);
        let (srp_id, setup_type) = (request.srp_id(), request.setup_type());
        Self { pce, epoch, kind, srp_id, srp_flags, setup_type }
    }

    /// The setup type that the request states, if it is not this one.
    pub fn other_setup_type(&self, spec: &Spec) -> Option<SetupType> {
        self.setup_type.filter(|stated| *stated != spec.setup_type)
    }

    /// The SRP object of its answer.
    pub fn srp(&self) -> Option<Body> {
        let tlvs = self.setup_type.map(|setup_type| Tlv::SetupType(SetupTypeValue { setup_type }));
        let tlvs = tlvs.into_iter().collect();
        Some(Body::Srp(Srp { flags: self.srp_flags, id: self.srp_id?, tlvs }))
    }
}

pub struct Received {
    pub requester: Requester,
    pub request: Request,
    /// The refusal of its whole message.
    pub screened: Option<Refusal>,
}

/// A request to delete all LSPs, part of the way through them.
#[derive(Clone, Copy)]
pub struct DeleteAll {
    pub requester: Requester,
    pub cursor: PlspId,
    pub found_any: bool,
}

/// Whether the binding SIDs of the message in the inbox have been tried together.
#[derive(Default, PartialEq)]
pub enum Screening {
    Due,
    /// The data plane is to say which of them are somebody else's.
    Surveying,
    Surveyed(Vec<Sid>),
    #[default]
    Over,
}

/// It takes the next message once it is empty.
#[derive(Default)]
pub struct Inbox {
    screening: Screening,
    requests: VecDeque<Received>,
    /// It comes before `requests`.
    deleting: Option<DeleteAll>,
    initiations: Rate,
}

impl Inbox {
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty() && self.deleting.is_none()
    }

    pub fn push(&mut self, received: Received) {
        self.requests.push_back(received);
    }

    pub fn requests(&self) -> &VecDeque<Received> {
        &self.requests
    }

    pub fn screening(&self) -> &Screening {
        &self.screening
    }

    pub fn start_screening(&mut self) {
        self.screening = Screening::Due;
    }

    pub fn await_survey(&mut self) {
        self.screening = Screening::Surveying;
    }

    pub fn handle_survey(&mut self, foreign: Vec<Sid>) {
        self.screening = Screening::Surveyed(foreign);
    }

    pub fn end_screening(&mut self, refusal: Option<Refusal>) {
        self.requests.iter_mut().for_each(|received| received.screened = refusal.clone());
        self.screening = Screening::Over;
    }

    pub fn pop(&mut self) -> Option<Received> {
        self.requests.pop_front()
    }

    pub fn deleting(&self) -> Option<DeleteAll> {
        self.deleting
    }

    pub fn set_deleting(&mut self, deleting: Option<DeleteAll>) {
        self.deleting = deleting;
    }

    /// Returns how many the PCE has asked for within a second.
    pub fn count_initiation(&mut self, now: Instant) -> usize {
        self.initiations.count(Duration::from_secs(1), now)
    }
}
