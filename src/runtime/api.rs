//! What a program can ask of a running [`Pcc`].

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::{Instant, SystemTime};

use bytes::BytesMut;

use super::{Error, Pcc, context};
use crate::agent::{Explanation, LspView, OperationError, PolicyView, SessionView};
use crate::config::{Config, DataplaneKind, FirstHop, LspConfig, PceConfig, Reader};
use crate::dataplane::kernel::Support;
use crate::dataplane::{Dataplane, Host, Kernel, Ticket};
use crate::event::Event;
use crate::lsp::PolicyKey;
use crate::path::Path;
use crate::policy::{Feedback, Order, Outcome};
use crate::wire::{Body, Hop, Label, Message, MessageType, Name, PlspId, Route};

/// A recorded route must leave room in its report for the rest of the LSP.
const RECORDED_HOPS: usize = 256;
const RECORDED_BYTES: usize = 16 << 10;

impl Pcc {
    /// Checks a configuration and, with the kernel's data plane, whether this kernel can do all
    /// that it asks. Logs any warnings, and changes nothing.
    pub fn check(config: &Config) -> Result<(), Error> {
        config.validate()?;
        let mut read = config.clone();
        read.read_credentials()?;
        for warning in read.warnings(SystemTime::now()) {
            log::warn!(target: "headend", "{warning}");
        }
        if config.dataplane != DataplaneKind::Kernel {
            return Ok(());
        }
        match Support::probe(config).map_err(context("netlink"))?.problems {
            problems if problems.is_empty() => Ok(()),
            problems => Err(Error::Unsupported(problems.join("; "))),
        }
    }

    /// Removes from the kernel what a dropped `Pcc` with this configuration has left there. It
    /// blocks until that is done.
    pub fn flush(config: &Config) -> Result<(), Error> {
        config.validate()?;
        if config.dataplane != DataplaneKind::Kernel {
            return Err(Error::WrongDataplane(DataplaneKind::Kernel));
        }
        let support = Support::probe(config).map_err(context("netlink"))?;
        if support.forwardable.is_empty() {
            return Err(Error::Unsupported(support.problems.join("; ")));
        }
        Kernel::flush(config).map_err(context("netlink"))
    }

    /// The agent, for a change that the next turn has to follow up.
    pub(super) fn operate(&mut self) -> &mut crate::agent::Agent {
        self.is_busy = true;
        &mut self.agent
    }

    /// The configuration in force, with the changes of [`Pcc::set_pce`] and [`Pcc::remove_pce`].
    pub fn config(&self) -> &Config {
        self.agent.config()
    }

    /// Applies only the difference, or nothing. The PCEs become those of `config`; LSPs set with
    /// [`Pcc::set_lsp`] stay.
    pub fn reconfigure(&mut self, config: Config) -> Result<(), Error> {
        let config = self.admit(config)?;
        self.operate().reconfigure(config, Instant::now())?;
        self.follow_config();
        Ok(())
    }

    /// The agent has adopted a configuration.
    pub(super) fn follow_config(&mut self) {
        match &mut self.dataplane {
            Dataplane::Kernel(kernel) => kernel.configure(self.agent.config()),
            Dataplane::Host(host) => host.patience = self.agent.config().timers.dataplane.0,
            Dataplane::None => {}
        }
        self.feed.iter_mut().for_each(|feed| feed.configure(&mut self.agent, Instant::now()));
        self.warnings.review(self.agent.config(), Instant::now());
    }

