//! draft-ietf-pce-multipath-14: several weighted EROs in one LSP.

use std::collections::BTreeSet;

use super::Incoming;
use super::reverse::{self, Described};
use crate::lsp::{Lsp, Refusal, Spec};
use crate::path::{Path, SegmentList};
use crate::session::{Capabilities, MAX_SEGMENT_LISTS, Terms};
use crate::wire::{
    Body, ErrorCode, Hop, Object, OperationalState, PathAttrib, PathFlags, Request, Route, Tlv,
    find_tlv,
};

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    spec.path = read_path(incoming.request, incoming.terms)?;
    reverse::keep_unheard_of(spec, incoming);
    Ok(())
}

fn read_path(request: &Request, terms: &Terms) -> Result<Path, Refusal> {
    let eros = described_eros(request, terms)?;
    let mut lists: Vec<SegmentList> = Vec::with_capacity(1);
    // One too many is enough to refuse it.
    let forward = eros.iter().filter(|ero| !reverse::is_reverse(ero)).take(MAX_SEGMENT_LISTS + 1);
    for (attributes, hops) in forward {
        let mut list = SegmentList::new(*hops, 1);
        list.hops.iter_mut().for_each(Hop::adopt_pre_standard_sr);
        if let Some(attributes) = attributes {
            list.id = attributes.path_id;
            list.weight = find_tlv!(attributes.tlvs, Tlv::Weight).copied().unwrap_or(1);
        }
        lists.push(list);
    }
    if lists.len() > 1 && lists.iter().any(|list| list.hops.is_empty()) {
        return Err(Refusal::unacceptable("one of several segment lists is empty"));
    }
    if eros.iter().filter_map(|(attributes, _)| *attributes).any(reverse::is_mentioned) {
        if lists.is_empty() {
            return Err(Refusal::new(ErrorCode::NO_ERO, "every ERO is a reverse path"));
        }
        reverse::pair(&mut lists, &eros)?;
    }
    let path: Path = lists.into_iter().collect();
    check_lists(&path).map(|()| path)
}

/// Section 4.1: a PATH-ATTRIB object describes the ERO after it, and each of several needs one.
fn described_eros<'a>(request: &'a Request, terms: &Terms) -> Result<Vec<Described<'a>>, Refusal> {
    let malformed = |reason| Refusal::new(ErrorCode::MALFORMED_OBJECT, reason);
    let several = request.eros().nth(1).is_some();
    let (mut eros, mut ids, mut attributes) = (Vec::with_capacity(1), BTreeSet::new(), None);
    for body in request.bodies() {
        match body {
            Body::PathAttrib(next) => {
                check_attributes(next, terms)?;
                if attributes.replace(next).is_some() {
                    return Err(malformed("a PATH-ATTRIB object has no ERO"));
                }
            }
            Body::Ero(_) if several && attributes.is_none() => {
                return Err(malformed("one of several EROs has no PATH-ATTRIB object"));
            }
            Body::Ero(ero) => {
                if attributes.is_some_and(|it| it.path_id != 0 && !ids.insert(it.path_id)) {
                    return Err(ErrorCode::DUPLICATE_PATH_ID.into());
                }
                eros.push((attributes.take(), ero.hops.as_slice()));
            }
            _ => {}
        }
    }
    if attributes.is_some() { Err(malformed("a PATH-ATTRIB object has no ERO")) } else { Ok(eros) }
}

pub fn check_lists(path: &Path) -> Result<(), Refusal> {
    if path.len() > MAX_SEGMENT_LISTS {
        let reason = format!("the path has more than {MAX_SEGMENT_LISTS} segment lists");
        return Err(Refusal::unacceptable(reason));
    }
    if !path.is_empty() && path.iter().all(|list| list.weight == 0) {
        return Err(Refusal::unacceptable("every segment list has weight 0"));
    }
    Ok(())
}

fn check_attributes(attributes: &PathAttrib, terms: &Terms) -> Result<(), Refusal> {
    if !terms.has(Capabilities::MULTIPATH) {
        return Err(Refusal::new(
            ErrorCode::UNEXPECTED_PATH_ATTRIB,
            "multipath was not negotiated",
        ));
    }
    if reverse::is_mentioned(attributes) && !terms.has(Capabilities::REVERSE_PATHS) {
        return Err(Refusal::new(
            ErrorCode::UNSUPPORTED_MULTIPATH,
            "reverse paths were not negotiated",
        ));
    }
    if find_tlv!(attributes.tlvs, Tlv::Backup).is_some() {
        return Err(ErrorCode::UNSUPPORTED_BACKUP.into());
    }
    Ok(())
}

