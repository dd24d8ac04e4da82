//! draft-ietf-pce-multipath-14: several weighted EROs in one LSP.

use super::Incoming;
use crate::lsp::{Lsp, Refusal, Spec};
use crate::path::{Path, SegmentList};
use crate::session::{Capabilities, MAX_SEGMENT_LISTS, Terms};
use crate::wire::{
    Body, ErrorCode, Hop, Object, OperationalState, PathAttrib, PathFlags, Request, Route, Tlv,
    find_tlv,
};

pub(super) fn read(spec: &mut Spec, incoming: &Incoming) -> Result<(), Refusal> {
    spec.path = read_path(incoming.request, incoming.terms)?;
    Ok(())
}

fn read_path(request: &Request, terms: &Terms) -> Result<Path, Refusal> {
    let malformed = |reason| Refusal::new(ErrorCode::MALFORMED_OBJECT, reason);
    let several = request.eros().nth(1).is_some();
    let mut lists: Vec<SegmentList> = Vec::with_capacity(1);
    let mut attributes = None;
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
            Body::Ero(ero) if several && ero.hops.is_empty() => {
                return Err(Refusal::unacceptable("one of several segment lists is empty"));
            }
            // One too many is enough to refuse it.
            Body::Ero(_) if lists.len() > MAX_SEGMENT_LISTS => attributes = None,
            Body::Ero(ero) => {
                let mut list = SegmentList::new(ero.hops.as_slice(), 1);
                list.hops.iter_mut().for_each(Hop::adopt_pre_standard_sr);
                if let Some(attributes) = attributes.take() {
                    list.id = attributes.path_id;
                    list.weight = find_tlv!(attributes.tlvs, Tlv::Weight).copied().unwrap_or(1);
                }
                if list.id != 0 && lists.iter().any(|earlier| earlier.id == list.id) {
                    return Err(ErrorCode::DUPLICATE_PATH_ID.into());
                }
                lists.push(list);
            }
            _ => {}
        }
    }
    if attributes.is_some() {
        return Err(malformed("a PATH-ATTRIB object has no ERO"));
    }
    let path: Path = lists.into_iter().collect();
    check_lists(&path).map(|()| path)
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
    if attributes.flags.contains(PathFlags::REVERSE) {
        return Err(Refusal::new(
            ErrorCode::UNSUPPORTED_MULTIPATH,
            "reverse paths are not supported",
        ));
    }
    if find_tlv!(attributes.tlvs, Tlv::Backup).is_some() {
        return Err(ErrorCode::UNSUPPORTED_BACKUP.into());
    }
    Ok(())
}

/// A PCE without multipath is shown only the first list that carries traffic.
pub(super) fn write(path: &Path, object: fn(Route) -> Body, terms: &Terms) -> Vec<Object> {
    let route = |list: &SegmentList| Object::from(object(Route { hops: list.hops.to_vec() }));
    let with_attributes = |list: &SegmentList| {
        let tlvs = terms.has(Capabilities::WEIGHTS).then_some(Tlv::Weight(list.weight));
        let attributes = PathAttrib {
            flags: PathFlags::empty(),
            path_id: list.id,
            tlvs: tlvs.into_iter().collect(),
        };
        [Body::PathAttrib(attributes).into(), route(list)]
    };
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
/// those of the lists that forward.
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
