//! PCUpd and PCInitiate, from the message to a change or a refusal.

use crate::agent::Agent;
use crate::agent::part::inbox::{DeleteAll, Received, Requester};
use crate::agent::part::queue::Task;
use crate::agent::plan::Change;
use crate::event::EventKind;
use crate::lsp::report::{is_visible, knows_disjointness};
use crate::lsp::rules::stateful::{self, Intent};
use crate::lsp::rules::{self, Incoming, Remarks, binding, gmpls, relax, state_reporting};
use crate::lsp::{Control, Defined, Lsp, Origin, PceId, Refusal, Spec, SpecFlags, lock};
use crate::session::Terms;
use crate::wire::{
    Body, CandidateId, ErrorCode, LspFlags, LspObject, Message, MessageType, Object, PlspId,
    ProtocolOrigin, Request, Route, SetupType,
};

impl Agent {
    pub(super) fn handle_requests(&mut self, pce: PceId, message: Message) {
        let Some(peer) = self.peers.get_mut(pce) else { return };
        let Some(terms) = peer.terms() else { return };
        let requests = Request::split(message.objects);
        let screen =
            |request| relax::screen(request, &terms).and_then(|()| binding::screen(request)).err();
        let refusal = requests.iter().find_map(screen);
        if refusal.is_none() && requests.len() > 1 && requests.iter().any(binding::is_in) {
            peer.inbox().start_screening();
        }
        for request in requests {
            let requester = Requester::new(pce, peer.epoch(), message.kind, &request);
            if requester.setup_type == Some(SetupType::SR_MPLS) {
                peer.session_mut().infer_sr_mpls();
            }
            peer.inbox().push(Received { requester, request, screened: refusal.clone() });
        }
        if peer.terms() != Some(terms) {
            // Synchronization left out what the PCE only now turns out to support.
            let hidden = self.lsps.after(PlspId::NONE).filter(|lsp| !is_visible(&lsp.spec, &terms));
            peer.backlog().hold(hidden.map(|lsp| lsp.id));
        }
    }

    /// The checks that need no LSP.
    pub(super) fn admit(&mut self, Received { requester, request, screened }: Received) {
        let Some(terms) = self.peers.of(requester).and_then(|peer| peer.terms()) else { return };
        for error in state_reporting::unnegotiated(&request, &terms) {
            self.send_error(requester, request.plsp_id(), error.code());
            self.announce(EventKind::Notice, requester.pce, error.reason);
        }
        let admitted = stateful::intent(requester.kind, &request, &terms).and_then(|intent| {
            relax::check_mandatory_objects(&request, &terms)?;
            // A PCE may give a delegation back with nothing but the LSP object.
            if intent != Intent::ReturnDelegation {
                gmpls::admit(requester.kind, &request, &terms)?;
            }
            screened.map_or(Ok(intent), Err)
        });
        match admitted {
            Err(refusal) => self.refuse(requester, request.plsp_id(), request.name(), refusal),
            Ok(Intent::DeleteAll) => {
                if let Some(peer) = self.peers.get_mut(requester.pce) {
                    peer.inbox().set_deleting(Some(DeleteAll {
                        requester,
                        cursor: PlspId::NONE,
                        found_any: false,
                    }));
                }
            }
            Ok(intent) => self.dispatch(Task::Request { requester, intent, request }),
        }
    }

    pub(super) fn carry_out(&mut self, requester: Requester, intent: Intent, request: &Request) {
        let Some(terms) = self.peers.of(requester).and_then(|peer| peer.terms()) else { return };
        let named = request
            .name()
            .filter(|_| intent == Intent::Create)
            .and_then(|name| self.lsps.named(name));
        let id = named.map_or(request.plsp_id(), |lsp| lsp.id);
        let outcome = match intent {
            Intent::Create if id == PlspId::NONE => self.create(requester, request, &terms),
            Intent::Create => self.recreate(requester, id, request, &terms),
            _ => self.act_on(requester, intent, request, &terms),
        };
        if let Err(refusal) = outcome {
            self.refuse(requester, id, request.name(), refusal);
        }
    }