fn attributes_of(list: &SegmentList, terms: &Terms) -> PathAttrib {
    let tlvs = terms.has(Capabilities::WEIGHTS).then_some(Tlv::Weight(list.weight));
    PathAttrib { flags: PathFlags::empty(), path_id: list.id, tlvs: tlvs.into_iter().collect() }
}

/// The EROs: those of the lists, and then their reverse paths.
pub(super) fn write_intended(path: &Path, terms: &Terms) -> Vec<Object> {
    if !path.has_reverse() || !terms.has(Capabilities::REVERSE_PATHS) {
        return write(path, Body::Ero, terms);
    }
    let mut forward: Vec<_> = path.iter().map(|list| attributes_of(list, terms)).collect();
    let reverses = reverse::write(path, &mut forward);
    let lists = path.iter().zip(forward).flat_map(|(list, attributes)| {
        [Body::PathAttrib(attributes), Body::Ero(Route { hops: list.hops.to_vec() })]
    });
    lists.map(Object::from).chain(reverses).collect()
}

/// A PCE without multipath is shown only the first list that carries traffic.
pub(super) fn write(path: &Path, object: fn(Route) -> Body, terms: &Terms) -> Vec<Object> {
    let route = |list: &SegmentList| Object::from(object(Route { hops: list.hops.to_vec() }));
    let with_attributes =
        |list: &SegmentList| [Body::PathAttrib(attributes_of(list, terms)).into(), route(list)];
    match &path[..] {
        [] => vec![object(Route { hops: Vec::new() }).into()],
        [only] if only.id == 0 && only.weight == 1 => vec![route(only)],
        lists if !terms.has(Capabilities::MULTIPATH) => {
            lists.iter().filter(|list| list.weight != 0).take(1).map(route).collect()
        }
        lists => lists.iter().flat_map(with_attributes).collect(),
    }
}

/// In a report each PATH-ATTRIB gives its own list's state. `objects` are those of `path`, and then
/// those of its reverse paths and of the lists that forward.
pub fn mark_state(objects: &mut [Object], state: OperationalState, path: &Path, lsp: &Lsp) {
    let attributes = objects.iter_mut().filter_map(|object| match &mut object.body {
        Body::PathAttrib(attributes) => Some(attributes),
        _ => None,
    });
    for (index, attributes) in attributes.enumerate() {
        if index >= path.len() || forwards(path, index, lsp) {
            attributes.flags |= PathFlags::from_bits_retain(state.0.into());
        }
    }
}

/// Whether a list of the path is among the route's that forward. One of weight 0 is not installed,
/// and one that starts with a binding SID may have become several.
fn forwards(path: &Path, index: usize, lsp: &Lsp) -> bool {
    let list = &path[index];
    if list.weight == 0 || lsp.lists_down().is_empty() {
        return list.weight != 0;
    }
    let installed = |lists: &[SegmentList]| lists.iter().filter(|list| list.weight != 0).count();
    if installed(path) == lsp.route.len() {
        return !lsp.is_list_down(installed(&path[..index]));
    }
    let ends_in = |route: &SegmentList, hops: &[Hop]| {
        let mut pairs = route.hops.iter().rev().zip(hops.iter().rev());
        route.hops.len() >= hops.len()
            && pairs.all(|(a, b)| b.sid().is_none_or(|_| a.sid() == b.sid()))
    };
    let is_itself = |route: &SegmentList, list: &SegmentList| {
        route.hops.len() == list.hops.len() && ends_in(route, &list.hops)
    };
    let is_plain = lsp.route.iter().any(|route| is_itself(route, list));
    let stands_for_it = |route: &SegmentList| match is_plain {
        true => is_itself(route, list),
        false => {
            ends_in(route, &list.hops[1..]) && !path.iter().any(|other| is_itself(route, other))
        }
    };
    let mut lists = lsp.route.iter().enumerate();
    lists.any(|(place, route)| stands_for_it(route) && !lsp.is_list_down(place))
}
