//! The `[[lsp]]` tables of one association group, held against each other.

use std::collections::{BTreeSet, HashMap};

use crate::config::{Config, ConfigError};
use crate::lsp::rules::association;
use crate::lsp::{GroupKey, Spec};

#[derive(Default)]
pub struct Groups {
    /// The tables that have a group, each with its place in the file.
    earlier: Vec<(usize, Spec)>,
    /// By their places in `earlier`.
    members: HashMap<GroupKey, Vec<usize>>,
}

impl Groups {
    pub fn check(&mut self, config: &Config, index: usize) -> Result<(), ConfigError> {
        if config.lsps[index].associations.is_empty() {
            return Ok(());
        }
        let spec = config.definition(index)?.spec;
        for group in spec.groups() {
            let aliases = group.key.aliases(config.addresses.get(..1).unwrap_or_default());
            let known = aliases.iter().filter_map(|key| self.members.get(key));
            let places: BTreeSet<usize> = known.flatten().copied().collect();
            self.members.entry(group.key.clone()).or_default().push(self.earlier.len());
            let others = places.into_iter().filter_map(|place| self.earlier.get(place));
            let others = others.map(|(index, spec)| (&config.lsps[*index].name, spec));
            association::check_members(&spec, group, &aliases, others)
                .map_err(|it| ConfigError::at(format!("lsp.{index}.associations"), it.reason))?;
        }
        self.earlier.push((index, spec));
        Ok(())
    }

    pub fn free_some(&mut self) {
        self.earlier.pop();
    }
}
