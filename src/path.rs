//! A path: one list of hops, or several that share the traffic by weight.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use serde::Serialize;
use thin_vec::ThinVec;
use triomphe::ThinArc;

use crate::wire::{CoRouting, Hop, HopKind, Nai, ParseError, SetupType, Sid};

/// The hops of one ERO.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SegmentList {
    /// In travel order.
    pub hops: Box<[Hop]>,
    /// Its share of the flows, relative to the path's other lists.
    pub weight: u32,
    /// The Path ID of its PATH-ATTRIB object; 0 without one.
    #[serde(skip)]
    pub(crate) id: u32,
    #[serde(rename = "reverse_paths", skip_serializing_if = "ThinVec::is_empty")]
    #[serde(serialize_with = "each")]
    pub(crate) reverses: ThinVec<ReverseList>,
}

fn each<S: serde::Serializer>(lists: &[ReverseList], serializer: S) -> Result<S::Ok, S::Error> {
    lists.serialize(serializer)
}

/// A way from the endpoint back to the head end.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct ReverseList {
    pub hops: Box<[Hop]>,
    #[serde(skip)]
    pub id: u32,
    /// What it shares with the forward list, as the PCE says.
    #[serde(rename = "co_routed")]
    pub co_routing: CoRouting,
}

impl ReverseList {
    /// Whether two forward lists have the one reverse path.
    pub fn is(&self, other: &Self) -> bool {
        (self.id, &self.hops) == (other.id, &other.hops)
    }
}

impl SegmentList {
    pub fn new(hops: impl Into<Box<[Hop]>>, weight: u32) -> Self {
        Self { hops: hops.into(), weight, id: 0, reverses: ThinVec::new() }
    }

    /// Adds a reverse path, unless `hops` is empty.
    #[must_use]
    pub fn with_reverse(mut self, hops: impl Into<Box<[Hop]>>) -> Self {
        let reverse = ReverseList { hops: hops.into(), id: 0, co_routing: CoRouting::empty() };
        self.reverses.extend((!reverse.hops.is_empty()).then_some(reverse));
        self
    }

    /// The hops from the endpoint back to the head end, in travel order: the first of
    /// [`reverse_paths`](Self::reverse_paths). Even in an order, one of them may have no SID.
    pub fn reverse(&self) -> Option<&[Hop]> {
        self.reverse_paths().next()
    }

    /// A PCE gives several where one cannot cover all the links that the list takes.
    pub fn reverse_paths(&self) -> impl Iterator<Item = &[Hop]> {
        self.reverses.iter().map(|reverse| &*reverse.hops)
    }

    pub(crate) fn first_sid(&self) -> Option<Sid> {
        self.hops.first()?.sid()
    }

    /// Whether the first hop names a link, so that its SID is no binding SID.
    pub(crate) fn starts_on_link(&self) -> bool {
        self.hops.first().and_then(Hop::nai).is_some_and(Nai::is_adjacency)
    }
}

/// The segment lists of an LSP. Cheap to clone; empty when the LSP has no path.
///
/// As text, hops are separated by spaces or commas and lists by `|`, and `*N` gives a weight:
///
/// ```
/// let path: headend::Path = "16002 16004 *3 | 16003 16004".parse()?;
/// assert_eq!((path.len(), path[0].weight, path[1].weight), (2, 3, 1));
/// # Ok::<(), headend::ParseError>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Path(Option<ThinArc<(), SegmentList>>);

impl Path {
    pub(crate) fn hops(&self) -> impl Iterator<Item = &Hop> {
        self.iter().flat_map(|list| &list.hops)
    }

    pub(crate) fn has_reverse(&self) -> bool {
        self.iter().any(|list| !list.reverses.is_empty())
    }

    /// The reverse paths of all its lists, as a path to show.
    pub(crate) fn reversed(&self) -> Self {
        let lists = self.iter().flat_map(SegmentList::reverse_paths);
        lists.map(|hops| SegmentList::new(hops, 1)).collect()
    }

    pub(crate) fn first_sids(&self) -> impl Iterator<Item = Sid> {
        self.iter().filter_map(SegmentList::first_sid)
    }

    /// The SIDs that this node looks up. `deeply`, also those that it may: behind an SRv6 SID of
    /// its own, the next one is.
    pub(crate) fn exposed_sids(&self, deeply: bool) -> impl Iterator<Item = Sid> {
        self.iter().flat_map(move |list| {
            let is_deep = deeply && matches!(list.first_sid(), Some(Sid::Srv6(_)));
            list.hops.iter().take(if is_deep { usize::MAX } else { 1 }).filter_map(Hop::sid)
        })
    }

    /// What the first hop shows.
    pub(crate) fn setup_type(&self) -> Option<SetupType> {
        self.hops().next().map(|hop| match hop.kind {
            HopKind::Mpls(_) => SetupType::SR_MPLS,
            HopKind::Srv6(_) => SetupType::SRV6,
            _ => SetupType::RSVP_TE,
        })
    }
}

impl Deref for Path {
    type Target = [SegmentList];

    fn deref(&self) -> &[SegmentList] {
        self.0.as_ref().map_or(&[], |lists| &lists.slice)
    }
}

/// Lists without hops are left out.
impl FromIterator<SegmentList> for Path {
    fn from_iter<I: IntoIterator<Item = SegmentList>>(lists: I) -> Self {
        let lists: Vec<_> = lists.into_iter().filter(|list| !list.hops.is_empty()).collect();
        Self((!lists.is_empty()).then(|| ThinArc::from_header_and_iter((), lists.into_iter())))
    }
}

impl Serialize for Path {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self[..].serialize(serializer)
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self[..].fmt(f)
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (index, list) in self.iter().enumerate() {
            let hops: Vec<_> = list.hops.iter().map(Hop::to_string).collect();
            write!(f, "{}{}", if index == 0 { "" } else { " | " }, hops.join(" "))?;
            if list.weight != 1 {
                write!(f, " *{}", list.weight)?;
            }
        }
        Ok(())
    }
}

impl FromStr for Path {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.trim().is_empty() {
            return Ok(Self::default());
        }
        let list = |text: &str| {
            let (hops, weight) = text.split_once('*').unwrap_or((text, "1"));
            let weight = weight.trim();
            let weight = weight.parse().map_err(|_| ParseError::expected("a weight", weight))?;
            let hops = hops.split(|c: char| c == ',' || c.is_whitespace());
            let hops: Vec<Hop> =
                hops.filter(|hop| !hop.is_empty()).map(str::parse).collect::<Result<_, _>>()?;
            if hops.is_empty() {
                return Err(ParseError::expected("a list of hops", text));
            }
            Ok(SegmentList::new(hops, weight))
        };
        text.split('|').map(list).collect()
    }
}
