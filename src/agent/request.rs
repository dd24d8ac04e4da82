//! PCUpd and PCInitiate, from the message to a change or a refusal.

use std::time::Duration;

use super::Agent;
use super::change::Change;
use super::peer::DeleteAll;
use super::task::{Asker, News, Task};
use crate::event::EventKind;
use crate::lsp::report::{Occasion, is_visible};
use crate::lsp::rules::stateful::{self, Intent};
use crate::lsp::rules::{self, Reading, binding, gmpls, relax, state_reporting};
use crate::lsp::{Control, Lsp, Origin, PceId, Phase, Refusal, Verdict};
use crate::session::Terms;
use crate::wire::*;

impl Agent {
    pub(super) fn handle_requests(&mut self, pce: PceId, message: Message) {
        let Some(peer) = self.peers.get_mut(&pce) else { return };
        let Some(terms) = peer.session.terms() else { return };
        let requests = Request::split(message.objects);
        let screen =
            |request| relax::screen(request, &terms).and_then(|()| binding::screen(request)).err();
        let refusal = requests.iter().find_map(screen);
        for request in requests {
            let asker = Asker {
                pce,
                epoch: peer.epoch(),
                kind: message.kind,
                srp_id: request.srp_id(),
                srp_flags: if request.is_removal() && message.kind == MessageType::INITIATE {
                    SrpFlags::REMOVE
                } else {
                    SrpFlags::empty()
                },
                setup_type: request.setup_type(),
            };
            if asker.setup_type == Some(SetupType::SR_MPLS) {
                peer.session.infer_sr_mpls();
            }
            peer.current.inbox.push_back((asker, request, refusal.clone()));
        }
        if peer.session.terms() != Some(terms) {
            // Synchronization left out what the PCE only now turns out to support.
            let hidden = self.lsps.after(PlspId::NONE).filter(|lsp| !is_visible(&lsp.spec, &terms));
            peer.current.unreported.extend(hidden.map(|lsp| lsp.id));
        }
    }

    /// The checks that need no LSP. `screened` is the refusal of the request's whole message.
    pub(super) fn admit(&mut self, asker: Asker, request: Request, screened: Option<Refusal>) {
        let Some(terms) = self.terms_of(asker) else { return };
        for error in state_reporting::unnegotiated(&request, &terms) {
            self.send_error(asker, request.plsp_id(), error.code());
            self.announce(EventKind::Notice, asker.pce, error.reason);
        }
        let admitted = stateful::intent(asker.kind, &request, &terms).and_then(|intent| {
            relax::check_mandatory_objects(&request, &terms)?;
            // A PCE may give a delegation back with nothing but the LSP object.
            if intent != Intent::ReturnDelegation {
                gmpls::admit(asker.kind, &request, &terms)?;
            }
            screened.map_or(Ok(intent), Err)
        });
        match admitted {
            Err(refusal) => self.refuse(asker, request.plsp_id(), request.name(), refusal),
            Ok(Intent::DeleteAll) => {
                if let Some(peer) = self.peers.get_mut(&asker.pce) {
                    peer.current.deleting =
                        Some(DeleteAll { asker, cursor: PlspId::NONE, found_any: false });
                }
            }
            Ok(intent) => self.dispatch(Task::Request { asker, intent, request }),
        }
    }

    pub(super) fn carry_out(&mut self, asker: Asker, intent: Intent, request: &Request) {
        let Some(terms) = self.terms_of(asker) else { return };
        let named = request
            .name()
            .filter(|_| intent == Intent::Create)
            .and_then(|name| self.lsps.named(name));
        let id = named.map_or(request.plsp_id(), |lsp| lsp.id);
        let outcome = match intent {
            Intent::Create if id == PlspId::NONE => self.create(asker, request, &terms),
            Intent::Create => self.recreate(asker, id, request, &terms),
            _ => self.act_on(asker, intent, request, &terms),
        };
        if let Err(refusal) = outcome {
            self.refuse(asker, id, request.name(), refusal);
        }
    }

    fn act_on(
        &mut self,
        asker: Asker,
        intent: Intent,
        request: &Request,
        terms: &Terms,
    ) -> Result<(), Refusal> {
        let id = request.plsp_id();
        stateful::authorize(
            intent,
            self.lsps.get(id).ok_or(ErrorCode::UNKNOWN_PLSP_ID)?,
            asker.pce,
        )?;
        match intent {
            Intent::Update => {
                let change = self.propose(asker.pce, asker.kind, id, request, terms)?;
                self.begin(id, change, Some(asker));
            }
            Intent::Delete => self.delete(id, Some(asker), "deleted by the PCE"),
            Intent::ReturnDelegation => self.take_back(id, asker),
            _ => self.hand_over(id, asker)?,
        }
        Ok(())
    }

