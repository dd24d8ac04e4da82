//! What a [`Pcc`] holds outside its process: taking it, and giving it up.
//!
//! A forked child keeps our descriptors open, so closing one releases nothing. Each lock, listener
//! and connection is given up by a call of its own, and only by the process that has custody.

use std::path::Path;
use std::time::Instant;

use super::control::Server;
use super::custody::Claim;
use super::exporter::Exporter;
use super::{Error, Pcc, context};

impl Pcc {
    pub(crate) fn listen(&mut self, path: &Path) -> Result<(), Error> {
        let server = Server::bind(path, self.poll.registry());
        self.control = Some(server.map_err(context(format!("control socket {}", path.display())))?);
        Ok(())
    }

    /// Returns whether this process may take a turn now.
    pub(super) fn claim_turn(&mut self) -> Result<bool, Error> {
        match self.custody.claim_turn() {
            Claim::Granted => return Ok(true),
            Claim::Lost => return Err(Error::Forked),
            Claim::Wait => {}
            Claim::Inherited => self.take_up().inspect_err(|_| self.custody.end_closing())?,
        }
        self.is_busy = true;
        Ok(false)
    }

    /// The sessions need nothing: each finds its connection closed, and connects again.
    fn take_up(&mut self) -> Result<(), Error> {
        if let Some(store) = &mut self.store {
            store.reopen().map_err(context("state folder"))?;
        }
        let registry = self.poll.registry();
        let control = self.control.iter_mut().try_for_each(|server| server.reopen(registry));
        let exporter = self.exporter.iter_mut().try_for_each(|it| it.reopen(registry));
        let listening =
            control.map_err(context("control socket")).and(exporter.map_err(context("metrics")));
        listening.inspect_err(|_| self.give_up())
    }

    fn give_up(&mut self) {
        self.control.iter_mut().for_each(Server::close);
        self.exporter.iter_mut().for_each(Exporter::close);
        self.store.iter_mut().for_each(|store| store.unlock());
    }
}

impl Drop for Pcc {
    fn drop(&mut self) {
        if !self.custody.begin_closing() {
            return;
        }
        let now = Instant::now();
        self.agent.shut_down(now);
        if let Some(store) = &mut self.store {
            store.close(&mut self.agent);
        }
        self.carry_out_commands();
        self.publish_events(now);
        self.journal.close(now);
        self.give_up();
        self.custody.end_closing();
    }
}
