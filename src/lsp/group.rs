//! An LSP's membership of an association group (RFC 8697) other than its SR Policy.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use super::AssociationView;
use crate::config::{AssociationConfig, AssociationFlag, AssociationKind};
use crate::wire::{
    AssociationType, BidirectionalFlags, DisjointFlags, ExtendedAssociationId, Objective,
    PathProtection, ProtectionType,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Group {
    pub key: GroupKey,
    pub part: Part,
    /// The P flag of its object.
    pub mandatory: bool,
}

/// The association parameters, which name a group (section 6.1.4).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct GroupKey {
    pub kind: AssociationType,
    pub id: u16,
    /// [`GroupKey::HEAD_END`] when it is left to us.
    pub source: IpAddr,
    pub global_source: Option<u32>,
    pub extended_id: Option<ExtendedAssociationId>,
}

/// The association information: what the group is for, and the LSP's part in it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Part {
    /// `None` for a working LSP that names no protection type (RFC 8745 3.2).
    Protection(Option<PathProtection>),
    Disjoint {
        wanted: DisjointFlags,
        /// What the PCE says that the present path meets.
        achieved: Option<DisjointFlags>,
        objective: Option<Objective>,
    },
    Bidirectional(BidirectionalFlags),
}

const DISJOINT_FLAGS: [(AssociationFlag, DisjointFlags); 5] = [
    (AssociationFlag::Link, DisjointFlags::LINK),
    (AssociationFlag::Node, DisjointFlags::NODE),
    (AssociationFlag::Srlg, DisjointFlags::SRLG),
    (AssociationFlag::Shortest, DisjointFlags::SHORTEST),
    (AssociationFlag::Strict, DisjointFlags::STRICT),
];

fn those<T, const N: usize>(choices: [(T, bool); N]) -> impl Iterator<Item = T> {
    choices.into_iter().filter_map(|(choice, is_taken)| is_taken.then_some(choice))
}

fn disjoint_words(flags: DisjointFlags) -> Vec<AssociationFlag> {
    those(DISJOINT_FLAGS.map(|(word, flag)| (word, flags.contains(flag)))).collect()
}

pub fn disjoint_flags(words: &[AssociationFlag]) -> DisjointFlags {
    those(DISJOINT_FLAGS.map(|(word, flag)| (flag, words.contains(&word)))).collect()
}

impl GroupKey {
    /// Stands for our own address, which may differ from session to session.
    pub const HEAD_END: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

    /// Every name of the group: one member may give our address where another leaves it out.
    /// `head_ends` has what [`GroupKey::HEAD_END`] stands for.
    pub fn aliases(&self, head_ends: &[IpAddr]) -> Vec<Self> {
        let others = match self.source {
            Self::HEAD_END => head_ends,
            given if head_ends.contains(&given) => &[Self::HEAD_END],
            _ => &[],
        };
        let sources = [&self.source].into_iter().chain(others);
        sources.map(|&source| Self { source, ..self.clone() }).collect()
    }
}

impl fmt::Display for GroupKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} group {}", self.kind, self.id)
    }
}

impl Group {
    /// Refuses only what cannot be put into an ASSOCIATION object.
    pub fn new(config: &AssociationConfig) -> Result<Self, String> {
        let has = |flag| config.flags.contains(&flag);
        let (kind, part) = match config.kind {
            AssociationKind::Protection => {
                let kind = config.protection_type.map_or(ProtectionType::ONE_TO_N, ProtectionType);
                if kind.0 >= 1 << 6 {
                    return Err("`protection-type` has six bits".into());
                }
                let protecting = has(AssociationFlag::Protecting);
                let secondary = has(AssociationFlag::Secondary);
                if secondary && !protecting {
                    return Err("only a `protecting` LSP is `secondary`".into());
                }
                let part = Part::Protection(Some(PathProtection { kind, protecting, secondary }));
                (AssociationType::PROTECTION, part)
            }
            _ if config.protection_type.is_some() => {
                return Err("`protection-type` is for a group of the type protection".into());
            }
            AssociationKind::Disjoint => {
                let wanted = disjoint_flags(&config.flags);
                (
                    AssociationType::DISJOINT,
                    Part::Disjoint { wanted, achieved: None, objective: None },
                )
            }
            AssociationKind::Bidirectional => {
                let flags = those([
                    (BidirectionalFlags::REVERSE, has(AssociationFlag::Reverse)),
                    (BidirectionalFlags::CO_ROUTED, has(AssociationFlag::CoRouted)),
                ]);
                (AssociationType::BIDIRECTIONAL_SR, Part::Bidirectional(flags.collect()))
            }
        };
        let source = config.source.filter(|it| !it.is_unspecified()).unwrap_or(GroupKey::HEAD_END);
        let key = GroupKey { kind, id: config.id, source, global_source: None, extended_id: None };
        let group = Self { key, part, mandatory: true };
        let taken = group.view().membership.flags;
        match config.flags.iter().find(|flag| !taken.contains(flag)) {
            Some(flag) => Err(format!("`{flag}` is no flag of a {} group", config.kind)),
            None => Ok(group),
        }
    }

    pub fn is(&self, other: &Self) -> bool {
        self.key == other.key
    }

    /// Whether it is a disjoint group with T set: a path that ignores it is worse than none.
    pub fn is_strict(&self) -> bool {
        matches!(self.part, Part::Disjoint { wanted, .. } if wanted.contains(DisjointFlags::STRICT))
    }

    pub fn forget_status(&mut self) {
        if let Part::Disjoint { achieved, .. } = &mut self.part {
            *achieved = None;
        }
    }

    pub fn view(&self) -> AssociationView {
        let (mut protection_type, mut status) = (None, None);
        let (kind, flags) = match self.part {
            Part::Protection(part) => {
                let PathProtection { protecting, secondary, .. } = part.unwrap_or_default();
                protection_type = part.map(|part| part.kind.0);
                let flags = those([
                    (AssociationFlag::Protecting, protecting),
                    (AssociationFlag::Secondary, secondary),
                ]);
                (AssociationKind::Protection, flags.collect())
            }
            Part::Disjoint { wanted, achieved, .. } => {
                status = achieved.map(disjoint_words);
                (AssociationKind::Disjoint, disjoint_words(wanted))
            }
            Part::Bidirectional(flags) => {
                let flags = those([
                    (AssociationFlag::Reverse, flags.contains(BidirectionalFlags::REVERSE)),
                    (AssociationFlag::CoRouted, flags.contains(BidirectionalFlags::CO_ROUTED)),
                ]);
                (AssociationKind::Bidirectional, flags.collect())
            }
        };
        let source = Some(self.key.source).filter(|source| !source.is_unspecified());
        let membership =
            AssociationConfig { kind, id: self.key.id, source, flags, protection_type };
        AssociationView { membership, achieved: status }
    }
}
