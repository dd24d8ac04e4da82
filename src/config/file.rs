//! From a file to a configuration that has passed its checks.

use std::fs::OpenOptions;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::budget::{products, require_memory};
use super::document::{self, parse_table};
use super::text::{DECODING_COST, decode_text, refuse_garbled_values};
use super::{Config, ConfigError, DataplaneKind};

impl Config {
    /// The size of the largest file that [`Config::load`] reads.
    pub const MAX_SIZE: u64 = 64 << 20;
}

/// How a configuration is read.
#[derive(Clone, Copy)]
pub(crate) struct Reader {
    pub max_size: u64,
    /// In place of the file's, since what is valid depends on it.
    pub dataplane: Option<DataplaneKind>,
    /// Not every command needs them, nor may every user read them.
    pub reads_credentials: bool,
    /// For a reload: how many LSPs the configuration in force defines.
    pub replaces: Option<usize>,
    pub validate: fn(&Config) -> Result<(), ConfigError>,
}

/// The file that a configuration came from, for a fault that is found later.
pub(crate) struct Origin {
    path: std::path::PathBuf,
    text: String,
}

impl Origin {
    pub fn locate(&self, error: ConfigError) -> ConfigError {
        error.located(|key| document::locate(&self.text, key)).in_file(&self.path)
    }
}

impl Reader {
    pub fn new(validate: fn(&Config) -> Result<(), ConfigError>) -> Self {
        let max_size = Config::MAX_SIZE;
        Self { max_size, dataplane: None, reads_credentials: true, replaces: None, validate }
    }

    pub fn load(self, path: &Path) -> Result<Config, ConfigError> {
        self.load_with_origin(path).map(|(config, _)| config)
    }

    pub fn load_with_origin(self, path: &Path) -> Result<(Config, Origin), ConfigError> {
        let load = || -> Result<_, ConfigError> {
            let bytes = self.read(path).map_err(|error| ConfigError::on_line(None, error))?;
            require_memory(DECODING_COST * bytes.len())?;
            let text = decode_text(&bytes);
            drop(bytes);
            refuse_garbled_values(&text)?;
            let folder = path.parent().unwrap_or(path);
            let mut config = self.parse(&text, folder)?;
            for path in config.state_dir.iter_mut().chain(&mut config.socket) {
                *path = folder.join(&path);
            }
            Ok((config, Origin { path: path.into(), text }))
        };
        load().map_err(|error| error.in_file(path))
    }

    fn read(self, path: &Path) -> io::Result<Vec<u8>> {
        // A pipe that has been read is empty the second time, and opening a FIFO may never end.
        let is_reload = self.replaces.is_some();
        let flags = if is_reload { libc::O_NONBLOCK | libc::O_NOCTTY } else { 0 };
        let file = OpenOptions::new().read(true).custom_flags(flags).open(path)?;
        let metadata = file.metadata()?;
        if is_reload && !metadata.is_file() {
            return Err(io::Error::other(
                "only a regular file can be read again; restart, or give --config such a file",
            ));
        }
        let (mut bytes, limit) = (Vec::new(), self.max_size);
        if metadata.len() <= limit {
            bytes.try_reserve_exact(metadata.len() as usize)?;
            file.take(limit.saturating_add(1)).read_to_end(&mut bytes)?;
        }
        if metadata.len().max(bytes.len() as u64) > limit {
            let message = format!("larger than the limit of {limit} bytes (--max-config-size)");
            return Err(io::Error::other(message));
        }
        Ok(bytes)
    }

    /// Keys and certificates are looked for from `folder`.
    pub fn parse(self, text: &str, folder: &Path) -> Result<Config, ConfigError> {
        let locate = |error: ConfigError| error.located(|key| document::locate(text, key));
        let mut config = document::parse(text, self.replaces.unwrap_or(0))?;
        config.dataplane = self.dataplane.unwrap_or(config.dataplane);
        require_memory(products(&config))?;
        (self.validate)(&config).map_err(locate)?;
        config.find_credentials_in(folder);
        if self.reads_credentials {
            config.read_credentials().map_err(locate)?;
        }
        Ok(config)
    }
}

impl super::PceConfig {
    /// Reads the keys of one `[[pce]]` table, without its header. The files that it names are
    /// read when a [`Pcc`](crate::Pcc) is given it.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        parse_table(text)
    }
}

impl super::LspConfig {
    /// Reads the keys of one `[[lsp]]` table, without its header.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        parse_table(text)
    }
}
