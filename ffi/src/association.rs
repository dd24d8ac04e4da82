//! Association groups.

use headend::{AssociationConfig, AssociationFlag, AssociationKind, AssociationView};

use self::{
    headend_association_flag::{
        HEADEND_ASSOCIATION_CO_ROUTED, HEADEND_ASSOCIATION_LINK, HEADEND_ASSOCIATION_NODE,
        HEADEND_ASSOCIATION_PROTECTING, HEADEND_ASSOCIATION_REVERSE, HEADEND_ASSOCIATION_SECONDARY,
        HEADEND_ASSOCIATION_SHORTEST, HEADEND_ASSOCIATION_SRLG, HEADEND_ASSOCIATION_STRICT,
    },
    headend_association_kind::{
        HEADEND_ASSOCIATION_BIDIRECTIONAL, HEADEND_ASSOCIATION_DISJOINT,
        HEADEND_ASSOCIATION_PROTECTION,
    },
};
use crate::input;
use crate::status::Result;
use crate::value::{headend_address, headend_optional, narrow};

/// These are PCEP's association types.
#[repr(C)]
pub enum headend_association_kind {
    /// A working path and the one that protects it (RFC 8745).
    HEADEND_ASSOCIATION_PROTECTION = 1,
    /// Paths that a PCE keeps apart (RFC 8800).
    HEADEND_ASSOCIATION_DISJOINT = 2,
    /// The two directions of one SR circuit.
    HEADEND_ASSOCIATION_BIDIRECTIONAL = 8,
}

/// Each belongs to one kind of group.
#[repr(C)]
pub enum headend_association_flag {
    /// Protection: the LSP protects the other, which works.
    HEADEND_ASSOCIATION_PROTECTING = 0x1,
    /// Protection: the protecting LSP is a secondary one.
    HEADEND_ASSOCIATION_SECONDARY = 0x2,
    /// Disjoint: the paths share no link, no node, or no risk group.
    HEADEND_ASSOCIATION_LINK = 0x4,
    HEADEND_ASSOCIATION_NODE = 0x8,
    HEADEND_ASSOCIATION_SRLG = 0x10,
    /// Disjoint: this path is the shortest, and the others go round it.
    HEADEND_ASSOCIATION_SHORTEST = 0x20,
    /// Disjoint: no path is better than one that is not disjoint.
    HEADEND_ASSOCIATION_STRICT = 0x40,
    /// Bidirectional: the LSP is the reverse one of the two.
    HEADEND_ASSOCIATION_REVERSE = 0x80,
    /// Bidirectional: both directions take the same links.
    HEADEND_ASSOCIATION_CO_ROUTED = 0x100,
}

/// An LSP's membership of a group, which its kind, ID and source name.
#[repr(C)]
pub struct headend_association {
    /// A headend_association_kind.
    pub kind: u32,
    /// From 1 to 65534.
    pub id: u32,
    /// None stands for the head end's address.
    pub source: headend_address,
    /// Any of headend_association_flag.
    pub flags: u32,
    /// For protection: the LSP flags of RFC 4872 14.1. It is 4, which is 1:N, unless set.
    pub protection_type: headend_optional,
    /// In a disjoint group of an LSP that you read: the flags that its path meets, if its PCE has
    /// said. It is ignored in an LSP that you set.
    pub achieved: headend_optional,
}

const FLAGS: [(u32, AssociationFlag); 9] = [
    (HEADEND_ASSOCIATION_PROTECTING as u32, AssociationFlag::Protecting),
    (HEADEND_ASSOCIATION_SECONDARY as u32, AssociationFlag::Secondary),
    (HEADEND_ASSOCIATION_LINK as u32, AssociationFlag::Link),
    (HEADEND_ASSOCIATION_NODE as u32, AssociationFlag::Node),
    (HEADEND_ASSOCIATION_SRLG as u32, AssociationFlag::Srlg),
    (HEADEND_ASSOCIATION_SHORTEST as u32, AssociationFlag::Shortest),
    (HEADEND_ASSOCIATION_STRICT as u32, AssociationFlag::Strict),
    (HEADEND_ASSOCIATION_REVERSE as u32, AssociationFlag::Reverse),
    (HEADEND_ASSOCIATION_CO_ROUTED as u32, AssociationFlag::CoRouted),
];

fn word(flags: &[AssociationFlag]) -> u32 {
    FLAGS.iter().filter(|(_, flag)| flags.contains(flag)).map(|(bit, _)| bit).sum()
}

impl headend_association {
    pub(crate) fn new(AssociationView { membership, achieved, .. }: &AssociationView) -> Self {
        Self {
            kind: match membership.kind {
                AssociationKind::Protection => HEADEND_ASSOCIATION_PROTECTION as u32,
                AssociationKind::Disjoint => HEADEND_ASSOCIATION_DISJOINT as u32,
                AssociationKind::Bidirectional => HEADEND_ASSOCIATION_BIDIRECTIONAL as u32,
                _ => 0,
            },
            id: membership.id.into(),
            source: membership.source.into(),
            flags: word(&membership.flags),
            protection_type: membership.protection_type.map(u32::from).into(),
            achieved: achieved.as_deref().map(word).into(),
        }
    }

    pub(crate) fn read(&self) -> Result<AssociationConfig> {
        let kind = match_enum!(self.kind, "association.kind", {
            HEADEND_ASSOCIATION_PROTECTION => AssociationKind::Protection,
            HEADEND_ASSOCIATION_DISJOINT => AssociationKind::Disjoint,
            HEADEND_ASSOCIATION_BIDIRECTIONAL => AssociationKind::Bidirectional,
        });
        let mut group = AssociationConfig::new(kind, narrow(self.id, "association.id")?);
        group.source = self.source.optional("association.source")?;
        let chosen = input::flags(self.flags, "association.flags", FLAGS.map(|(bit, _)| bit))?;
        let pairs = FLAGS.into_iter().zip(chosen);
        group.flags = pairs.filter_map(|((_, flag), is_set)| is_set.then_some(flag)).collect();
        let protection_type = self.protection_type.get();
        group.protection_type =
            protection_type.map(|kind| narrow(kind, "association.protection_type")).transpose()?;
        Ok(group)
    }
}
