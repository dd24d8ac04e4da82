//! Where an LSP's route stands with the data plane.

use std::sync::{Arc, LazyLock};

use crate::wire::LspErrorCode;

/// Why a route does not forward.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Trouble {
    pub code: LspErrorCode,
    pub reason: String,
}

impl Trouble {
    pub fn new(code: LspErrorCode, reason: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { code, reason: reason.into() })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Standing {
    /// The data plane may yet refuse it, and nobody has been told of it.
    Proposed,
    /// Read from the state file, and the data plane has yet to answer.
    Restored(Past),
    /// The data plane is not given it: there is no path, or it cannot be worked out.
    Withheld(Arc<Trouble>, Past),
    /// The data plane refused it, and may still hold the route before it.
    Refused(Arc<Trouble>, Past),
    /// The data plane holds it, and it cannot forward.
    Down(Arc<Trouble>, Past),
    Up,
    /// Deleted, and on its way out of the data plane.
    Leaving,
}

/// Whether a route has ever been up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Past {
    Untried,
    Carried,
}

/// What became of a route that was to be installed.
#[derive(Debug, Clone)]
pub enum Fate {
    Up,
    Down(Arc<Trouble>),
    Refused(Arc<Trouble>),
    Withheld(Arc<Trouble>),
}

/// What can happen to an LSP's standing.
#[derive(Debug, Clone)]
pub enum Step {
    /// A change has kept its route, or a locked one's links.
    Kept(Fate),
    /// A change has given it another route.
    Replaced(Fate),
    /// The data plane says unasked that it has come up, or gone down.
    Observed(Option<Arc<Trouble>>),
    /// The request for a path has failed.
    Unanswered(Arc<Trouble>),
    Deleted,
}

impl Standing {
    /// The one transition function. `None` if the step means nothing in this standing.
    pub fn after(&self, step: Step) -> Option<Self> {
        let (fate, past) = match (self, step) {
            (Self::Leaving, _) => return None,
            (_, Step::Deleted) => return Some(Self::Leaving),
            (_, Step::Kept(fate)) => (fate, self.past()),
            (_, Step::Replaced(fate)) => (fate, Past::Untried),
            // In any other standing the data plane speaks of an earlier route.
            (Self::Up | Self::Down(..), Step::Observed(trouble)) => {
                (trouble.map_or(Fate::Up, Fate::Down), self.past())
            }
            (Self::Restored(past) | Self::Withheld(_, past), Step::Unanswered(trouble)) => {
                (Fate::Withheld(trouble), *past)
            }
            (_, Step::Observed(_) | Step::Unanswered(_)) => return None,
        };
        Some(match fate {
            Fate::Up => Self::Up,
            Fate::Down(trouble) => Self::Down(trouble, past),
            Fate::Refused(trouble) => Self::Refused(trouble, past),
            Fate::Withheld(trouble) => Self::Withheld(trouble, past),
        })
    }

    fn past(&self) -> Past {
        match self {
            Self::Up => Past::Carried,
            Self::Proposed | Self::Leaving => Past::Untried,
            Self::Restored(past)
            | Self::Withheld(_, past)
            | Self::Refused(_, past)
            | Self::Down(_, past) => *past,
        }
    }

    pub fn has_carried(&self) -> bool {
        self.past() == Past::Carried
    }

    /// Whether the data plane may hold something of the LSP's.
    pub fn is_ordered(&self) -> bool {
        matches!(self, Self::Up | Self::Down(..) | Self::Refused(..))
    }

    pub fn is_proposed(&self) -> bool {
        *self == Self::Proposed
    }

    pub fn is_leaving(&self) -> bool {
        *self == Self::Leaving
    }

    /// Whether PCEs hear of the LSP, and the state file has it.
    pub fn is_live(&self) -> bool {
        !self.is_proposed() && !self.is_leaving()
    }

    pub fn trouble(&self) -> Option<&Arc<Trouble>> {
        static WAITING: LazyLock<Arc<Trouble>> = LazyLock::new(|| {
            Trouble::new(LspErrorCode::UNKNOWN, "the data plane has yet to answer")
        });
        match self {
            Self::Up | Self::Leaving => None,
            Self::Proposed | Self::Restored(_) => Some(&WAITING),
            Self::Withheld(trouble, _) | Self::Refused(trouble, _) | Self::Down(trouble, _) => {
                Some(trouble)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trouble() -> Arc<Trouble> {
        Trouble::new(LspErrorCode::UNKNOWN, "no carrier")
    }

    #[test]
    fn a_route_remembers_that_it_has_carried_until_another_replaces_it() {
        let down = Standing::Up.after(Step::Observed(Some(trouble()))).unwrap();
        let torn_down = down.after(Step::Kept(Fate::Withheld(trouble()))).unwrap();
        assert_eq!(torn_down, Standing::Withheld(trouble(), Past::Carried));
        let replaced = torn_down.after(Step::Replaced(Fate::Down(trouble())));
        assert_eq!(replaced, Some(Standing::Down(trouble(), Past::Untried)));
    }

    #[test]
    fn news_of_an_earlier_route_brings_nothing_up() {
        let refused = Standing::Refused(trouble(), Past::Untried);
        let withheld = Standing::Withheld(trouble(), Past::Carried);
        for standing in [refused, withheld, Standing::Proposed, Standing::Leaving] {
            assert_eq!(standing.after(Step::Observed(None)), None);
        }
    }
}
