//! The operational state that LSPs, policies and events are shown in.

keywords! {
    /// An LSP's operational state.
    #[derive(Default)]
    pub enum LspState {
        /// The data plane has yet to answer, or the first probes to return.
        #[default]
        GoingUp = "going-up",
        Down = "down",
        /// The data plane holds the path, and nothing is steered into it.
        Up = "up",
        /// Traffic is steered into the path.
        Active = "active",
        /// Its policy has no valid path, and drops what is steered into it.
        Dropping = "dropping",
    }
}
