//! The `[[lsp]]` tables held against each other, one at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::num::NonZeroU32;

use super::groups::Groups;
use crate::config::{BindingSid, Config, ConfigError};
use crate::wire::Sid;

/// Colour and endpoint, or the place of a table that has no colour.
type Policy = (Option<NonZeroU32>, Option<IpAddr>, Option<usize>);

#[derive(Default)]
pub struct Tables {
    places: BTreeMap<Box<str>, usize>,
    discriminators: BTreeSet<(Policy, u32)>,
    bindings: BTreeMap<Sid, Policy>,
    groups: Groups,
}

impl Tables {
    /// Holds the table at this place against those before it.
    pub fn check(&mut self, config: &Config, index: usize) -> Result<(), ConfigError> {
        let lsp = &config.lsps[index];
        let demand = |holds: bool, key: &str, message: &str| match holds {
            true => Ok(()),
            // What is wrong with the table by itself says more.
            false => config
                .definition(index)
                .and(Err(ConfigError::at(format!("lsp.{index}.{key}"), message))),
        };
        let is_new = self.places.insert(lsp.name.as_str().into(), index).is_none();
        demand(is_new, "name", "another LSP has this name")?;
        for idle in lsp.optional.iter().filter(|constraint| !lsp.has(**constraint)) {
            demand(
                false,
                "optional",
                &format!("`{idle}` is optional, but the LSP has no such constraint"),
            )?;
        }
        let policy = (lsp.color, lsp.endpoint, lsp.color.is_none().then_some(index));
        let unique = lsp.discriminator.is_none_or(|id| self.discriminators.insert((policy, id)));
        let message = "another candidate path of this policy has this discriminator";
        demand(unique, "discriminator", message)?;
        if let Some(BindingSid::Specified(sid)) = lsp.binding_sid {
            let is_own = *self.bindings.entry(sid).or_insert(policy) == policy;
            demand(is_own, "binding-sid", "another policy has this binding SID")?;
        }
        self.groups.check(config, index)
    }

    pub fn place_of(&self, name: &str) -> Option<usize> {
        self.places.get(name).copied()
    }

    /// Frees what it knows of one table. False when nothing is left.
    pub fn free_some(&mut self) -> bool {
        self.discriminators.pop_first();
        self.bindings.pop_first();
        self.groups.free_some();
        self.places.pop_first().is_some()
    }
}
