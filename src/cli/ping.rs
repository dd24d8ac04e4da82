//! `headend ping`: probes an LSP's path from the daemon, and prints as ping(8) does.

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::show::layout::{items, path, text};
use super::{Client, Failure};
use crate::config::Period;
use crate::runtime::control::Request;

#[derive(clap::Args)]
pub struct Options {
    /// The LSP's name, as `show lsps` gives it
    name: String,
    /// How many probes to send on each of its ways
    #[arg(long, short, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// The time between two
    #[arg(long, short, value_name = "TIME", default_value = "200ms")]
    interval: Period,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

fn print_probe(probe: &Value, names_way: bool, out: &mut impl Write) -> std::io::Result<()> {
    let number = probe["list"].as_u64().unwrap_or(0) + 1;
    let way = format!(" list={number} {}", text(&probe["first_hop"]));
    let about = format!("seq={}{}", probe["sequence"], if names_way { &way } else { "" });
    match (probe["delay_seconds"].as_f64(), probe["error"].as_str()) {
        (Some(delay), _) => writeln!(out, "reply: {about} time={:.3} ms", delay * 1e3),
        (None, _) if probe["returned"] == true => writeln!(out, "reply: {about}"),
        (None, Some(error)) => writeln!(out, "not sent: {about}: {error}"),
        (None, None) => writeln!(out, "no reply: {about}"),
    }?;
    out.flush()
}

/// The least, the mean, the most and the standard deviation.
fn statistics(delays: &[f64]) -> Option<[f64; 4]> {
    let mean = |power| delays.iter().map(|it| it.powi(power)).sum::<f64>() / delays.len() as f64;
    let (least, most) = (delays.iter().copied().reduce(f64::min)?, delays.iter().copied());
    Some([least, mean(1), most.fold(0.0, f64::max), (mean(2) - mean(1).powi(2)).max(0.0).sqrt()])
}

/// Exits with 1 if no probe returns.
pub fn run(options: &Options, out: &mut impl Write) -> Result<ExitCode, Failure> {
    let Options { name, client, .. } = options;
    let lsp =
        client.collect(&Request::Lsps { name: Some(name.clone()) })?.pop().unwrap_or_default();
    let mode = lsp["liveness"]["mode"].as_str().unwrap_or("loopback");
    let is_interrupted = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(signal_hook::consts::SIGINT, is_interrupted.clone())?;
    let (start, mut probes) = (Instant::now(), Vec::new());
    for sequence in (1..=options.count).take_while(|_| !is_interrupted.load(Ordering::Relaxed)) {
        let next = Instant::now() + options.interval.0;
        let ways = client.collect(&Request::Ping { name: name.clone() })?;
        if sequence == 1 && !options.json {
            let [name, endpoint] = ["name", "endpoint"].map(|key| text(&lsp[key]));
            writeln!(out, "PING \"{name}\" ({endpoint}) over {}, {mode}", path(&lsp["route"]))?;
        }
        for way in &ways {
            let probe = json!({
                "sequence": sequence,
                "list": way["list"],
                "first_hop": way["first_hop"],
                "returned": way["state"] == "alive",
                "delay_seconds": way["delay"]["last_seconds"],
                "error": if way["sent"] == 0 { &way["reason"] } else { &Value::Null },
            });
            if !options.json {
                print_probe(&probe, ways.len() > 1 || items(&lsp["route"]).len() > 1, out)?;
            }
            probes.push(probe);
        }
        while sequence < options.count && !is_interrupted.load(Ordering::Relaxed) {
            let Some(left) = next.checked_duration_since(Instant::now()) else { break };
            std::thread::sleep(left.min(Duration::from_millis(100)));
        }
    }
    let sent = probes.iter().filter(|probe| probe["error"].is_null()).count();
    let received = probes.iter().filter(|probe| probe["returned"] == true).count();
    let delays: Vec<_> = probes.iter().filter_map(|it| it["delay_seconds"].as_f64()).collect();
    if options.json {
        let delay = statistics(&delays).map(|[least, mean, most, deviation]| {
            json!({ "least_seconds": least, "mean_seconds": mean, "most_seconds": most, "deviation_seconds": deviation })
        });
        let summary = json!({
            "name": lsp["name"], "mode": mode, "sent": sent, "received": received,
            "lost": sent - received, "delay": delay, "probes": probes,
        });
        writeln!(out, "{summary:#}")?;
    } else {
        let loss = 100 * (sent - received) / sent.max(1);
        let (name, time) = (text(&lsp["name"]), start.elapsed().as_millis());
        writeln!(out, "\n--- \"{name}\" ping statistics ---")?;
        writeln!(
            out,
            "{sent} packets transmitted, {received} received, {loss}% packet loss, time {time}ms"
        )?;
        if let Some(figures) = statistics(&delays) {
            let figures = figures.map(|seconds| format!("{:.3}", seconds * 1e3)).join("/");
            writeln!(out, "rtt min/avg/max/mdev = {figures} ms")?;
        }
    }
    Ok(if received == 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
