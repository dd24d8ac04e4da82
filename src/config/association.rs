//! The association groups that an `[[lsp]]` belongs to (RFC 8697).

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

keywords! {
    /// What the LSPs of a group are to each other.
    pub enum AssociationKind {
        /// A working path and the one that protects it (RFC 8745).
        Protection = "protection",
        /// Paths that a PCE keeps apart (RFC 8800).
        Disjoint = "disjoint",
        /// The two directions of one SR circuit: association type 8.
        Bidirectional = "bidirectional",
    }

    /// What an LSP says of its part in a group. Each belongs to one kind of group.
    pub enum AssociationFlag {
        /// Protection: it protects the other, which works.
        Protecting = "protecting",
        /// Protection: with `Protecting`, it is a secondary LSP.
        Secondary = "secondary",
        /// Disjoint: the paths share no link.
        Link = "link",
        /// Disjoint: the paths share no node.
        Node = "node",
        /// Disjoint: the paths share no risk group.
        Srlg = "srlg",
        /// Disjoint: this path is the shortest, and the others go round it.
        Shortest = "shortest",
        /// Disjoint: no path is better than one that is not disjoint.
        Strict = "strict",
        /// Bidirectional: it is the reverse LSP of the two.
        Reverse = "reverse",
        /// Bidirectional: both directions take the same links.
        CoRouted = "co-routed",
    }
}

/// An LSP's membership of a group. Its kind, ID and source name the group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all(deserialize = "kebab-case"))]
#[non_exhaustive]
pub struct AssociationConfig {
    #[serde(rename = "type")]
    pub kind: AssociationKind,
    /// From 1 to 65534.
    pub id: u16,
    /// By default the head end's address. The members of a group at other head ends need the same.
    pub source: Option<IpAddr>,
    #[serde(default)]
    pub flags: Vec<AssociationFlag>,
    /// For protection: the LSP flags of RFC 4872 14.1. By default 4, which is 1:N.
    pub protection_type: Option<u8>,
}

impl AssociationConfig {
    pub fn new(kind: AssociationKind, id: u16) -> Self {
        Self { kind, id, source: None, flags: Vec::new(), protection_type: None }
    }
}
