//! The steering that an LSP has had under F. No policy that a PCE adds takes it away.

use std::fmt;

use ipnet::IpNet;
use triomphe::ThinArc;

/// Where a steering route goes: a table and a prefix. A mark only leads to the table, so it makes
/// no place of its own.
pub type Place = (u32, IpNet);

/// Orders the LSPs that have had one place, as each does while those before it are down. The
/// lowest gets it back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seniority(pub u32);

/// Sorted, and cheap to clone.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Kept(Option<ThinArc<(), (Place, Seniority)>>);

impl Kept {
    pub fn places(&self) -> &[(Place, Seniority)] {
        self.0.as_ref().map_or(&[], |places| &places.slice)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn seniority(&self, place: Place) -> Option<Seniority> {
        let index = self.places().binary_search_by_key(&place, |(place, _)| *place).ok()?;
        Some(self.places()[index].1)
    }
}

/// A place that comes twice has the better seniority.
impl FromIterator<(Place, Seniority)> for Kept {
    fn from_iter<I: IntoIterator<Item = (Place, Seniority)>>(places: I) -> Self {
        let mut places = Vec::from_iter(places);
        places.sort();
        places.dedup_by_key(|(place, _)| *place);
        Self((!places.is_empty()).then(|| ThinArc::from_header_and_slice((), &places)))
    }
}

impl fmt::Debug for Kept {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.places().fmt(f)
    }
}