    fn create(&mut self, asker: Asker, request: &Request, terms: &Terms) -> Result<(), Refusal> {
        let limits = self.config.limits;
        let name = request.name().ok_or(ErrorCode::NO_NAME)?;
        if name.as_bytes().len() > limits.name_length {
            return Err(Refusal::unacceptable(format!(
                "the name is longer than {} bytes",
                limits.name_length
            )));
        }
        if self.locals.contains_key(name) {
            return Err(ErrorCode::NAME_IN_USE.into());
        }
        let full = || Refusal::new(ErrorCode::LSP_LIMIT, format!("limits.lsps is {}", limits.lsps));
        let id = self.lsps.next_id().filter(|_| self.lsps.len() < limits.lsps).ok_or_else(full)?;
        let peer = self.peers.get_mut(&asker.pce).ok_or(ErrorCode::INTERNAL)?;
        let allowed = limits.initiations_per_second;
        if peer.current.initiations.count(Duration::from_secs(1), self.now) > allowed as usize {
            return Err(Refusal::new(
                ErrorCode::INITIATION_RATE,
                format!("limits.initiations-per-second is {allowed}"),
            ));
        }
        let change = self.propose(asker.pce, asker.kind, id, request, terms)?;
        let lsp =
            Lsp::new(id, name.clone(), Origin::Pce, change.spec.clone(), change.route.clone());
        self.insert(Lsp { control: Control::Delegated(asker.pce), ..lsp });
        self.begin(id, change, Some(asker));
        Ok(())
    }

    /// While an LSP's state timer runs, its name takes it over (RFC 8281 5.3). The request is
    /// then an update, and the lock applies.
    fn recreate(
        &mut self,
        asker: Asker,
        id: PlspId,
        request: &Request,
        terms: &Terms,
    ) -> Result<(), Refusal> {
        let lsp = self.lsps.get(id).ok_or(ErrorCode::INTERNAL)?;
        let is_attended =
            |pce| self.peers.get(&pce).is_some_and(|peer| peer.session.up().is_some());
        let elsewhere =
            request.end_points().is_some_and(|(_, endpoint)| endpoint != lsp.spec.endpoint);
        let is_anothers = lsp.is_local() || lsp.delegate().is_some_and(is_attended);
        if is_anothers || elsewhere || !is_visible(&lsp.spec, terms) {
            return Err(ErrorCode::NAME_IN_USE.into());
        }
        let change = self.propose(asker.pce, asker.kind, id, request, terms)?;
        self.begin(id, Change { delegate: Some(asker.pce), ..change }, Some(asker));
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
        let originator = self.address(pce).ok_or(ErrorCode::INTERNAL)?.ip();
        let default_candidate_id = CandidateId::new(ProtocolOrigin::PCEP, originator, id.0);
        let reading = Reading {
            request,
            terms,
            before: lsp.map(|lsp| &lsp.spec),
            kind,
            default_candidate_id,
        };
        let (mut spec, remarks) = rules::read(&reading)?;
        if let Some(local) =
            lsp.filter(|lsp| lsp.is_local()).and_then(|lsp| self.locals.get(&lsp.name))
        {
            spec.keep_floor(&local.definition.spec);
        }
        let mut change = self.plan(id, spec)?;
        self.claim(id, &mut change.spec)?;
        Ok(Change { remarks, is_tentative: true, ..change })
    }

    /// RFC 8281 5.4: every LSP that this PCE made or took over.
    pub(super) fn delete_next(&mut self, deleting: DeleteAll) {
        let DeleteAll { asker, cursor, found_any } = deleting;
        let next = self.lsps.after(cursor).next();
        let is_held = next.is_some_and(|lsp| {
            lsp.phase != Phase::Leaving
                && stateful::authorize(Intent::Delete, lsp, asker.pce).is_ok()
        });
        let next = next.map(|lsp| lsp.id);
        if let Some(peer) = self.peers.get_mut(&asker.pce) {
            peer.current.deleting =
                next.map(|cursor| DeleteAll { asker, cursor, found_any: found_any || is_held });
        }
        match next {
            Some(id) if is_held => self.dispatch(Task::Delete { asker, id }),
            None if !found_any => self.answer_that_nothing_was_deleted(asker),
            _ => {}
        }
    }

