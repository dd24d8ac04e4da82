//! Keeps a locked path on its first link, whatever its first SID comes to mean.

use super::object::LabelHop;
use super::resolve::{Resolver, Watch};
use crate::lsp::{Anchor, Exit};
use crate::wire::{Nai, Sid};

type Ways = Result<Vec<LabelHop>, String>;

impl Resolver<'_> {
    /// Of the `ways` that a label leads, those that the lock allows. Our own adjacency is its link
    /// even when its label leads elsewhere.
    pub(super) fn hold_label(&mut self, sid: Sid, nai: Option<&Nai>, ways: Ways) -> Ways {
        if self.anchor(sid).is_none() {
            return ways;
        }
        let Some(adjacency) = self.own_adjacency(nai) else { return self.keep_exits(sid, ways?) };
        let adjacency = adjacency?;
        let mut ways = ways.unwrap_or_default();
        ways.retain(|way| way.neighbor == adjacency.neighbor);
        self.keep_exits(sid, ways).or_else(|_| self.keep_exits(sid, vec![adjacency]))
    }

    /// The kernel routes an SRv6 path's outer packet by itself, so the lock must allow every way.
    /// A SID without an adjacency NAI leads to another node, which the IGP may reach as it likes.
    pub(super) fn hold_srv6(&mut self, sid: Sid, nai: Option<&Nai>, ways: Vec<LabelHop>) -> Ways {
        if self.anchor(sid).is_none() || !nai.is_some_and(Nai::is_adjacency) {
            return Ok(ways);
        }
        let strays = |link| format!("{sid} leads off link {link}, to which the path is locked");
        if let Some(adjacency) = self.own_adjacency(nai) {
            let link = adjacency?.neighbor.link;
            if ways.iter().any(|way| way.neighbor.link != link) {
                return Err(strays(self.fib.link_name(link)));
            }
        }
        let kept = self.keep_exits(sid, ways.clone())?;
        match kept.len() == ways.len() {
            true => Ok(kept),
            false => Err(strays(self.fib.link_name(kept[0].neighbor.link))),
        }
    }

    fn anchor(&self, sid: Sid) -> Option<&Anchor> {
        self.anchors.iter().chain(&self.learned).find(|anchor| anchor.sid == sid)
    }

    /// The link of a numbered adjacency that starts at this node.
    fn own_adjacency(&mut self, nai: Option<&Nai>) -> Option<Result<LabelHop, String>> {
        let &Nai::Adjacency { local, remote } = nai? else { return None };
        self.watches.push(Watch::Address(local));
        let popped = |neighbor| LabelHop { neighbor, labels: Box::default() };
        self.fib.is_local(local).then(|| self.connected(remote).map(popped))
    }

    /// Never empty. An anchor without exits takes these, if one of them works.
    fn keep_exits(&mut self, sid: Sid, mut ways: Vec<LabelHop>) -> Ways {
        self.watches.push(Watch::AnyLink);
        let known = self.learned.iter().chain(self.anchors).find(|anchor| anchor.sid == sid);
        let Some(exits @ [first, ..]) = known.map(|anchor| &anchor.exits[..]) else {
            self.live(ways.clone())?;
            let exits = ways.iter().filter_map(|way| self.exit(way)).collect();
            self.learned.push(Anchor { sid, exits });
            return Ok(ways);
        };
        ways.retain(|way| self.exit(way).is_some_and(|exit| exits.contains(&exit)));
        if ways.is_empty() {
            let link = &first.interface;
            return Err(format!("{sid} no longer leads to link {link} as it did under the lock"));
        }
        Ok(ways)
    }

    fn exit(&self, way: &LabelHop) -> Option<Exit> {
        let interface = self.fib.links.get(&way.neighbor.link)?.name.clone();
        Some(Exit { interface, neighbor: way.neighbor.via, labels: way.labels.clone() })
    }
}
