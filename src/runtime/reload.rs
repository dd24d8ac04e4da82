//! The daemon's reload. Only the parsing of the file is done in one turn.

use std::time::Instant;

use super::{Error, Pcc};
use crate::agent::{OperationError, Progress, Reload};
use crate::config::{Config, ConfigError, Origin};

/// Reads the configuration again, given the one in force.
type Reloader = Box<dyn FnMut(&Config) -> Result<(Config, Option<Origin>), ConfigError> + Send>;

/// Counts the readings of the file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attempt(u64);

#[derive(Default)]
pub struct Reloads {
    reloader: Option<Reloader>,
    running: Option<(Reload, Option<Origin>)>,
    asked: Attempt,
    ended: Attempt,
    /// Why the last one was refused, if it was.
    error: Option<String>,
}

impl Reloads {
    pub fn error(&self) -> Option<&String> {
        self.error.as_ref()
    }

    /// `None` until it has ended.
    pub fn outcome(&self, attempt: Attempt) -> Option<Result<(), String>> {
        (attempt <= self.ended).then(|| self.error.clone().map_or(Ok(()), Err))
    }

    fn end(&mut self, outcome: Result<(), Error>) {
        let origin = self.running.take().and_then(|(_, origin)| origin);
        self.ended.0 += 1;
        self.error = outcome.err().map(|error| match (error, origin) {
            (Error::Operation(OperationError::Config(error)), Some(origin)) => {
                origin.locate(error).to_string()
            }
            (error, _) => error.to_string(),
        });
        match &self.error {
            None => log::info!(target: "headend", "configuration reloaded"),
            Some(error) => {
                log::error!(target: "headend", "reload refused, and nothing changed: {error}")
            }
        }
    }
}

impl Pcc {
    #[cfg(feature = "cli")]
    pub(crate) fn set_reloader(&mut self, reloader: Reloader) {
        self.reloads.reloader = Some(reloader);
    }

    /// Has the configuration read again, after any reload that is under way.
    pub(crate) fn ask_for_reload(&mut self) -> Result<Attempt, Error> {
        let reloads = &mut self.reloads;
        if reloads.reloader.is_none() {
            // Nothing has failed that a later reload could mend, so no error is kept.
            let reason = "there is no configuration file to reload";
            log::warn!(target: "headend", "{reason}");
            return Err(OperationError::Refused(reason.into()).into());
        }
        reloads.asked = Attempt(reloads.ended.0 + 1 + u64::from(reloads.running.is_some()));
        self.is_busy = true;
        Ok(reloads.asked)
    }

    /// Takes one step. Returns whether there was one.
    pub(super) fn advance_reload(&mut self, now: Instant) -> bool {
        if self.reloads.asked <= self.reloads.ended {
            return false;
        }
        let progress = match &mut self.reloads.running {
            Some((reload, _)) => self.agent.continue_reload(reload, now).map_err(Error::from),
            None => self.begin_reload().map(|()| Progress::Going),
        };
        match progress {
            Ok(Progress::Going) => {}
            Ok(Progress::Adopted) => {
                self.warnings.forget();
                self.follow_config();
            }
            over => self.reloads.end(over.map(drop)),
        }
        true
    }

    fn begin_reload(&mut self) -> Result<(), Error> {
        let Some(reloader) = &mut self.reloads.reloader else { return Ok(()) };
        let (config, origin) = reloader(self.agent.config())?;
        let config = self.admit(config)?;
        self.reloads.running = Some((self.agent.begin_reload(config)?, origin));
        Ok(())
    }
}
