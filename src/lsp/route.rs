//! Expands the head end's own binding SIDs, which no data plane looks up twice.

use super::{Lsp, PolicyKey};
use crate::path::{Path, SegmentList};
use crate::session::MAX_SEGMENT_LISTS;
use crate::wire::Sid;

/// How deep policies may be stitched into one another.
const MAX_NESTING: usize = 8;

/// What a first segment turns out to be.
pub enum Binding<'a> {
    /// Not a binding SID of ours.
    Foreign,
    Held {
        policy: Option<PolicyKey>,
        /// With the route that its traffic takes.
        active: Option<(&'a Lsp, Path)>,
    },
}

/// Only a first segment is expanded: any other is read by another node, or after a detour.
pub fn expand<'a>(
    path: &Path,
    own: Option<PolicyKey>,
    look_up: &impl Fn(Sid) -> Binding<'a>,
) -> Result<Path, String> {
    let mut inner_routes = Vec::new();
    for list in path.iter() {
        let first = list.first_sid().filter(|_| !list.starts_on_link());
        inner_routes.push(match first.map(|sid| (sid, look_up(sid))) {
            None | Some((_, Binding::Foreign)) => None,
            Some((sid, _)) if leads_to(own, sid, look_up, MAX_NESTING) => {
                return Err(format!("binding SID {sid} leads back into this policy"));
            }
            Some((sid, Binding::Held { active: None, .. })) => {
                return Err(format!("the policy of binding SID {sid} has no valid path"));
            }
            Some((_, Binding::Held { active: Some((_, route)), .. })) => Some(route),
        });
    }
    if inner_routes.iter().all(Option::is_none) {
        return Ok(path.clone());
    }
    let mut shares = Vec::new();
    for (list, inner) in path.iter().zip(inner_routes) {
        let Some(inner) = inner else {
            shares.push(((list.hops.clone(), list), f64::from(list.weight)));
            continue;
        };
        let total: f64 = inner.iter().map(|first| f64::from(first.weight)).sum();
        shares.extend(inner.iter().map(|first| {
            let hops = first.hops.iter().chain(&list.hops[1..]).cloned().collect();
            ((hops, list), f64::from(list.weight) * f64::from(first.weight) / total)
        }));
    }
    if shares.len() > MAX_SEGMENT_LISTS {
        return Err(format!(
            "its binding SIDs expand to more than {MAX_SEGMENT_LISTS} segment lists"
        ));
    }
    let least = shares.iter().map(|(_, share)| *share).fold(f64::INFINITY, f64::min);
    let exact = shares.iter().all(|(_, share)| (share / least).fract() == 0.0);
    let scale = if exact { 1.0 } else { 100.0 } / least;
    let lists = shares.into_iter().map(|((hops, list), share)| SegmentList {
        reverses: list.reverses.clone(),
        ..SegmentList::new(hops, (share * scale).round() as u32)
    });
    Ok(lists.collect())
}

fn leads_to<'a>(
    own: Option<PolicyKey>,
    sid: Sid,
    look_up: &impl Fn(Sid) -> Binding<'a>,
    depth: usize,
) -> bool {
    let Binding::Held { policy, active } = look_up(sid) else { return false };
    let mut next = active.into_iter().flat_map(|(inner, _)| inner.spec.path.first_sids());
    policy == own || depth == 0 || next.any(|sid| leads_to(own, sid, look_up, depth - 1))
}
