//! `headend check`: the file, and whether this kernel can do what it asks.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::SystemTime;

use super::Failure;
use super::run::{ConfigSize, refuse_host_dataplane};
use crate::config::{Config, DataplaneKind, LivenessConfig, Probing};
use crate::dataplane::kernel::Support;

#[derive(clap::Args)]
pub struct Options {
    /// The configuration file
    #[arg(long, value_name = "FILE", default_value = "/etc/headend/headend.toml")]
    config: PathBuf,
    /// Check for this data plane; with `none`, only the file is checked
    #[arg(long, value_name = "kernel|none")]
    dataplane: Option<DataplaneKind>,
    #[command(flatten)]
    size: ConfigSize,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<ExitCode, Failure> {
    let config = options.size.reader(options.dataplane).load(&options.config)?;
    refuse_host_dataplane(&config)?;
    writeln!(out, "the file is valid")?;
    for pce in &config.pces {
        let offer =
            crate::session::Offer::new(&config, pce, crate::session::Capabilities::SETUP_TYPES);
        writeln!(
            out,
            "PCE {}, profile {}, over {}{}: offering {}",
            pce.socket_address(),
            pce.profile,
            if pce.tls.is_some() { "TLS" } else { "TCP" },
            if pce.md5_key_file.is_some() { " with TCP-MD5" } else { "" },
            offer.capabilities
        )?;
    }
    if let Some(bgp) = &config.bgp {
        let source = bgp.source.map(|source| format!(" from {source}")).unwrap_or_default();
        let md5 = if bgp.md5_key_file.is_some() { " with TCP-MD5" } else { "" };
        writeln!(out, "BGP peer {}{source}{md5}, AS {}", bgp.socket_address(), bgp.asn)?;
    }
    for color in config.on_demand.iter().filter_map(|template| template.color) {
        writeln!(out, "color {color} brings LSPs on demand")?;
    }
    for lsp in &config.lsps {
        let path = if lsp.path.is_empty() { "a dynamic path".into() } else { lsp.path.to_string() };
        writeln!(out, "LSP \"{}\": {path}", crate::wire::Name::from(lsp.name.as_str()))?;
    }
    write_liveness(&config, out)?;
    config
        .warnings(SystemTime::now())
        .iter()
        .try_for_each(|remark| writeln!(out, "warning: {remark}"))?;
    if config.dataplane != DataplaneKind::Kernel {
        return Ok(ExitCode::SUCCESS);
    }
    let support =
        Support::probe(&config).map_err(|error| format!("cannot ask the kernel: {error}"))?;
    support.advice.iter().try_for_each(|advice| writeln!(out, "note: {advice}"))?;
    support.warnings.iter().try_for_each(|warning| writeln!(out, "warning: {warning}"))?;
    support.problems.iter().try_for_each(|problem| writeln!(out, "problem: {problem}"))?;
    if !support.problems.is_empty() {
        return Ok(ExitCode::FAILURE);
    }
    writeln!(out, "this kernel can do what it asks")?;
    Ok(ExitCode::SUCCESS)
}

/// What each layer of settings comes to, with the keys that it leaves to those above.
fn write_liveness(config: &Config, out: &mut impl Write) -> std::io::Result<()> {
    let of = |color, own| probes(config.liveness.resolve(color, own));
    if config.liveness.resolve(None, None).is_on() {
        writeln!(out, "liveness: {}", of(None, None))?;
    }
    for color in config.liveness.colors() {
        writeln!(out, "liveness of color {color}: {}", of(Some(color), None))?;
    }
    for lsp in config.lsps.iter().filter(|lsp| lsp.liveness != LivenessConfig::default()) {
        let name = crate::wire::Name::from(lsp.name.as_str());
        writeln!(out, "liveness of LSP \"{name}\": {}", of(lsp.color, Some(&lsp.liveness)))?;
    }
    for template in config.on_demand.iter().filter(|it| it.liveness != LivenessConfig::default()) {
        let Some(color) = template.color else { continue };
        let probes = of(Some(color), Some(&template.liveness));
        writeln!(out, "liveness of color {color} on demand: {probes}")?;
    }
    Ok(())
}

fn probes(probing: Probing) -> String {
    if !probing.is_on() {
        return "off".into();
    }
    let reversion = match probing.wait_to_restore {
        LivenessConfig::INFINITE => "non-revertive".into(),
        wait => format!("reverting after {wait:?}"),
    };
    let Probing { mode, interval, multiplier, .. } = probing;
    format!("{mode} every {interval:?}, times {multiplier}, {reversion}")
}