    /// [`Pcc::reconfigure`] from TOML text. Its relative paths start from the working directory
    /// that [`Pcc::new`] had, where those of [`Config::parse`] start from the present one.
    pub fn configure(&mut self, text: &str) -> Result<(), Error> {
        self.reconfigure(Reader::default().parse(text, &self.home)?)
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

    /// Closes the session and forgets the PCE. Its LSPs pass to another PCE, or become orphans.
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
    /// [`Pcc::process`].
    ///
    /// # Errors
    ///
    /// [`OperationError::Config`] if the definition is wrong, and [`OperationError::Locked`] if it
    /// would move a locked path. What shows only later, such as a binding SID that another
    /// definition has just taken, comes as an [`EventKind::RequestRefused`](crate::EventKind).
    pub fn set_lsp(&mut self, lsp: &LspConfig) -> Result<(), Error> {
        self.refuse_configured(lsp.name.as_bytes())?;
        self.prepare_probes(lsp.liveness.is_on())?;
        Ok(self.operate().set_lsp(lsp)?)
    }

    /// Removes an LSP that [`Pcc::set_lsp`] made, locked or not.
    pub fn remove_lsp(&mut self, name: &Name) -> Result<(), Error> {
        self.refuse_configured(name.as_bytes())?;
        Ok(self.operate().remove_lsp(name)?)
    }

    /// Any later change of a PCE applies the configuration again, and would undo the call.
    fn refuse_configured(&self, name: &[u8]) -> Result<(), OperationError> {
        if self.config().lsps.iter().all(|lsp| lsp.name.as_bytes() != name) {
            return Ok(());
        }
        let name = Name::from(name);
        Err(OperationError::Refused(format!("\"{name}\" is in the configuration; change it there")))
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

    /// One for each PCE, in the order of the configuration.
    pub fn sessions(&self) -> Vec<SessionView> {
        self.agent.sessions(Instant::now())
    }

    /// The LSP with this name, a PCE's or the head end's own.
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
            view.packets = kernel.packets(id);
            view.liveness = self.liveness(id);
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

    /// Takes the oldest event. They are kept up to a limit; past it the oldest give way to one
    /// that says so.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.journal.poll()
    }

    /// With the kernel's data plane: where packets go whose first segment is `label`. It takes
    /// precedence over configuration and kernel. No hops withdraw the answer.
    pub fn set_first_hops(&mut self, label: Label, hops: Vec<FirstHop>) -> Result<(), Error> {
        hops.iter().try_for_each(|hop| check_first_hop(label, hop))?;
        let Dataplane::Kernel(kernel) = &mut self.dataplane else {
            return Err(Error::WrongDataplane(DataplaneKind::Kernel));
        };
        self.agent.set_first_hop(label, !hops.is_empty());
        kernel.set_first_hops(label, hops);
        self.is_busy = true;
        Ok(())
    }

    fn host(&mut self) -> Result<(&mut Host, &mut VecDeque<Feedback>), Error> {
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

    /// Answers an order. The PCE hears of a path only after this.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownTicket`] once `timers.dataplane` has passed since [`Pcc::poll_order`]. The
    /// order has then counted as refused, so undo what was done for it.
    pub fn complete(&mut self, ticket: Ticket, outcome: Outcome) -> Result<(), Error> {
        let outcome = match outcome {
            Outcome::Done => Outcome::Done,
            Outcome::Down(reason) => Outcome::Down(as_text(&reason)),
            Outcome::Refused(reason) => Outcome::Refused(as_text(&reason)),
        };
        let (host, feedback) = self.host()?;
        if host.complete(ticket, outcome, feedback) { Ok(()) } else { Err(Error::UnknownTicket) }
    }

    /// With the host's data plane: the path last completed for this LSP has come up, or has gone
    /// down for a reason.
    pub fn report_state(&mut self, id: PlspId, state: Result<(), &str>) -> Result<(), Error> {
        self.report(id, Feedback::PathChanged(id, state.map_err(as_text)))
    }

    /// With the host's data plane: the route that the path last completed for this LSP really
    /// takes, for the RRO. Right after [`Pcc::complete`], it goes into the same report.
    pub fn report_route(&mut self, id: PlspId, route: Path) -> Result<(), Error> {
        check_recorded(&route)?;
        self.report(id, Feedback::Recorded(id, route))
    }

    pub(super) fn report(&mut self, id: PlspId, news: Feedback) -> Result<(), Error> {
        let exists = self.agent.has_lsp(id);
        let (host, feedback) = self.host()?;
        if !exists {
            return Err(OperationError::UnknownPlspId(id).into());
        }
        if !host.holds(id) {
            let reason = format!("no install of the path of LSP {id} has been completed");
            return Err(OperationError::Refused(reason).into());
        }
        feedback.push_back(news);
        Ok(())
    }
}

fn require(holds: bool, message: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Invalid(message.into())) }
}

fn check_first_hop(label: Label, hop: &FirstHop) -> Result<(), Error> {
    require(hop.label == label, "a first hop is for another label")?;
    require(!hop.via.is_unspecified() && !hop.via.is_multicast(), "a neighbour must be unicast")?;
    let is_link_local = matches!(hop.via, IpAddr::V6(via) if via.is_unicast_link_local());
    require(!is_link_local || hop.interface.is_some(), "a link-local neighbour needs an interface")
}

fn check_recorded(route: &Path) -> Result<(), Error> {
    require(route.hops().all(Hop::is_encodable), "a hop has fields that PCEP cannot carry")?;
    let rro = Body::Rro(Route { hops: route.hops().cloned().collect() });
    let mut bytes = BytesMut::new();
    let fits = Message::new(MessageType::REPORT, [rro]).encode(&mut bytes).is_ok()
        && bytes.len() <= RECORDED_BYTES
        && route.hops().count() <= RECORDED_HOPS;
    require(
        fits,
        &format!("a recorded route has at most {RECORDED_HOPS} hops and {RECORDED_BYTES} bytes"),
    )
}

/// A host's reason goes into logs and terminals.
pub(super) fn as_text(reason: &str) -> String {
    Name::from(reason).to_string()
}
