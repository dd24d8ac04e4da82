//! The stages of coming back from the state file without disturbing what is forwarding.

use crate::config::DataplaneKind;

/// Steering waits until every stored path has been answered, or a policy would pass through its
/// lesser candidates. Synchronization waits for the steering, so that its reports are true.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Startup {
    /// No binding label can be given out before the kernel has said which are taken.
    Surveying,
    Loading,
    Installing,
    /// A host's steering lists its service routes, so the first must not go out without them.
    Serving,
    Steering,
    Over,
}

impl Startup {
    pub fn new(dataplane: DataplaneKind) -> Self {
        if dataplane == DataplaneKind::Kernel { Startup::Surveying } else { Startup::Loading }
    }

    pub fn may_steer(self) -> bool {
        matches!(self, Startup::Steering | Startup::Over)
    }

    /// In the other stages a policy that is not valid may be about to be.
    pub fn may_serve(self) -> bool {
        matches!(self, Startup::Serving | Startup::Over)
    }

    pub fn is_over(self) -> bool {
        self == Startup::Over
    }
}
