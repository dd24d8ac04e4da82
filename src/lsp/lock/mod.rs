//! What the F flag of PATH-MODIFICATION allows. Every source of change asks here: a PCE's update,
//! reply or take-over, a reload, a host's call, a time-out, a restart, and a new resolution.
//!
//! A change is judged by the flags in force before it.

mod anchor;
mod ends;
mod hops;
mod kept;

pub use anchor::{Anchor, Exit, anchors};
pub use hops::{keep_hops, with_reverses_of};
pub use kept::{Kept, Place, Seniority};

use self::hops::is_on_same_sids;
use super::{Author, Defined, Definition, Lsp, Origin, Refusal, Spec};
use crate::path::Path;
use crate::wire::{ErrorCode, Lock};

fn blocked(reason: impl Into<String>) -> Refusal {
    Refusal::new(ErrorCode::MODIFICATION_BLOCKED, reason)
}

/// The flags after an LSPA that has `asked`. Only a PCE that negotiated the capability `may_lower`.
pub fn next_flags(held: Option<Lock>, asked: Option<Lock>, may_lower: bool) -> Option<Lock> {
    if may_lower { asked } else { with_floor(asked, held) }
}

fn with_floor(flags: Option<Lock>, floor: Option<Lock>) -> Option<Lock> {
    floor.map(|floor| floor | flags.unwrap_or_default()).or(flags)
}

/// Whether the route stays as it is, whatever the SIDs of its path come to mean. Until it has
/// carried traffic, a binding SID that it starts with may yet be expanded.
pub fn freezes_route(lsp: &Lsp) -> bool {
    lsp.is_locked() && lsp.standing.has_carried()
}

/// Whether a path is a locked LSP's own as it stands, or as it was installed.
pub fn keeps_path(lsp: &Lsp, path: &Path) -> bool {
    lsp.is_locked() && (lsp.spec.path == *path || lsp.route == *path)
}

/// A path whose binding SID cannot be expanded is not shown to be the locked one.
pub fn check_expanded(obstacle: Option<&str>) -> Result<(), Refusal> {
    obstacle.map_or(Ok(()), |why| Err(blocked(format!("the new path cannot be compared: {why}"))))
}

/// What no change may do to a locked LSP, apart from moving its hops.
pub fn check_spec(lsp: &Lsp, spec: &Spec) -> Result<(), Refusal> {
    if lsp.is_locked() { ends::check(&lsp.spec, spec) } else { Ok(()) }
}

/// Keeps what the operator configured on an LSP from a PCE: the flags always, and under F the
/// binding SID, the explicit null and the colour.
pub fn hold_against_pce(
    lsp: &Lsp,
    definition: Option<&Definition>,
    spec: &mut Spec,
) -> Result<(), Refusal> {
    if lsp.is_locked() {
        ends::keep_labels(&lsp.spec, spec);
    }
    let Origin::Local { floor, defined, .. } = lsp.origin else { return Ok(()) };
    spec.lock = with_floor(spec.lock, definition.map_or(floor, |definition| definition.spec.lock));

    if !lsp.spec.is_forced() {
        return Ok(());
    }
    if defined.contains(Defined::BINDING) {
        hold_binding(lsp, definition, spec)?;
    }
    if defined.contains(Defined::EXPLICIT_NULL) {
        spec.explicit_null = lsp.spec.explicit_null;
    }
    if spec.policy(lsp.id) != lsp.policy() {
        return Err(blocked("a colour would take the locked LSP out of its configured steering"));
    }
    Ok(())
}

/// The configured binding SID stays first, which is how an allocated one is known, and one whose
/// definition has been edited since.
fn hold_binding(
    lsp: &Lsp,
    definition: Option<&Definition>,
    spec: &mut Spec,
) -> Result<(), Refusal> {
    let in_effect = definition.filter(|definition| !definition.is_new_to(lsp));
    let specified = in_effect.and_then(|definition| definition.spec.binding_sids().next());
    let configured = lsp.spec.binding_sids().find(|held| specified.is_none_or(|sid| sid == *held));
    let Some(sid) = configured else { return Ok(()) };
    let Some(index) = spec.bindings.iter().position(|kept| kept.sid == Some(sid)) else {
        let reason = format!("binding SID {sid} is configured, and the LSP is locked");
        return Err(Refusal::new(ErrorCode::BINDING_NOT_HELD, reason));
    };
    spec.bindings[..=index].rotate_right(1);
    Ok(())
}

/// An edit of the configuration does not take a locked path away, nor its LSP.
pub fn allow_removal(lsp: &Lsp) -> Result<(), Refusal> {
    if lsp.is_locked() { Err(blocked("the edit would take its locked path away")) } else { Ok(()) }
}

/// Nor does it take a locked reverse path away.
pub fn check_edited_reverse(lsp: &Lsp, definition: &Definition) -> Result<(), Refusal> {
    let is_edited = matches!(lsp.origin, Origin::Local { path_fingerprint, .. }
        if path_fingerprint != definition.path_fingerprint);
    match lsp.is_locked() && lsp.route.has_reverse() && !definition.spec.path.has_reverse() {
        true if is_edited => Err(blocked("the edit would take its locked reverse path away")),
        _ => Ok(()),
    }
}

/// For a path that is probed in loopback: a first reverse path that did not work would take it
/// down, and be locked.
pub fn check_way_back(lsp: &Lsp, route: &Path) -> Result<(), Refusal> {
    let by_ip = |path: &Path| path.iter().filter(|list| list.reverses.is_empty()).count();
    match lsp.is_locked() && by_ip(route) < by_ip(&lsp.route) {
        true => {
            Err(blocked("a reverse path would change the way back of the locked path's probes"))
        }
        false => Ok(()),
    }
}

/// Whether an LSP stays although its definition is gone, by an edit that no reload has checked. It
/// does under the lock that the configuration gave it. A host removes its LSPs as it likes.
pub fn outlives_definition(lsp: &Lsp) -> bool {
    lsp.is_locked()
        && matches!(lsp.origin, Origin::Local { author: Author::Configuration, floor: Some(floor), .. }
            if floor.contains(Lock::FORCE))
}

/// A defined path may have the SIDs that a PCE has since renewed, and those lead nowhere now.
pub fn check_reversion(lsp: &Lsp, route: &Path) -> Result<(), Refusal> {
    match is_on_same_sids(&lsp.route, route) {
        true => Ok(()),
        false => Err(blocked("its locked path has other SIDs by now")),
    }
}

/// What an LSP of our own can go back to once no PCE controls it, best first (RFC 8231 5.7.2.2).
/// Under F that is all of its definition but the flags and the hops, and never a teardown.
pub fn reversions(lsp: &Lsp, definition: Option<&Definition>) -> Vec<Spec> {
    if !lsp.is_locked() {
        return definition.map(|definition| definition.in_place_of(lsp)).into_iter().collect();
    }
    let path = if lsp.spec.path.is_empty() { &lsp.route } else { &lsp.spec.path };
    let on_locked_hops = |spec: Spec| {
        let setup_type = path.setup_type().unwrap_or(spec.setup_type);
        Spec { path: path.clone(), setup_type, ..spec }
    };
    let mut specs = Vec::new();
    // One that waits for the lock's release has not been the LSP's.
    if let Some(definition) = definition.filter(|definition| !definition.is_new_to(lsp)) {
        let defined = Spec { lock: lsp.spec.lock, ..definition.in_place_of(lsp) };
        specs.extend((!defined.path.is_empty()).then(|| defined.clone()));
        specs.push(on_locked_hops(defined));
    }
    specs.push(on_locked_hops(lsp.spec.clone()));
    specs
}
