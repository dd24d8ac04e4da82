//! Whether a path is the locked one in another encoding (circuit-style 4.2). Where sameness cannot
//! be shown, it is a change.

use std::mem::discriminant;

use super::blocked;
use crate::config::Config;
use crate::lsp::{Refusal, sids};
use crate::path::{Path, SegmentList};
use crate::wire::Hop;

/// The result has the proposal's SIDs and the NAIs that were locked. Forgetting one, or learning
/// one, would let a PCE move the path in steps that each look harmless.
pub fn keep_hops(locked: &Path, proposed: &Path, config: &Config) -> Result<Path, Refusal> {
    if locked.len() != proposed.len() {
        let (held, asked) = (locked.len(), proposed.len());
        return Err(blocked(format!(
            "the locked path has {held} segment lists, the new one {asked}"
        )));
    }
    let mut unmatched: Vec<_> = locked.iter().collect();
    let mut kept = Vec::new();
    for list in proposed.iter() {
        let Some(index) =
            unmatched.iter().position(|held| difference(held, list, config).is_none())
        else {
            return Err(blocked(difference(unmatched[0], list, config).unwrap_or_default()));
        };
        let mut list = list.clone();
        for (hop, held) in list.hops.iter_mut().zip(&unmatched.remove(index).hops) {
            hop.set_nai(held.nai().copied());
        }
        kept.push(list);
    }
    let kept: Path = kept.into_iter().collect();
    Ok(if kept == *proposed { proposed.clone() } else { kept })
}

fn difference(held: &SegmentList, asked: &SegmentList, config: &Config) -> Option<String> {
    let mut pairs = held.hops.iter().zip(&asked.hops).enumerate();
    if let Some((index, (held, asked))) =
        pairs.find(|(_, (held, asked))| !is_same_hop(held, asked, config))
    {
        return Some(format!(
            "hop {} is locked to {held}, and {asked} is not shown to be the same",
            index + 1
        ));
    }
    let (held, asked) = (held.hops.len(), asked.hops.len());
    (held != asked).then(|| format!("the locked path has {held} hops, the new one {asked}"))
}

fn is_same_hop(held: &Hop, asked: &Hop, config: &Config) -> bool {
    let Some(sid) = held.sid() else { return held == asked };
    match (held.nai(), asked.nai()) {
        (Some(a), Some(b)) if a == b && !sids::is_prefix_sid(asked, config) => true,
        // One SID cannot stand for two places.
        (Some(a), Some(b)) if a != b && discriminant(a) == discriminant(b) => false,
        _ => asked.sid() == Some(sid),
    }
}
