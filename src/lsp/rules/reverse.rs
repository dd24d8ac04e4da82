//! draft-ietf-pce-multipath-14 4.5: the paths that lead from the endpoint back to the head end.

use std::collections::{BTreeMap, BTreeSet};

use super::{Incoming, multipath, segments};
use crate::lsp::{Refusal, Spec};
use crate::path::{Path, ReverseList, SegmentList};
use crate::session::{Capabilities, MAX_SEGMENT_LISTS, Terms};
use crate::wire::{
    Body, CoRouting, ErrorCode, Hop, Object, OppositePath, PathAttrib, PathFlags, Route, SetupType,
    Tlv,
};

/// The most reverse paths that one LSP may have: a list may need several.
const MAX_REVERSE_LISTS: usize = 2 * MAX_SEGMENT_LISTS;

/// An ERO, with its PATH-ATTRIB object if it has one.
pub(super) type Described<'a> = (Option<&'a PathAttrib>, &'a [Hop]);

pub(super) fn is_reverse((attributes, _): &Described) -> bool {
    attributes.is_some_and(|attributes| attributes.flags.contains(PathFlags::REVERSE))
}

/// Whether the object needs the O flag of MULTIPATH-CAP.
pub(super) fn is_mentioned(attributes: &PathAttrib) -> bool {
    attributes.flags.contains(PathFlags::REVERSE)
        || attributes.tlvs.iter().any(|tlv| matches!(tlv, Tlv::OppositePath(_)))
}

fn id_of((attributes, _): &Described) -> u32 {
    attributes.map_or(0, |attributes| attributes.path_id)
}

/// Path ID 0 says that there is none.
fn opposites<'a>((attributes, _): &Described<'a>) -> impl Iterator<Item = &'a OppositePath> {
    attributes.iter().flat_map(|attributes| &attributes.tlvs).filter_map(|tlv| match tlv {
        Tlv::OppositePath(opposite) if opposite.path_id != 0 => Some(opposite),
        _ => None,
    })
}

/// Gives each of `lists`, the forward ones among `eros`, the reverse paths that it names.
pub(super) fn pair(lists: &mut [SegmentList], eros: &[Described]) -> Result<(), Refusal> {
    let reverses: Vec<_> = eros.iter().filter(|ero| is_reverse(ero)).collect();
    check_count(reverses.len())?;
    if reverses.iter().any(|(_, hops)| hops.is_empty()) {
        return Err(Refusal::unacceptable("a reverse path is empty"));
    }
    check_mapping(eros)?;
    // With one list there is no doubt whose a reverse path is, unless the PCE says otherwise.
    let has_tlv = |(attributes, _): &Described| {
        attributes.iter().flat_map(|it| &it.tlvs).any(|tlv| matches!(tlv, Tlv::OppositePath(_)))
    };
    let is_evident = lists.len() == 1 && !eros.iter().any(has_tlv);
    for (list, forward) in lists.iter_mut().zip(eros.iter().filter(|ero| !is_reverse(ero))) {
        for reverse in &reverses {
            let id = id_of(reverse);
            let named = opposites(forward).find(|opposite| opposite.path_id == id);
            if named.is_some() || is_evident {
                let mut hops: Box<[Hop]> = reverse.1.into();
                hops.iter_mut().for_each(Hop::adopt_pre_standard_sr);
                let co_routing = named.map_or(CoRouting::empty(), |it| it.flags & CoRouting::all());
                let reverse = ReverseList { hops, id, co_routing };
                if !list.reverses.contains(&reverse) {
                    list.reverses.push(reverse);
                }
            }
        }
    }
    Ok(())
}

fn check_count(count: usize) -> Result<(), Refusal> {
    if count > MAX_REVERSE_LISTS {
        let reason = format!("the path has more than {MAX_REVERSE_LISTS} reverse paths");
        return Err(Refusal::unacceptable(reason));
    }
    Ok(())
}

/// A locked path keeps reverse paths and NAIs besides those that it came with. With them it must
/// still make a record that can be written and read back.
pub fn check_kept(path: &Path) -> Result<(), Refusal> {
    const ROOM: usize = 56 << 10;
    if !path.has_reverse() {
        return Ok(());
    }
    check_count(distinct(path).len())?;
    let objects = multipath::write_intended(path, &Terms::ALL);
    if objects.iter().map(Object::encoded_length).sum::<usize>() > ROOM {
        let reason = format!("with what its lock keeps, the path takes more than {ROOM} bytes");
        return Err(Refusal::unacceptable(reason));
    }
    path.setup_type().map_or(Ok(()), |setup_type| check_hops(path, setup_type))
}

