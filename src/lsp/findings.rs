//! What forwarding has shown of an LSP. Most have nothing of it.

use thin_vec::ThinVec;

use super::{Anchor, Kept, Lsp};
use crate::path::Path;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Findings {
    /// Under F, the links that the route has left by.
    pub anchors: ThinVec<Anchor>,
    pub kept: Kept,
    /// The route's lists that cannot forward while others can, by their place, with the reason.
    pub lists_down: ThinVec<(usize, String)>,
    /// The route that the host's data plane recorded.
    pub recorded: Option<Box<Path>>,
}

impl Lsp {
    pub fn anchors(&self) -> &[Anchor] {
        self.findings.get().map_or(&[], |findings| &findings.anchors)
    }

    pub fn kept(&self) -> Kept {
        self.findings.get().map(|findings| findings.kept.clone()).unwrap_or_default()
    }

    pub fn lists_down(&self) -> &[(usize, String)] {
        self.findings.get().map_or(&[], |findings| &findings.lists_down)
    }

    pub fn recorded(&self) -> Option<&Path> {
        self.findings.get()?.recorded.as_deref()
    }
}
