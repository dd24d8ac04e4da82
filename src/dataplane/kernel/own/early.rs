//! Rules of ours that stand just before somebody else's. One of theirs that leads to the main table
//! would take its packets past our table, so it gets a twin that leads there first.
//!
//! The kernel keeps rules of one priority in the order they came, and deletes the first that has
//! what a request names. So those of one priority are read back, and renewed together.

use std::collections::BTreeMap;

use crate::dataplane::kernel::netlink::decode::{self, AnyRule};
use crate::dataplane::kernel::netlink::{KernelError, Netlink, encode, query};
use crate::dataplane::kernel::object::{
    Detour, EarlyRule, Family, Leads, Protocol, RulePriority, Selector, Table,
};

#[derive(Default)]
pub struct EarlyRules {
    detours: Vec<Detour>,
    /// By family, whether our table has routes.
    is_needed: [bool; 2],
    is_settled: bool,
    is_absent: bool,
    error: Option<KernelError>,
}

/// Ours at one priority.
#[derive(Default)]
struct Block {
    wanted: Vec<EarlyRule>,
    present: Vec<EarlyRule>,
    /// Whether somebody has put a rule between these and those that they are for.
    is_overtaken: bool,
}

impl EarlyRules {
    pub fn set_detours(&mut self, detours: Vec<Detour>) {
        self.is_settled &= self.detours == detours;
        self.detours = detours;
    }

    /// A rule has come or gone, or may have.
    pub fn doubt(&mut self) {
        self.is_settled = false;
    }

    /// Returns whether the kernel refused one.
    pub fn settle(
        &mut self,
        is_needed: [bool; 2],
        table: Table,
        netlink: &Netlink,
        ours: Protocol,
    ) -> bool {
        let is_same = std::mem::replace(&mut self.is_needed, is_needed) == is_needed;
        if std::mem::replace(&mut self.is_settled, true) && is_same
            || self.is_absent && self.detours.is_empty()
        {
            return false;
        }
        let error = self.renew(table, netlink, ours).err();
        if let Some(error) = error.as_ref().filter(|_| error != self.error) {
            log::warn!(
                "packets that others' rules lead to the main table may pass by the endpoints' \
                 routes, since the kernel refused a rule of ours: {error}"
            );
        }
        self.is_absent = error.is_none() && self.detours.is_empty();
        self.error = error;
        self.error.is_some()
    }

    fn renew(&self, table: Table, netlink: &Netlink, ours: Protocol) -> Result<(), KernelError> {
        let mut blocks: BTreeMap<(Family, RulePriority), Block> = BTreeMap::new();
        for detour in &self.detours {
            let table = self.is_needed[detour.family as usize].then_some(table);
            let block = blocks.entry((detour.family, detour.priority)).or_default();
            block.wanted = rules(detour, table, ours);
        }
        for family in Family::BOTH {
            netlink.dump(query::rules(family), |message| {
                match decode::rule(message.payload, ours) {
                    Some(AnyRule::Early(rule)) => {
                        blocks.entry((family, rule.priority)).or_default().present.push(rule)
                    }
                    // Another head end's would never stop changing places with ours.
                    Some(AnyRule::Foreign(rule)) if !rule.is_like_early => {
                        let block = blocks.get_mut(&(family, rule.priority));
                        block.into_iter().for_each(|it| it.is_overtaken |= !it.present.is_empty());
                    }
                    _ => {}
                }
            })?;
        }
        let (mut additions, mut former) = (Vec::new(), Vec::new());
        for Block { mut wanted, present, is_overtaken } in blocks.into_values() {
            match !is_overtaken && wanted.starts_with(&present) {
                true => drop(wanted.drain(..present.len())),
                false => former.extend(present),
            }
            additions.extend(wanted.iter().map(|rule| encode::early_rule(rule, ours)));
        }
        // No twin is left without the rules that take some packets past it.
        former.sort_by_key(|rule| matches!(rule.leads, Leads::ToRule(_)));
        additions.extend(former.iter().map(|rule| encode::delete_early_rule(rule, ours)));
        netlink.change(&additions).into_values().find(|it| !it.is_absent()).map_or(Ok(()), Err)
    }
}

/// `table` is ours, if it has routes.
fn rules(detour: &Detour, table: Option<Table>, ours: Protocol) -> Vec<EarlyRule> {
    let &Detour { family, priority, .. } = detour;
    let onward = priority + 1;
    let twins = table.filter(|_| !detour.theirs.is_empty());
    let mut rules = Vec::new();
    let mut add = |selector, leads| rules.push(EarlyRule { family, priority, selector, leads });
    if let Some(target) = detour.lookups_resume.or(twins.map(|_| onward)) {
        add(Selector::of_mark(family, ours.lookup_mark()), Leads::ToRule(target));
    }
    if let Some(table) = twins {
        for (selector, leads_to_main) in &detour.theirs {
            let leads = if *leads_to_main { Leads::ToTable(table) } else { Leads::ToRule(onward) };
            add(selector.clone(), leads);
        }
    }
    rules
}
