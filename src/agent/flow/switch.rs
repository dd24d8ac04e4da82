//! The operator's commands to a policy. They choose among its candidates and change no hops, so no
//! lock refuses them. They rank as in RFC 6378 4.3.2: lockout, forced, a failure, manual, the wait.

use std::time::Instant;

use super::operate::OperationError;
use crate::agent::Agent;
use crate::event::EventKind;
use crate::lsp::PolicyKey;
use crate::policy::{Guard, SwitchCommand, Wait};
use crate::wire::{Name, PlspId};

fn refused(name: &Name, why: &str) -> OperationError {
    OperationError::Refused(format!("\"{name}\" {why}"))
}

impl Agent {
    fn candidate(&self, name: &Name) -> Result<(PlspId, PolicyKey), OperationError> {
        let lsp = self.lsps.named(name).filter(|lsp| lsp.standing.is_live());
        let lsp = lsp.ok_or_else(|| OperationError::UnknownLsp(name.clone()))?;
        Ok((lsp.id, lsp.policy().ok_or_else(|| refused(name, "is in no policy"))?))
    }

    /// A policy has one forced or manual switch at most, and any number of lockouts.
    pub fn switch(
        &mut self,
        name: &Name,
        command: SwitchCommand,
        now: Instant,
    ) -> Result<(), OperationError> {
        use SwitchCommand::{Forced, Lockout, Manual};
        self.now = now;
        let (id, policy) = self.candidate(name)?;
        let protection = self.policies.protection();
        let commands = protection.notable(policy).filter_map(|(id, it)| Some((id, it.command?)));
        let switched: Vec<_> = commands.filter(|(_, it)| *it != Lockout).collect();
        if command != Lockout {
            if protection.guard(id).is_some_and(|guard| guard.command == Some(Lockout)) {
                return Err(refused(name, "is locked out; clear that first"));
            }
            if command == Manual && switched.iter().any(|(_, it)| *it == Forced) {
                return Err(refused(name, "cannot outrank a forced switch; clear that first"));
            }
            let lsp = self.lsps.get(id);
            if let Some(trouble) = lsp.and_then(|lsp| lsp.standing.trouble()) {
                return Err(refused(name, &format!("cannot forward: {}", trouble.reason)));
            }
            let fault = lsp.and_then(|lsp| self.policies.fault(lsp));
            if let Some(trouble) = fault.filter(|_| command == Manual) {
                let why =
                    format!("does not work ({}), so the switch must be forced", trouble.reason);
                return Err(refused(name, &why));
            }
            for (other, _) in switched.into_iter().filter(|(other, _)| *other != id) {
                self.reguard(other, |guard| guard.command = None);
            }
        }
        self.reguard(id, |guard| guard.command = Some(command));
        let detail = match command {
            Lockout => "locked out by the operator".into(),
            _ => format!("a {command} switch to it, by the operator"),
        };
        self.note(id, EventKind::SwitchCommand, None, detail);
        Ok(())
    }

    /// Ends the commands to a candidate's policy, and the waits that are running in it.
    pub fn clear_switch(&mut self, name: &Name, now: Instant) -> Result<(), OperationError> {
        self.now = now;
        let (_, policy) = self.candidate(name)?;
        let ended = |(id, guard): (PlspId, &Guard)| match (guard.command, guard.wait) {
            (Some(SwitchCommand::Lockout), _) => Some((id, "lockout".into())),
            (Some(command), _) => Some((id, format!("{command} switch"))),
            (None, Wait::Since(_)) => Some((id, "wait to restore".into())),
            (None, _) => None,
        };
        let ended: Vec<_> = self.policies.protection().notable(policy).filter_map(ended).collect();
        for (id, what) in ended {
            self.reguard(id, |guard| {
                guard.command = None;
                if guard.wait != Wait::Owed {
                    guard.wait = Wait::None;
                }
            });
            let detail = format!("its {what} is cleared by the operator");
            self.note(id, EventKind::SwitchCommand, None, detail);
        }
        Ok(())
    }
}
