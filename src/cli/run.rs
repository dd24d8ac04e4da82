//! `headend run`: the daemon round a [`Pcc`], with its signals and its service manager.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Instant;

use mio::Interest;
use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;

use super::client::DEFAULT_SOCKET;
use super::notify::notify;
use super::{Failure, logging};
use crate::bgp::Speaker;
use crate::config::{Config, ConfigError, DataplaneKind, Origin, PceConfig, Reader};
use crate::runtime::{Pcc, Source};

#[derive(Clone, clap::Args)]
#[command(mut_arg("max_config_size", |size| size.requires("config")))]
pub struct Options {
    /// The configuration file; flags override it
    #[arg(long, value_name = "FILE", required_unless_present = "pces")]
    config: Option<PathBuf>,
    /// A PCE to connect to, in place of the file's; repeat for more, best first
    #[arg(long = "pce", value_name = "ADDR[:PORT]", value_parser = PceConfig::parse_address)]
    pces: Vec<SocketAddr>,
    /// `none` runs the protocol and installs nothing [default: kernel]
    #[arg(long, value_name = "kernel|none")]
    dataplane: Option<DataplaneKind>,
    /// Keep LSPs here across restarts [default: systemd's STATE_DIRECTORY, or nowhere]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The control socket [default: /run/headend/control.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    #[command(flatten)]
    size: ConfigSize,
}

#[derive(Clone, clap::Args)]
pub struct ConfigSize {
    /// Refuse a larger configuration file
    #[arg(long, value_name = "BYTES", default_value_t = Config::MAX_SIZE)]
    max_config_size: u64,
}

impl ConfigSize {
    pub fn reader(&self, dataplane: Option<DataplaneKind>) -> Reader {
        Reader { max_size: self.max_config_size, dataplane, ..Reader::default() }
    }
}

impl Options {
    /// `running` is the configuration in force, if this is a reload.
    fn load(&self, running: Option<&Config>) -> Result<(Config, Option<Origin>), ConfigError> {
        let mut reader = self.size.reader(self.dataplane);
        if let Some(running) = running {
            // The agent checks the LSPs, a few in each turn.
            (reader.replaces, reader.validate) =
                (Some(running.lsps.len()), Config::validate_settings);
        }
        let from_file = self.config.as_ref().map(|path| reader.load_with_origin(path));
        let (config, origin) = from_file.transpose()?.unzip();
        let mut config = config.unwrap_or_default();
        if !self.pces.is_empty() {
            // A PCE that the file also lists keeps its settings, all but its precedence.
            let listed =
                |address| config.pces.iter().find(|pce| pce.socket_address() == address).cloned();
            config.pces = self
                .pces
                .iter()
                .map(|address| {
                    let unlisted = PceConfig::new(*address);
                    let mut pce = listed(*address).unwrap_or(unlisted.clone());
                    pce.precedence = unlisted.precedence;
                    pce
                })
                .collect();
        }
        config.dataplane = self.dataplane.unwrap_or(config.dataplane);
        config.state_dir = self
            .state_dir
            .clone()
            .or(config.state_dir)
            .or(std::env::var_os("STATE_DIRECTORY").map(PathBuf::from));
        config.socket = self.socket.clone().or(config.socket);
        refuse_host_dataplane(&config)?;
        Ok((config, origin))
    }
}

pub fn refuse_host_dataplane(config: &Config) -> Result<(), ConfigError> {
    if config.dataplane == DataplaneKind::Host {
        return Err(ConfigError::at(
            "dataplane",
            "`host` is for programs that link the library; use `kernel` or `none`",
        ));
    }
    Ok(())
}

pub fn run(options: Options) -> Result<(), Failure> {
    logging::start();
    // With a handler for SIGXFSZ, a file size limit is a failed write like any other.
    let mut signals = Signals::new([SIGHUP, SIGXFSZ])?;
    // The file may be a pipe that nobody writes to, so a signal to stop still kills.
    let (config, _) = options.load(None)?;
    [SIGINT, SIGTERM].into_iter().try_for_each(|signal| signals.add_signal(signal))?;
    let mut pcc = start(config, options)?;
    pcc.registry().register(&mut signals, Source::Signals.into(), Interest::READABLE)?;
    notify(NotifyState::Ready);

    let heartbeat = sd_notify::watchdog_enabled().map(|limit| limit / 2);
    let mut last_beat = Instant::now();
    loop {
        pcc.wait(heartbeat.map(|period| period.saturating_sub(last_beat.elapsed())))?;
        // They have been logged already.
        while pcc.poll_event().is_some() {}
        if heartbeat.is_some_and(|period| last_beat.elapsed() >= period) {
            notify(NotifyState::Watchdog);
            last_beat = Instant::now();
        }
        if !pcc.take_signalled() {
            continue;
        }
        for signal in signals.pending() {
            match signal {
                SIGHUP => drop(pcc.ask_for_reload()),
                SIGINT | SIGTERM => {
                    notify(NotifyState::Stopping);
                    log::info!("stopping; forwarding stays in place");
                    return Ok(());
                }
                _ => {}
            }
        }
    }
}

fn start(config: Config, options: Options) -> Result<Pcc, Failure> {
    let mut pcc = Pcc::with_feed(config, Some(Box::new(Speaker::default())))?;
    let config = pcc.config();
    let (version, dataplane) = (env!("CARGO_PKG_VERSION"), config.dataplane);
    log::info!("headend {version} started: data plane {dataplane}, {} PCEs", config.pces.len());
    // Nobody asked for the default socket, so a user who cannot have it may go on without.
    if config.socket.is_none()
        && let Err(error) = pcc.listen(DEFAULT_SOCKET.as_ref())
    {
        log::warn!("{error}; `headend show` needs another, given with --socket");
    }
    if options.config.is_some() {
        pcc.set_reloader(Box::new(move |running| options.load(Some(running))));
    }
    Ok(pcc)
}

pub fn flush(config: &Config) -> Result<(), Failure> {
    logging::start();
    Pcc::flush(config).map_err(|error| format!("cannot flush: {error}").into())
}
