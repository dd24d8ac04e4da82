//! Keeps a locked path on its first link, whatever its first SID comes to mean.

use super::resolve::Resolver;
use crate::dataplane::kernel::object::{Gateway, LabelHop};
use crate::dataplane::kernel::underlay::Watch;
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

    /// Whether the lock holds an SRv6 SID to its link. One that is neither our own End.X nor has an
    /// adjacency NAI leads to another node, which the IGP may reach as it likes.
    pub(super) fn holds_srv6(&self, sid: Sid, nai: Option<&Nai>, is_end_x: bool) -> bool {
        self.anchor(sid).is_some_and(|anchor| {
            is_end_x || !anchor.exits.is_empty() || nai.is_some_and(Nai::is_adjacency)
        })
    }

    /// A binding SID's packets take the SID's own route, so the lock must allow every gateway.
    pub(super) fn hold_srv6(
        &mut self,
        sid: Sid,
        nai: Option<&Nai>,
        gateways: &[Gateway],
    ) -> Result<(), String> {
        let way = |it: &Gateway| LabelHop { neighbor: it.neighbor, labels: Box::default() };
        let ways: Vec<_> = gateways.iter().map(way).collect();
        let strays = |link| format!("{sid} leads off link {link}, to which the path is locked");
        if let Some(adjacency) = self.own_adjacency(nai) {
            let link = adjacency?.neighbor.link;
            if ways.iter().any(|way| way.neighbor.link != link) {
                return Err(strays(self.links().name(link)));
            }
        }
        let kept = self.keep_exits(sid, ways)?;
        match kept.len() == gateways.len() {
            true => Ok(()),
            false => Err(strays(self.links().name(kept[0].neighbor.link))),
        }
    }

    /// The link of a numbered adjacency that starts at this node.
    fn own_adjacency(&mut self, nai: Option<&Nai>) -> Option<Result<LabelHop, String>> {
        let &Nai::Adjacency { local, remote } = nai? else { return None };
        let popped = |neighbor| LabelHop { neighbor, labels: Box::default() };
        self.is_local(local).then(|| self.connected(remote).map(popped))
    }

    /// Never empty. An anchor without exits takes these, if one of them works.
    fn keep_exits(&mut self, sid: Sid, mut ways: Vec<LabelHop>) -> Ways {
        self.watch(Watch::LinkNames);
        let Some(exits @ [first, ..]) = self.anchor(sid).map(|anchor| &anchor.exits[..]) else {
            self.usable(ways.clone(), |way| way.neighbor)?;
            let exits = ways.iter().filter_map(|way| self.exit(way)).collect();
            self.learn(Anchor { sid, exits });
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
        let interface = self.links().get(way.neighbor.link)?.name.clone();
        Some(Exit { interface, neighbor: way.neighbor.via, labels: way.labels.clone() })
    }
}
