//! What a program can ask of a running [`Pcc`].

use std::net::SocketAddr;
use std::time::Instant;

use super::{Error, Pcc};
use crate::agent::{Explanation, LspView, OperationError, PolicyView, SessionView};
use crate::config::{Config, DataplaneKind, FirstHop, LspConfig, PceConfig};
use crate::dataplane::{Dataplane, Host, Ticket};
use crate::event::Event;
use crate::lsp::PolicyKey;
use crate::path::Path;
use crate::policy::{Feedback, Order, Outcome};
use crate::wire::{Hop, Name, PlspId, Sid};

impl Pcc {
    /// The agent, for a change that the next turn has to follow up.
    fn operate(&mut self) -> &mut crate::agent::Agent {
        self.is_busy = true;
        &mut self.agent
    }

    pub fn config(&self) -> &Config {
        self.agent.config()
    }

    /// Applies only the difference, or nothing. The PCEs become those of `config`; LSPs set with
    /// [`Pcc::set_lsp`] stay.
    pub fn reconfigure(&mut self, config: Config) -> Result<(), Error> {
        self.operate().reconfigure(config, Instant::now())?;
        match &mut self.dataplane {
            Dataplane::Kernel(kernel) => kernel.configure(self.agent.config()),
            Dataplane::Host(host) => host.patience = self.agent.config().timers.dataplane.0,
            Dataplane::None => {}
        }
        Ok(())
    }

    /// Adds a PCE, or changes the one with its address and port.
    pub fn set_pce(&mut self, pce: PceConfig) -> Result<(), Error> {
        let mut config = self.config().clone();
        match config.pces.iter_mut().find(|known| known.socket_address() == pce.socket_address()) {
            Some(known) => *known = pce,
            None => config.pces.push(pce),
        }
        self.reconfigure(config)
    }

    /// Its LSPs pass to another PCE, or become orphans.
    pub fn remove_pce(&mut self, address: SocketAddr) -> Result<(), Error> {
        let mut config = self.config().clone();
        let place = config.pces.iter().position(|pce| pce.socket_address() == address);
        config.pces.remove(place.ok_or(OperationError::UnknownPce(address))?);
        self.reconfigure(config)
    }

    /// Closes a session and connects again at once.
    pub fn reset_session(&mut self, address: SocketAddr) -> Result<(), Error> {
        Ok(self.operate().reset_session(address, Instant::now())?)
    }

    /// Adds an LSP of the head end's own, or changes the one with its name. It takes effect in
    /// the next [`Pcc::process`].
    pub fn set_lsp(&mut self, lsp: &LspConfig) -> Result<(), Error> {
        Ok(self.operate().set_lsp(lsp)?)
    }

    pub fn remove_lsp(&mut self, name: &Name) -> Result<(), Error> {
        Ok(self.operate().remove_lsp(name)?)
    }

    /// Grants or revokes an LSP's delegation. That of a PCE-initiated LSP cannot be revoked.
    pub fn set_delegation(&mut self, name: &Name, delegate: bool) -> Result<(), Error> {
        Ok(self.operate().set_delegation(name, delegate, Instant::now())?)
    }

    /// Clears an LSP's PATH-MODIFICATION flags, and logs it.
    pub fn release_lock(&mut self, name: &Name) -> Result<(), Error> {
        Ok(self.operate().release_lock(name, Instant::now())?)
    }

    /// Whether an update to `path` would pass, and why. Changes nothing.
    pub fn explain(&self, name: &Name, path: &Path) -> Result<Explanation, Error> {
        Ok(self.agent.explain(name, path)?)
    }

    pub fn sessions(&self) -> Vec<SessionView> {
        self.agent.sessions(Instant::now())
    }

    pub fn lsp(&self, name: &Name) -> Option<LspView> {
        self.view_lsp(self.agent.lsp_named(name)?)
    }

    /// In order of PLSP-ID, from the one after `after`: [`PlspId::NONE`] gives all. A long walk
    /// can be broken off, and taken up again from the last ID seen.
    pub fn lsps(&self, after: PlspId) -> impl Iterator<Item = LspView> {
        let ids = std::iter::successors(self.agent.next_lsp(after), |id| self.agent.next_lsp(*id));
        ids.filter_map(|id| self.view_lsp(id))
    }

