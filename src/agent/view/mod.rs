//! Sessions, LSPs and policies as values: what `show` prints, and what a linking program reads.

mod liveness;
mod lsps;
mod policies;
mod routes;
mod sessions;

pub use liveness::{DelayView, LivenessState, LivenessView, WayView};
pub use lsps::{ConstraintView, HistoryEntry, LspOrigin, LspView};
pub use policies::{CandidateView, PolicyView};
pub use routes::{RouteView, ServiceCounts};
pub use sessions::SessionView;