    fn act_on(
        &mut self,
        requester: Requester,
        intent: Intent,
        request: &Request,
        terms: &Terms,
    ) -> Result<(), Refusal> {
        let id = request.plsp_id();
        let lsp = self.lsps.get(id).ok_or(ErrorCode::UNKNOWN_PLSP_ID)?;
        stateful::authorize(intent, lsp, requester.pce)?;
        self.delegations.set_inherited(id, false);
        match intent {
            Intent::Update => {
                let change = self.propose(requester.pce, requester.kind, id, request, terms)?;
                self.begin(id, change, Some(requester));
            }
            Intent::Delete => self.delete(id, Some(requester), "deleted by the PCE"),
            Intent::ReturnDelegation => self.take_back(id, requester),
            _ => self.hand_over(id, requester)?,
        }
        Ok(())
    }

    fn create(
        &mut self,
        requester: Requester,
        request: &Request,
        terms: &Terms,
    ) -> Result<(), Refusal> {
        let limits = self.config.limits;
        let name = request.name().ok_or(ErrorCode::NO_NAME)?;
        if name.as_bytes().len() > limits.name_length {
            return Err(Refusal::unacceptable(format!(
                "the name is longer than {} bytes",
                limits.name_length
            )));
        }
        if self.own.get(name).is_some() {
            return Err(ErrorCode::NAME_IN_USE.into());
        }
        let full = || Refusal::new(ErrorCode::LSP_LIMIT, format!("limits.lsps is {}", limits.lsps));
        let id = self.lsps.next_id().filter(|_| self.lsps.len() < limits.lsps).ok_or_else(full)?;
        let peer = self.peers.get_mut(requester.pce).ok_or(ErrorCode::INTERNAL)?;
        let allowed = limits.initiations_per_second;
        if peer.inbox().count_initiation(self.now) > allowed as usize {
            return Err(Refusal::new(
                ErrorCode::INITIATION_RATE,
                format!("limits.initiations-per-second is {allowed}"),
            ));
        }
        let change = self.propose(requester.pce, requester.kind, id, request, terms)?;
        self.sid_table().check_endpoint(&change.spec)?;
        let lsp =
            Lsp::new(id, name.clone(), Origin::Pce, change.spec.clone(), change.route.clone());
        self.insert(Lsp { control: Control::Delegated(requester.pce), ..lsp });
        self.begin(id, change, Some(requester));
        Ok(())
    }

    /// An orphan's name takes it over. The request is then an update, and the lock applies.
    fn recreate(
        &mut self,
        requester: Requester,
        id: PlspId,
        request: &Request,
        terms: &Terms,
    ) -> Result<(), Refusal> {
        let lsp = self.lsps.get(id).ok_or(ErrorCode::INTERNAL)?;
        let elsewhere =
            request.end_points().is_some_and(|(_, endpoint)| endpoint != lsp.spec.destination());
        let is_anothers = !self.delegations.may_recreate(lsp, requester.pce, &self.peers);
        if is_anothers
            || elsewhere
            || !is_visible(&lsp.spec, terms)
            || !knows_disjointness(&lsp.spec, terms)
        {
            return Err(ErrorCode::NAME_IN_USE.into());
        }
        let change = self.propose(requester.pce, requester.kind, id, request, terms)?;
        self.delegations.set_inherited(id, false);
        self.begin(id, Change { delegate: Some(requester.pce), ..change }, Some(requester));
        Ok(())
    }