fn distinct(path: &Path) -> Vec<&ReverseList> {
    let mut reverses: Vec<&ReverseList> = Vec::new();
    for reverse in path.iter().flat_map(|list| &list.reverses) {
        if !reverses.iter().any(|known| known.is(reverse)) {
            reverses.push(reverse);
        }
    }
    reverses
}

/// Two opposite paths name each other, and only one of them has R.
fn check_mapping(eros: &[Described]) -> Result<(), Refusal> {
    let directions: BTreeMap<_, _> = eros.iter().map(|ero| (id_of(ero), is_reverse(ero))).collect();
    let pairs: BTreeSet<_> = eros
        .iter()
        .flat_map(|ero| opposites(ero).map(move |opposite| (id_of(ero), opposite.path_id)))
        .collect();
    for (id, other) in &pairs {
        let fault = match directions.get(other) {
            None => "which is not there",
            Some(direction) if Some(direction) == directions.get(id) => "which runs the same way",
            Some(_) if !pairs.contains(&(*other, *id)) => "which does not name it in turn",
            Some(_) => continue,
        };
        let reason = format!("path {id} names as its opposite path {other}, {fault}");
        return Err(Refusal::new(ErrorCode::BAD_OPPOSITE_PATH, reason));
    }
    Ok(())
}

/// A PCE that is not told of reverse paths cannot repeat them, so a list that it leaves as it is
/// keeps its own.
pub(super) fn keep_unheard_of(spec: &mut Spec, incoming: &Incoming) {
    let Some(before) = incoming.before.filter(|before| before.path.has_reverse()) else { return };
    if incoming.terms.has(Capabilities::REVERSE_PATHS) {
        return;
    }
    let keep = |list: &SegmentList| {
        let same = before.path.iter().find(|held| held.hops == list.hops);
        let reverses = same.map(|held| held.reverses.clone()).unwrap_or_default();
        SegmentList { reverses, ..list.clone() }
    };
    spec.path = spec.path.iter().map(keep).collect();
}

/// A reverse path is an ERO of the LSP's setup type. The MSD is the far end's to mind.
pub fn check_hops(path: &Path, setup_type: SetupType) -> Result<(), Refusal> {
    for hops in path.iter().flat_map(SegmentList::reverse_paths) {
        let path = Path::from_iter([SegmentList::new(hops, 1)]);
        segments::check_path(&path, setup_type).map_err(|refusal| Refusal {
            reason: format!("in the reverse path: {}", refusal.reason),
            ..refusal
        })?;
    }
    Ok(())
}

/// Names the reverse paths in `forward`, the PATH-ATTRIB objects of the path's lists, and returns
/// their own objects. A path keeps its Path ID if it has one that is free (section 5.2).
pub(super) fn write(path: &Path, forward: &mut [PathAttrib]) -> Vec<Object> {
    let reverses = distinct(path);
    let mut taken: BTreeSet<_> = path.iter().map(|list| list.id).chain([0]).collect();
    let mut ids: Vec<_> =
        reverses.iter().map(|it| if taken.insert(it.id) { it.id } else { 0 }).collect();
    let mut free = (1..).filter(|id| !taken.contains(id));
    for id in forward.iter_mut().map(|attributes| &mut attributes.path_id).chain(&mut ids) {
        if *id == 0 {
            *id = free.next().unwrap_or_default();
        }
    }

    let mut objects = Vec::new();
    for (reverse, path_id) in reverses.into_iter().zip(ids) {
        let mut tlvs = Vec::new();
        for (list, attributes) in path.iter().zip(&mut *forward) {
            let Some(own) = list.reverses.iter().find(|own| own.is(reverse)) else { continue };
            let opposite = |path_id| Tlv::OppositePath(OppositePath::new(own.co_routing, path_id));
            attributes.tlvs.push(opposite(path_id));
            tlvs.push(opposite(attributes.path_id));
        }
        let attributes = PathAttrib { flags: PathFlags::REVERSE, path_id, tlvs };
        let route = Route { hops: reverse.hops.to_vec() };
        objects.extend([Body::PathAttrib(attributes).into(), Body::Ero(route).into()]);
    }
    objects
}