    pub(super) fn delete_if_held(&mut self, asker: Asker, id: PlspId) {
        if self.lsps.get(id).is_some_and(|lsp| lsp.delegate() == Some(asker.pce)) {
            self.delete(id, Some(asker), "deleted by the PCE, with all its others");
        } else {
            self.answer_that_nothing_was_deleted(asker);
        }
    }

    fn answer_that_nothing_was_deleted(&mut self, asker: Asker) {
        let Some(terms) = self.terms_of(asker) else { return };
        let lsp = Body::Lsp(LspObject { flags: LspFlags::REMOVE, ..LspObject::default() });
        let bodies = asker.srp().into_iter().chain([lsp, Body::Ero(Route { hops: Vec::new() })]);
        let mut objects: Vec<_> = bodies.map(Object::from).collect();
        relax::clear_flags_unless_agreed(&mut objects, &terms);
        self.send(asker.pce, Message { kind: MessageType::REPORT, objects });
    }

    fn hand_over(&mut self, id: PlspId, asker: Asker) -> Result<(), Refusal> {
        if !self.can_hold(asker.pce, id) {
            return Err(Refusal::unacceptable("the PCE did not negotiate what this LSP needs"));
        }
        self.set_control(id, Control::Delegated(asker.pce), Some(asker.pce));
        self.publish(id, News { asker: Some(asker), ..News::default() });
        Ok(())
    }

    /// Tells the PCE and the operator. `id` need not be an LSP's.
    pub(super) fn refuse(
        &mut self,
        asker: Asker,
        id: PlspId,
        name: Option<&Name>,
        refusal: Refusal,
    ) {
        let code = refusal.code();
        let is_update = asker.kind == MessageType::UPDATE && self.lsps.get(id).is_some();
        let told = if refusal.verdict == Verdict::Unacceptable && is_update {
            self.answer(
                asker,
                id,
                Occasion { error: Some(LspErrorCode::UNACCEPTABLE), ..Occasion::default() },
            );
            LspErrorCode::UNACCEPTABLE.to_string()
        } else {
            self.send_error(asker, id, code);
            format!("error {code}")
        };
        let srp = asker.srp_id.map(|id| format!(" {}", id.0)).unwrap_or_default();
        let reason = Some(refusal.reason.as_str()).filter(|reason| Some(*reason) != code.words());
        let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        let detail = format!("{}{srp} got {told}{reason}", asker.kind);
        self.record_refusal(Some(asker.pce), id, name, code, detail.clone());
        if let (Verdict::Fatal(_), Some(peer)) = (refusal.verdict, self.peers.get_mut(&asker.pce)) {
            peer.session.close(CloseReason::UNEXPLAINED, detail, self.now);
        }
    }

    pub(super) fn record_refusal(
        &mut self,
        pce: Option<PceId>,
        id: PlspId,
        name: Option<&Name>,
        code: ErrorCode,
        detail: String,
    ) {
        let mut kind = EventKind::RequestRefused;
        if let Some(lsp) = self.lsps.get_mut(id).filter(|_| code == ErrorCode::MODIFICATION_BLOCKED)
        {
            kind = EventKind::ModificationBlocked;
            lsp.blocked = lsp.blocked.saturating_add(1);
            self.totals.blocked += 1;
            self.totals.challenged.insert(id);
            self.unsaved.insert(id);
        } else {
            self.totals.refused += 1;
        }
        if self.lsps.get(id).is_some() {
            return self.note(id, kind, pce, Some(detail.into()));
        }
        let name =
            name.filter(|name| name.as_bytes().len() <= self.config.limits.name_length).cloned();
        let event = crate::event::Event::new(
            kind,
            pce.and_then(|pce| self.address(pce)),
            Some(detail.into()),
        );
        self.events.push_back(crate::event::Event { name, ..event });
    }

    fn send_error(&mut self, asker: Asker, id: PlspId, code: ErrorCode) {
        if self.terms_of(asker).is_none() {
            return;
        }
        // RFC 8231 8.5: this one error is followed by the LSP that it is about.
        let lsp = (code == ErrorCode::NOT_DELEGATED)
            .then(|| Body::Lsp(LspObject { plsp_id: id, ..LspObject::default() }));
        let bodies = asker.srp().into_iter().chain([Body::error(code)]).chain(lsp);
        self.send(asker.pce, Message::new(MessageType::ERROR, bodies));
    }
}

impl Asker {
    fn srp(&self) -> Option<Body> {
        let tlvs = self.setup_type.map(|setup_type| Tlv::SetupType(SetupTypeValue { setup_type }));
        Some(Body::Srp(Srp {
            flags: self.srp_flags,
            id: self.srp_id?,
            tlvs: tlvs.into_iter().collect(),
        }))
    }
}