    /// What a PCE's request or reply would make of an LSP, which need not exist yet.
    pub(super) fn propose(
        &mut self,
        pce: PceId,
        kind: MessageType,
        id: PlspId,
        request: &Request,
        terms: &Terms,
    ) -> Result<Change, Refusal> {
        let lsp = self.lsps.get(id);
        let (spec, remarks) =
            self.read_request(pce, kind, id, lsp.map(|lsp| &lsp.spec), request, terms)?;
        let mut change = self.planner().plan(id, spec)?;
        if let Some(lsp) = lsp.filter(|_| self.is_looped(id)) {
            lock::check_way_back(lsp, &change.route)?;
        }
        // Circuit-style 4.1: a PCE's O says of our own LSP only that this path is strict.
        if let Some(Origin::Local { defined, .. }) = lsp.map(|lsp| lsp.origin) {
            change.spec.flags.set(SpecFlags::STRICT, defined.contains(Defined::STRICT));
        }
        self.claim(id, &mut change.spec, false)?;
        Ok(Change { remarks, is_tentative: true, ..change })
    }

    /// The spec that a PCE asks for, with what the operator has put out of its reach.
    pub(super) fn read_request(
        &self,
        pce: PceId,
        kind: MessageType,
        id: PlspId,
        before: Option<&Spec>,
        request: &Request,
        terms: &Terms,
    ) -> Result<(Spec, Remarks), Refusal> {
        let peer = self.peers.get(pce).ok_or(ErrorCode::INTERNAL)?;
        let audience = peer.audience(&self.config).ok_or(ErrorCode::INTERNAL)?;
        let lsp = self.lsps.get(id);
        let definition = lsp.filter(|lsp| lsp.is_local()).and_then(|lsp| self.own.get(&lsp.name));
        let (mut spec, remarks) = rules::read(&Incoming {
            before,
            kind,
            default_candidate_id: CandidateId::new(ProtocolOrigin::PCEP, peer.address().ip(), id.0),
            defined: definition.map(|definition| &definition.spec),
            reported_source: audience.source(before.unwrap_or(&Spec::default())),
            head_end: audience.head_end(),
            ..Incoming::report(request, terms)
        })?;
        if let Some(definition) = definition {
            spec.keep_floor(&definition.spec);
        }
        if let Some(lsp) = lsp {
            lock::hold_against_pce(lsp, definition, &mut spec)?;
        }
        Ok((spec, remarks))
    }

    /// RFC 8281 5.4: every LSP that this PCE made or took over.
    pub(super) fn delete_next(&mut self, deleting: DeleteAll) {
        let DeleteAll { requester, cursor, found_any } = deleting;
        let next = self.lsps.after(cursor).next();
        let is_held = next.is_some_and(|lsp| {
            !lsp.standing.is_leaving()
                && stateful::authorize(Intent::Delete, lsp, requester.pce).is_ok()
        });
        let next = next.map(|lsp| lsp.id);
        if let Some(peer) = self.peers.get_mut(requester.pce) {
            let found_any = found_any || is_held;
            peer.inbox().set_deleting(next.map(|cursor| DeleteAll {
                requester,
                cursor,
                found_any,
            }));
        }
        match next {
            Some(id) if is_held => self.dispatch(Task::Delete { requester, id }),
            None if !found_any => self.answer_that_nothing_was_deleted(requester),
            _ => {}
        }
    }

    pub(super) fn delete_if_held(&mut self, requester: Requester, id: PlspId) {
        if self.lsps.get(id).is_some_and(|lsp| lsp.delegate() == Some(requester.pce)) {
            self.delete(id, Some(requester), "deleted by the PCE, with all its others");
        } else {
            self.answer_that_nothing_was_deleted(requester);
        }
    }

    fn answer_that_nothing_was_deleted(&mut self, requester: Requester) {
        let Some(peer) = self.peers.of(requester) else { return };
        let Some(terms) = peer.terms() else { return };
        let lsp = Body::Lsp(LspObject { flags: LspFlags::REMOVE, ..LspObject::default() });
        let bodies =
            requester.srp().into_iter().chain([lsp, Body::Ero(Route { hops: Vec::new() })]);
        let mut objects: Vec<_> = bodies.map(Object::from).collect();
        relax::clear_flags_unless_agreed(&mut objects, &terms);
        peer.send(Message { kind: MessageType::REPORT, objects }, self.now);
    }
}
