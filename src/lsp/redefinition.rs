//! What stays of an LSP of our own when its definition is edited.

use super::rules::binding;
use super::{Definition, Lsp, Origin, Spec, SpecFlags};

bitflags::bitflags! {
    /// What a definition sets, of the things that a PCE can set too. The state file holds these bits.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub struct Defined: u8 {
        const STRICT = 0x01;
        const DROP_UPON_INVALID = 0x02;
        const BINDING = 0x04;
        const COLOR = 0x08;
        const EXPLICIT_NULL = 0x10;
        const GROUPS = 0x20;
    }
}

impl Defined {
    pub fn of(spec: &Spec) -> Self {
        let mut defined = Self::empty();
        defined.set(Self::STRICT, spec.has(SpecFlags::STRICT));
        defined.set(Self::DROP_UPON_INVALID, spec.has(SpecFlags::DROP_UPON_INVALID));
        defined.set(Self::BINDING, !spec.bindings.is_empty());
        defined.set(Self::COLOR, spec.candidate.is_some());
        defined.set(Self::EXPLICIT_NULL, spec.explicit_null.is_some());
        defined.set(Self::GROUPS, !spec.groups().is_empty());
        defined
    }
}

impl Definition {
    /// Whether the LSP has yet to take this definition on.
    pub fn is_new_to(&self, lsp: &Lsp) -> bool {
        matches!(lsp.origin, Origin::Local { fingerprint, .. } if fingerprint != self.fingerprint)
    }

    /// Whether the LSP's path is still a PCE's to choose: the operator has not written another,
    /// nor taken the delegation away.
    pub fn leaves_path_of(&self, lsp: &Lsp) -> bool {
        let Origin::Local { path_fingerprint, .. } = lsp.origin else { return false };
        let is_dynamic = self.spec.path.is_empty();
        self.spec.endpoint == lsp.spec.endpoint
            && match path_fingerprint == self.path_fingerprint {
                true => is_dynamic || self.delegate,
                false => is_dynamic && self.spec.setup_type == lsp.spec.setup_type,
            }
    }

    /// The spec as defined, with the binding SID that the LSP was allocated in the same policy.
    pub fn in_place_of(&self, lsp: &Lsp) -> Spec {
        let mut spec = self.spec.clone();
        keep_allocation(&mut spec, lsp);
        spec
    }

    /// The spec as defined, over what a PCE has given the LSP: its lock always stays, and the rest
    /// with its path.
    pub fn over(&self, lsp: &Lsp) -> Spec {
        let (mut spec, old) = (self.spec.clone(), &lsp.spec);
        let Origin::Local { floor, defined, .. } = lsp.origin else { return spec };
        if let Some(lock) = old.lock.filter(|lock| Some(*lock) != floor) {
            spec.lock = Some(spec.lock.unwrap_or_default() | (lock - floor.unwrap_or_default()));
        }
        if self.leaves_path_of(lsp) {
            (spec.path, spec.setup_type) = (old.path.clone(), old.setup_type);
            spec.computation_priority = old.computation_priority;
            keep_pces_part(&mut spec, old, Defined::of(old) - defined - Defined::of(&self.spec));
            // A binding SID belongs to its policy, and does not move to another with one candidate.
            if spec.policy(lsp.id) != lsp.policy() {
                spec.bindings = self.spec.bindings.clone();
            }
        }
        keep_allocation(&mut spec, lsp);
        spec
    }
}

fn keep_pces_part(spec: &mut Spec, old: &Spec, part: Defined) {
    let flags = [
        (Defined::DROP_UPON_INVALID, SpecFlags::DROP_UPON_INVALID),
        (Defined::BINDING, SpecFlags::CISCO_BINDING),
        (Defined::COLOR, SpecFlags::CISCO_COLOR | SpecFlags::OPTIONAL_ASSOCIATION),
    ];
    for (_, flag) in flags.into_iter().filter(|(defined, _)| part.contains(*defined)) {
        spec.flags |= old.flags & flag;
    }
    if part.contains(Defined::BINDING) {
        spec.bindings = old.bindings.clone();
    }
    if part.contains(Defined::COLOR) {
        spec.candidate = old.candidate.clone();
    }
    if part.contains(Defined::GROUPS) {
        spec.rare.change(|rare| rare.groups = old.groups().to_vec());
    }
    if part.contains(Defined::EXPLICIT_NULL) {
        spec.explicit_null = old.explicit_null;
    }
}

fn keep_allocation(spec: &mut Spec, lsp: &Lsp) {
    if spec.policy(lsp.id) != lsp.policy() {
        return;
    }
    for wanted in spec.bindings.iter_mut().filter(|wanted| wanted.sid.is_none()) {
        let mut held = lsp.spec.bindings.iter();
        let held = held.find(|held| binding::is_label(held) == binding::is_label(wanted));
        *wanted = held.unwrap_or(wanted).clone();
    }
}
