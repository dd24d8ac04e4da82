//! Tells a PCE, and the operator, that a request is not carried out.

use crate::agent::Agent;
use crate::agent::part::inbox::Requester;
use crate::event::{Event, EventKind};
use crate::lsp::report::Occasion;
use crate::lsp::{PceId, Refusal, Verdict};
use crate::wire::{CloseReason, ErrorCode, LspErrorCode, MessageType, Name, PlspId};

impl Agent {
    /// `id` need not be an LSP's.
    pub(super) fn refuse(
        &mut self,
        requester: Requester,
        id: PlspId,
        name: Option<&Name>,
        refusal: Refusal,
    ) {
        let code = refusal.code();
        let updated = self.lsps.get(id).filter(|_| requester.kind == MessageType::UPDATE);
        let is_update = updated.is_some();
        let is_reportable =
            updated.is_some_and(|lsp| requester.other_setup_type(&lsp.spec).is_none());
        let told = if refusal.verdict == Verdict::Unacceptable && is_reportable {
            LspErrorCode::UNACCEPTABLE.to_string()
        } else {
            self.send_error(requester, id, code);
            format!("error {code}")
        };
        // RFC 8231 7.3.3: an update that fails is followed by the LSP as it is.
        if is_update && requester.srp_id.is_some() && !matches!(refusal.verdict, Verdict::Fatal(_))
        {
            let is_internal = code == ErrorCode::INTERNAL;
            let error =
                Some(if is_internal { LspErrorCode::INTERNAL } else { LspErrorCode::UNACCEPTABLE });
            self.answer(requester, id, Occasion { error, ..Occasion::default() });
        }
        let srp = requester.srp_id.map(|id| format!(" {}", id.0)).unwrap_or_default();
        let reason = Some(refusal.reason.as_str()).filter(|reason| Some(*reason) != code.words());
        let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        let detail = format!("{}{srp} got {told}{reason}", requester.kind);
        self.record_refusal(Some(requester.pce), id, name, code, detail.clone());
        if let (Verdict::Fatal(_), Some(peer)) =
            (refusal.verdict, self.peers.get_mut(requester.pce))
        {
            peer.session_mut().close(CloseReason::UNEXPLAINED, detail, self.now);
        }
    }

    pub(super) fn send_error(&mut self, requester: Requester, id: PlspId, code: ErrorCode) {
        if let Some(peer) = self.peers.of(requester) {
            peer.send_error(requester, id, code, self.now);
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
        match self.lsps.get_mut(id) {
            Some(lsp) if code == ErrorCode::MODIFICATION_BLOCKED => {
                self.events.count_blocked(lsp);
                self.lsps.mark_unsaved(id);
                self.note(id, EventKind::ModificationBlocked, pce, detail);
            }
            Some(_) => {
                self.events.count_refused();
                self.note(id, EventKind::RequestRefused, pce, detail);
            }
            None => {
                self.events.count_refused();
                let limit = self.config.limits.name_length;
                let name = name.filter(|name| name.as_bytes().len() <= limit).cloned();
                let pce = pce.and_then(|pce| self.peers.address(pce));
                let event = Event::new(EventKind::RequestRefused, pce, Some(detail.into()));
                self.events.push(Event { name, ..event });
            }
        }
    }
}
