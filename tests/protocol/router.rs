//! The first hop of a path under label routes that change, as a data plane must resolve it.
//! `tests/kernel/lock.rs` holds the real kernel to the same.

use std::collections::BTreeMap;

use headend::lsp::{Anchor, Exit};
use headend::{Install, Nai, Sid};

/// Link n has the subnet 10.0.n.0/24.
pub type Link = u8;

#[derive(Default)]
pub struct Router {
    /// Each label is popped onto a link.
    pub routes: BTreeMap<u32, Link>,
}

pub fn link_of(nai: &Nai) -> Link {
    nai.remote().to_string().split('.').nth(2).unwrap().parse().unwrap()
}

impl Router {
    /// The link that a path leaves by, and the anchor that has taken it as its exit just now.
    pub fn resolve(&self, install: &mut Install) -> (Option<Link>, Option<Anchor>) {
        let first = &install.path[0].hops[0];
        let Some(sid @ Sid::Mpls(label)) = first.sid() else { panic!("{first} has no label") };
        let (routed, named) = (self.routes.get(&label.value()).copied(), first.nai().map(link_of));
        let Some(anchor) = install.anchors.iter_mut().find(|anchor| anchor.sid == sid) else {
            return (routed.or(named), None);
        };
        let Some(link) = named.or(routed) else { return (None, None) };
        let exit = Exit {
            interface: format!("link{link}").as_str().into(),
            neighbor: None,
            labels: [].into(),
        };
        if anchor.exits.is_empty() {
            anchor.exits = [exit].into();
            return (Some(link), Some(anchor.clone()));
        }
        (anchor.exits.contains(&exit).then_some(link), None)
    }
}
