//! What a program can ask of liveness and protection.

use std::net::Ipv4Addr;
use std::time::Instant;

use super::{Error, Pcc, Source};
use crate::agent::{DelayView, LivenessState, LivenessView, OperationError, WayView};
use crate::config::{DataplaneKind, LivenessMode};
use crate::dataplane::kernel::{Reading, Subject};
use crate::dataplane::{Dataplane, Ticket};
use crate::liveness::{Delay, State};
use crate::policy::{Feedback, SwitchCommand, Verdict};
use crate::wire::{Name, PlspId};

fn way_view(Reading { list, first_hop, state, counts, delay, fault }: Reading) -> WayView {
    let delay = delay.map(|Delay { last, least, most, mean, variation }| DelayView {
        last_seconds: last.as_secs_f64(),
        mean_seconds: mean.as_secs_f64(),
        least_seconds: least.as_secs_f64(),
        most_seconds: most.as_secs_f64(),
        variation_seconds: variation.as_secs_f64(),
    });
    let state = match state {
        State::Untried => LivenessState::Unknown,
        State::Alive => LivenessState::Alive,
        State::Failed => LivenessState::Failed,
    };
    let (sent, received, lost) = (counts.sent, counts.received, counts.lost);
    WayView { list, first_hop, state, reason: fault, sent, received, lost, delay }
}

impl Pcc {
    /// Opens the kernel data plane's sockets for probes, if they are `needed` and not yet open.
    pub(super) fn prepare_probes(&mut self, needed: bool) -> Result<(), Error> {
        match &mut self.dataplane {
            Dataplane::Kernel(kernel) if needed => kernel
                .prepare_probes(self.poll.registry(), Source::Probes.into())
                .map_err(|error| Error::Unsupported(error.to_string())),
            _ => Ok(()),
        }
    }

    /// With the measurements of the kernel's data plane.
    pub(super) fn liveness(&self, id: PlspId) -> Option<LivenessView> {
        let mut view = self.agent.liveness(id, Instant::now())?;
        if let Dataplane::Kernel(kernel) = &self.dataplane
            && let Some((counts, readings)) = kernel.readings(id)
        {
            (view.sent, view.received, view.lost) = (counts.sent, counts.received, counts.lost);
            view.ways = readings.into_iter().map(way_view).collect();
        }
        Some(view)
    }

    /// Gives a command to the policy of the candidate path with this name. It changes no hops, so a
    /// lock does not refuse it, and it outlasts a restart.
    ///
    /// # Errors
    ///
    /// [`OperationError::Refused`] if another command or a failure outranks it.
    pub fn switch(&mut self, name: &Name, command: SwitchCommand) -> Result<(), Error> {
        Ok(self.operate().switch(name, command, Instant::now())?)
    }

    /// Ends every command to the policy of the candidate path with this name, and any wait to
    /// restore in it.
    pub fn clear_switch(&mut self, name: &Name) -> Result<(), Error> {
        Ok(self.operate().clear_switch(name, Instant::now())?)
    }

    /// With the host's data plane: what its probes say of the path last completed for this LSP,
    /// whose order had [`liveness`](crate::Install::liveness). A new path, and one that has been
    /// down, get no traffic before an `Ok`.
    pub fn report_liveness(&mut self, id: PlspId, verdict: Result<(), &str>) -> Result<(), Error> {
        let failed = |reason| Verdict::Failed(super::api::as_text(reason));
        self.report(id, Feedback::Probed(id, verdict.map_or_else(failed, |()| Verdict::Alive)))
    }

    /// With the host's data plane: the probes of a path whose order had
    /// [`awaits_probes`](crate::Install::awaits_probes) are lost, and the traffic stays on the one
    /// before it. The PCEs hear that the LSP is down, and its policy is steered as it was.
    pub fn report_stalled(&mut self, id: PlspId, reason: &str) -> Result<(), Error> {
        self.report(id, Feedback::Probed(id, Verdict::Stalled(super::api::as_text(reason))))
    }

    /// With the kernel's data plane: sends one probe on each way of an LSP's path, whether or not
    /// it has liveness. It goes in the LSP's mode, or else in loopback.
    pub fn ping(&mut self, name: &Name) -> Result<Ticket, Error> {
        let lsp = self.agent.lsp_named(name).and_then(|id| self.agent.lsp(id, Instant::now()));
        let lsp = lsp.ok_or_else(|| OperationError::UnknownLsp(name.clone()))?;
        self.prepare_probes(true)?;
        let (Dataplane::Kernel(kernel), Some(mut probing)) =
            (&mut self.dataplane, self.agent.probing(lsp.plsp_id))
        else {
            return Err(Error::WrongDataplane(DataplaneKind::Kernel));
        };
        probing.mode = if probing.is_on() { probing.mode } else { LivenessMode::Loopback };
        let [source, endpoint] =
            [lsp.source, lsp.endpoint].map(|it| it.unwrap_or(Ipv4Addr::UNSPECIFIED.into()));
        self.is_busy = true;
        let ticket =
            kernel.ping(lsp.plsp_id, Subject { path: lsp.route, source, endpoint, probing });
        let refusal = |why| OperationError::Refused(format!("\"{name}\" is not installed: {why}"));
        Ok(ticket.map_err(refusal)?)
    }

    /// What became of a [`Pcc::ping`], once each of its probes has returned or a second has passed.
    /// Ask after each [`Pcc::process`].
    ///
    /// # Errors
    ///
    /// [`Error::UnknownTicket`] if the result has been taken, or 256 later ones wait.
    pub fn poll_ping(&mut self, ticket: Ticket) -> Result<Option<Vec<WayView>>, Error> {
        match &mut self.dataplane {
            Dataplane::Kernel(kernel) if kernel.has_ping(ticket) => {
                Ok(kernel.take_ping(ticket).map(|ways| ways.into_iter().map(way_view).collect()))
            }
            _ => Err(Error::UnknownTicket),
        }
    }
}
