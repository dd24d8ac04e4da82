//! The `[[lsp]]` tables of one association group, held against each other.

use std::collections::{BTreeSet, HashMap};

use crate::config::{Config, ConfigError};
use crate::lsp::rules::association;
use crate::lsp::{GroupKey, Spec};

impl Config {
    pub(crate) fn validate_groups(&self) -> Result<(), ConfigError> {
        let mut earlier: Vec<(&str, Spec)> = Vec::new();
        let mut members: HashMap<GroupKey, Vec<usize>> = HashMap::new();
        let grouped = self.lsps.iter().enumerate().filter(|(_, lsp)| !lsp.associations.is_empty());
        for (index, lsp) in grouped {
            let spec = self.definition(index)?.spec;
            for group in spec.groups() {
                let mut places = BTreeSet::<usize>::new();
                for key in group.key.aliases(spec.source) {
                    let known = members.entry(key).or_default();
                    places.extend(known.iter());
                    known.push(earlier.len());
                }
                let others = places.into_iter().filter_map(|place| earlier.get(place));
                association::check_members(&spec, group, others.map(|(name, spec)| (name, spec)))
                    .map_err(|it| ConfigError::at(format!("lsp.{index}.associations"), it.reason))?;
            }
            earlier.push((&lsp.name, spec));
        }
        Ok(())
    }
}
