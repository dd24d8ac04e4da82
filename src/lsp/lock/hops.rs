//! Whether a path is the locked one in another encoding (circuit-style 4.2). Where sameness cannot
//! be shown, it is a change.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::discriminant;

use super::anchor::leading_link;
use super::blocked;
use crate::config::Config;
use crate::lsp::{Refusal, sids};
use crate::path::{Path, ReverseList, SegmentList};
use crate::wire::{Hop, HopKind};

/// The result has the proposal's SIDs and the NAIs and behaviours that were locked. Forgetting one,
/// or learning one, would let a PCE move the path in steps that each look harmless.
pub fn keep_hops(locked: &Path, proposed: &Path, config: &Config) -> Result<Path, Refusal> {
    if locked.len() != proposed.len() {
        let (held, asked) = (locked.len(), proposed.len());
        return Err(blocked(format!(
            "the locked path has {held} segment lists, the new one {asked}"
        )));
    }
    let mut unmatched: Vec<_> = locked.iter().collect();
    let (mut kept, mut formerly) = (Vec::new(), BTreeMap::new());
    for list in proposed.iter() {
        let Some(index) =
            unmatched.iter().position(|held| difference(held, list, config).is_none())
        else {
            return Err(blocked(difference(unmatched[0], list, config).unwrap_or_default()));
        };
        let mut list = list.clone();
        let SegmentList { hops: held, reverses, .. } = unmatched.remove(index);
        // An anchor is known by its SID, so two must not become one.
        if let Some(index) = leading_link(held, config)
            && let (Some(sid), former) = (list.hops[index].sid(), held[index].sid())
            && *formerly.entry(sid).or_insert(former) != former
        {
            return Err(blocked(format!("{sid} would stand for two of the locked links")));
        }
        keep_meaning(&mut list.hops, held);
        // A PCE need not repeat a reverse path.
        if list.reverses.is_empty() {
            list.reverses = reverses.clone();
        } else if let Ok(pairs) = match_reverses(reverses, &list.reverses, config) {
            for (reverse, held) in list.reverses.iter_mut().zip(pairs) {
                keep_meaning(&mut reverse.hops, &held.hops);
            }
        }
        kept.push(list);
    }
    let kept: Path = kept.into_iter().collect();
    Ok(if kept == *proposed { proposed.clone() } else { kept })
}

fn keep_meaning(hops: &mut [Hop], held: &[Hop]) {
    for (hop, held) in hops.iter_mut().zip(held) {
        hop.set_nai(held.nai().copied());
        if let (HopKind::Srv6(segment), HopKind::Srv6(held)) = (&mut hop.kind, &held.kind) {
            segment.behavior = held.behavior;
        }
    }
}

/// The path as it was given, with the reverse paths that it left out and its locked route has.
/// `former` is the path that it replaces.
pub fn with_reverses_of(route: &Path, former: &Path, path: &Path) -> Path {
    if !route.has_reverse() {
        return path.clone();
    }
    let carries = |list: &&SegmentList| list.weight != 0;
    // A binding SID may stand for several lists, and then the route's are not the path's.
    let is_parallel = path.iter().filter(carries).count() == route.len();
    let mut installed = route.iter();
    let complete = |list: &SegmentList| {
        let held = match carries(&list) {
            true if is_parallel || path.len() == 1 => installed.next(),
            true => former.iter().find(|held| held.hops == list.hops),
            false => None,
        };
        match held.filter(|_| list.reverses.is_empty()) {
            Some(held) => SegmentList { reverses: held.reverses.clone(), ..list.clone() },
            None => list.clone(),
        }
    };
    path.iter().map(complete).collect()
}

/// Whatever the order and the weights of the lists.
pub fn is_on_same_sids(a: &Path, b: &Path) -> bool {
    let sids = |path: &Path| {
        let of_list = |list: &SegmentList| list.hops.iter().map(Hop::sid).collect::<Vec<_>>();
        path.iter().map(of_list).collect::<BTreeSet<_>>()
    };
    sids(a) == sids(b) && sids(&a.reversed()) == sids(&b.reversed())
}

fn difference(held: &SegmentList, asked: &SegmentList, config: &Config) -> Option<String> {
    difference_of_hops(&held.hops, &asked.hops, config)
        .or_else(|| match_reverses(&held.reverses, &asked.reverses, config).err())
}

/// The locked reverse path for each one asked for. A list that never had any takes its first.
fn match_reverses<'a>(
    held: &'a [ReverseList],
    asked: &[ReverseList],
    config: &Config,
) -> Result<Vec<&'a ReverseList>, String> {
    if held.is_empty() || asked.is_empty() {
        return Ok(Vec::new());
    }
    if held.len() != asked.len() {
        let (held, asked) = (held.len(), asked.len());
        return Err(format!("the locked list has {held} reverse paths, the new one {asked}"));
    }
    let mut unmatched: Vec<_> = held.iter().collect();
    let find = |asked: &ReverseList| {
        let differs = |held: &ReverseList| difference_of_hops(&held.hops, &asked.hops, config);
        match unmatched.iter().position(|held| differs(held).is_none()) {
            Some(index) => Ok(unmatched.remove(index)),
            None => {
                Err(format!("in the reverse path, {}", differs(unmatched[0]).unwrap_or_default()))
            }
        }
    };
    asked.iter().map(find).collect()
}

fn difference_of_hops(held: &[Hop], asked: &[Hop], config: &Config) -> Option<String> {
    let mut pairs = held.iter().zip(asked).enumerate();
    if let Some((index, (held, asked))) =
        pairs.find(|(_, (held, asked))| !is_same_hop(held, asked, config))
    {
        return Some(format!(
            "hop {} is locked to {held}, and {asked} is not shown to be the same",
            index + 1
        ));
    }
    let (held, asked) = (held.len(), asked.len());
    (held != asked).then(|| format!("the locked path has {held} hops, the new one {asked}"))
}

fn is_same_hop(held: &Hop, asked: &Hop, config: &Config) -> bool {
    let Some(sid) = held.sid() else { return held == asked };
    match (held.nai(), asked.nai()) {
        (Some(a), Some(b)) if a == b && !sids::is_prefix_sid(asked, config) => {
            asked.sid().is_some()
        }
        // One SID cannot stand for two places.
        (Some(a), Some(b)) if a != b && discriminant(a) == discriminant(b) => false,
        _ => asked.sid() == Some(sid),
    }
}
