//! An LSP's probes, for `show lsps NAME`.

use serde_json::Value;

use super::layout::{duration, given, items, text};

fn milliseconds(seconds: &Value) -> String {
    format!("{:.3}", seconds.as_f64().unwrap_or(0.0) * 1e3)
}

fn way(way: &Value) -> String {
    let delay = way["delay"].is_object().then(|| {
        let [least, mean, most, variation] = ["least", "mean", "most", "variation"]
            .map(|figure| milliseconds(&way["delay"][format!("{figure}_seconds")]));
        format!(", round trip {mean} ms ({least} to {most}), variation {variation} ms")
    });
    let state = given(&way["reason"]).unwrap_or_else(|| text(&way["state"]));
    let number = way["list"].as_u64().unwrap_or(0) + 1;
    format!("list {number} {}: {state}{}", text(&way["first_hop"]), delay.unwrap_or_default())
}

pub fn in_words(liveness: &Value) -> Vec<String> {
    let Some(interval) = liveness["interval_seconds"].as_f64() else { return Vec::new() };
    let [state, mode, multiplier, sent, lost] =
        ["state", "mode", "multiplier", "sent", "lost"].map(|key| text(&liveness[key]));
    let interval = (interval * 1e6).round() / 1e3;
    let mut lines = vec![format!("{state}: {mode} every {interval} ms, times {multiplier}")];
    if liveness["sent"] != 0 {
        lines.push(format!("{sent} probes sent, {lost} lost"));
    }
    lines.extend(items(&liveness["ways"]).iter().map(way));
    let left = liveness["restores_in_seconds"].as_f64().map(|left| (left.ceil() as u64).into());
    lines.extend(left.map(|left| format!("its wait to restore ends in {}", duration(&left))));
    lines
}
