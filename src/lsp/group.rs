//! An LSP's membership of an association group (RFC 8697) other than its SR Policy.

use crate::wire::Association;

#[derive(Debug, Clone, PartialEq)]
pub struct Group(pub Association);

impl Group {
    /// Section 6.1.4.
    pub fn is(&self, other: &Self) -> bool {
        (self.0.kind, self.0.id, self.0.source) == (other.0.kind, other.0.id, other.0.source)
    }
}
