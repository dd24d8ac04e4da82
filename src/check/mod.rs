//! A configuration held against the parts that carry it out, which `config` knows nothing of: its
//! LSPs must pass the rules that a PCE's do.

mod groups;
mod remarks;
mod tables;

use std::path::Path;

pub(crate) use self::tables::Tables;
use crate::config::{Config, ConfigError, Reader};
use crate::lsp::Definition;

impl Config {
    /// Reads and checks a file in UTF-8 or UTF-16, and the keys and certificates that it names.
    /// Relative paths in it start from its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Reader::default().load(path.as_ref())
    }

    /// Reads and checks TOML text, and the keys and certificates that it names.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        Reader::default().parse(text, Path::new(""))
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        self.validate_settings()?;
        let mut tables = Tables::default();
        (0..self.lsps.len())
            .try_for_each(|index| self.definition(index).and_then(|_| tables.check(self, index)))
    }

    /// All but the `[[lsp]]` tables. Each `[[on-demand]]` table must make an LSP that passes.
    pub(crate) fn validate_settings(&self) -> Result<(), ConfigError> {
        self.validate_keys()?;
        let endpoint = [192, 0, 2, 1].into();
        for (index, template) in self.on_demand.iter().enumerate() {
            let sample = template.color.and_then(|color| self.on_demand_lsp((color, endpoint)));
            if let Some(Err(fault)) = sample.map(|sample| Definition::new(&sample, self)) {
                let key = format!("on-demand.{index}.{}", fault.key);
                return Err(ConfigError::at(key, fault.message));
            }
        }
        Ok(())
    }

    /// That of the `[[lsp]]` table at this place.
    pub(crate) fn definition(&self, index: usize) -> Result<Definition, ConfigError> {
        Definition::new(&self.lsps[index], self)
            .map_err(|fault| ConfigError::at(format!("lsp.{index}.{}", fault.key), fault.message))
    }
}

impl Default for Reader {
    fn default() -> Self {
        Self::new(Config::validate)
    }
}