    pub(super) fn view_lsp(&self, id: PlspId) -> Option<LspView> {
        let mut view = self.agent.lsp(id, Instant::now())?;
        if let Dataplane::Kernel(kernel) = &self.dataplane {
            view.kernel = kernel.show_path(id);
        }
        Some(view)
    }

    /// In order of endpoint and colour, from the one after `after`.
    pub fn policies(&self, after: Option<PolicyKey>) -> impl Iterator<Item = PolicyView> {
        let keys = std::iter::successors(self.agent.next_policy(after), |key| {
            self.agent.next_policy(Some(*key))
        });
        keys.filter_map(|key| {
            let mut view = self.agent.policy(key)?;
            if let Dataplane::Kernel(kernel) = &self.dataplane {
                view.kernel = kernel.show_policy(key);
            }
            Some(view)
        })
    }

    /// Events are kept up to a limit; past it the oldest give way to one that says so.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.journal.poll()
    }

    /// With the kernel's data plane: where packets go whose first segment is `sid`. It takes
    /// precedence over configuration and kernel. No hops withdraw the answer.
    pub fn set_first_hops(&mut self, sid: Sid, hops: Vec<FirstHop>) -> Result<(), Error> {
        let Dataplane::Kernel(kernel) = &mut self.dataplane else {
            return Err(Error::WrongDataplane(DataplaneKind::Kernel));
        };
        kernel.set_first_hops(sid, hops);
        self.is_busy = true;
        Ok(())
    }

    fn host(&mut self) -> Result<(&mut Host, &mut std::collections::VecDeque<Feedback>), Error> {
        let Dataplane::Host(host) = &mut self.dataplane else {
            return Err(Error::WrongDataplane(DataplaneKind::Host));
        };
        self.is_busy = true;
        Ok((host, &mut self.feedback))
    }

    /// With the host's data plane: the next thing to do. Answer each with [`Pcc::complete`], at
    /// once or later, in any order. The lock has already been enforced.
    pub fn poll_order(&mut self) -> Option<(Ticket, Order)> {
        if let Dataplane::Host(host) = &mut self.dataplane {
            host.take(Instant::now())
        } else {
            None
        }
    }

    /// After `timers.dataplane` an order counts as refused, and completing it is an error: the
    /// host must then undo what it did.
    pub fn complete(&mut self, ticket: Ticket, outcome: Outcome) -> Result<(), Error> {
        let outcome = match outcome {
            Outcome::Done => Outcome::Done,
            Outcome::Down(reason) => Outcome::Down(as_text(&reason)),
            Outcome::Refused(reason) => Outcome::Refused(as_text(&reason)),
        };
        let (host, feedback) = self.host()?;
        if host.complete(ticket, outcome, feedback) { Ok(()) } else { Err(Error::UnknownTicket) }
    }

    /// With the host's data plane: an installed path has come up, or has gone down for a reason.
    pub fn report_state(&mut self, id: PlspId, state: Result<(), &str>) -> Result<(), Error> {
        self.report(id, Feedback::PathChanged(id, state.map_err(as_text)))
    }

    /// With the host's data plane: the route that a path really takes, for the RRO of its reports.
    pub fn report_route(&mut self, id: PlspId, route: Path) -> Result<(), Error> {
        if route.hops().count() > 256 || !route.hops().all(Hop::is_encodable) {
            return Err(OperationError::Refused(
                "the route has more than 256 hops, or one that PCEP cannot carry".into(),
            )
            .into());
        }
        self.report(id, Feedback::Recorded(id, route))
    }

    fn report(&mut self, id: PlspId, news: Feedback) -> Result<(), Error> {
        let exists = self.agent.has_lsp(id);
        let (_, feedback) = self.host()?;
        if !exists {
            return Err(OperationError::UnknownPlspId(id).into());
        }
        feedback.push_back(news);
        Ok(())
    }
}

/// A host's reason goes into logs and terminals.
fn as_text(reason: &str) -> String {
    Name::from(reason).to_string()
}
