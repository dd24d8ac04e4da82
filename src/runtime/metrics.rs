//! The daemon's numbers in Prometheus's text format. No more LSPs are walked than get a series.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::iter::successors;
use std::time::{SystemTime, UNIX_EPOCH};

use super::status::SessionStatus;
use super::{BgpState, BgpStatus, Pcc};
use crate::agent::{DelayView, LivenessState, LivenessView, ServiceCounts};
use crate::config::PceConfig;
use crate::dataplane::Dataplane;
use crate::session::SessionState;
use crate::wire::PlspId;

/// How many LSPs get a series of their own.
const NAMED_LSPS: usize = 1000;

#[derive(Default)]
struct Exposition {
    text: String,
    family: &'static str,
}

impl Exposition {
    /// Starts a family. By Prometheus's convention, its name says whether it is a counter.
    fn family(&mut self, name: &'static str, help: &str) -> &mut Self {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.text, "# HELP headend_{name} {help}\n# TYPE headend_{name} {kind}");
        self.family = name;
        self
    }

    fn sample(&mut self, labels: &[(&str, &dyn Display)], value: impl Display) {
        let label = |(key, value): &(&str, &dyn Display)| {
            let value = value.to_string().replace('\\', r"\\").replace('"', "\\\"");
            format!("{key}=\"{value}\"")
        };
        let labels = labels.iter().map(label).collect::<Vec<_>>().join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        let _ = writeln!(self.text, "headend_{}{labels} {value}", self.family);
    }

    fn per_pce(&mut self, sessions: &[SessionStatus], value: fn(&SessionStatus) -> Option<u64>) {
        for session in sessions {
            value(session)
                .into_iter()
                .for_each(|it| self.sample(&[("pce", &session.view.pce)], it));
        }
    }

    fn per_table(&mut self, pces: &[PceConfig], value: fn(&PceConfig) -> Option<u64>) {
        for (pce, value) in pces.iter().filter_map(|pce| Some((pce, value(pce)?))) {
            self.sample(&[("pce", &pce.socket_address())], value);
        }
    }

    fn per_message(
        &mut self,
        sessions: &[SessionStatus],
        counts: fn(&SessionStatus) -> &BTreeMap<String, u64>,
    ) {
        for session in sessions {
            for (kind, count) in counts(session) {
                self.sample(&[("pce", &session.view.pce), ("type", kind)], count);
            }
        }
    }
}

impl Pcc {
    /// What `headend metrics` prints, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        let mut out = Exposition::default();
        self.expose_daemon(&mut out);
        expose_sessions(&self.session_statuses(), &mut out);
        expose_files(&self.config().pces, &mut out);
        out.family("lsp_blocked_modifications_total", "Changes that one LSP's lock refused.");
        let challenged = self.agent.totals().challenged.iter().take(NAMED_LSPS);
        for (name, count) in challenged.filter_map(|id| self.agent.blocked_modifications(*id)) {
            out.sample(&[("name", name)], count);
        }
        self.expose_packets(&mut out);
        self.expose_circuits(&mut out);
        out.text
    }

    fn expose_packets(&self, out: &mut Exposition) {
        out.family("lsp_packets_total", "Packets that have entered one LSP's path.");
        let Dataplane::Kernel(kernel) = &self.dataplane else { return };
        let ids = successors(self.agent.next_lsp(PlspId::NONE), |id| self.agent.next_lsp(*id));
        let counted = ids.take(NAMED_LSPS).map_while(|id| Some((id, kernel.packets(id)?)));
        for (id, packets) in counted {
            self.agent.lsp_name(id).iter().for_each(|name| out.sample(&[("name", name)], packets));
        }
    }

    fn expose_circuits(&self, out: &mut Exposition) {
        type Figure = fn(&LivenessView) -> Option<f64>;
        /// Of the LSP's ways, the worst counts.
        fn worst(view: &LivenessView, figure: fn(DelayView) -> f64) -> Option<f64> {
            let alive = view.ways.iter().filter(|way| way.state == LivenessState::Alive);
            alive.filter_map(|way| way.delay).map(figure).reduce(f64::max)
        }
        let families: [(_, _, Figure); 6] = [
            ("lsp_alive", "Whether one LSP's probes return.", |it| {
                Some(u8::from(it.state == LivenessState::Alive).into())
            }),
            ("lsp_probes_sent_total", "Probes sent on one LSP.", |it| Some(it.sent as f64)),
            ("lsp_probes_received_total", "Probes that returned.", |it| Some(it.received as f64)),
            ("lsp_probes_lost_total", "Probes that did not.", |it| Some(it.lost as f64)),
            ("lsp_delay_seconds", "The mean round trip of its latest probes.", |it| {
                worst(it, |delay| delay.mean_seconds)
            }),
            ("lsp_delay_variation_seconds", "The mean difference between two in a row.", |it| {
                worst(it, |delay| delay.variation_seconds)
            }),
        ];
        let view = |id| self.agent.lsp_name(id).zip(self.liveness(id));
        let probed: Vec<_> = self.agent.probed().take(NAMED_LSPS).filter_map(view).collect();
        for (family, help, figure) in families {
            out.family(family, help);
            for (name, view) in &probed {
                figure(view).into_iter().for_each(|it| out.sample(&[("name", name)], it));
            }
        }
        let (all, of_policies) = self.agent.switchovers();
        out.family("switchovers_total", "Moves of traffic between candidate paths.")
            .sample(&[], all);
        out.family("policy_switchovers_total", "Those of one policy.");
        for (policy, count) in of_policies.take(NAMED_LSPS) {
            out.sample(&[("policy", &policy)], count);
        }
    }

    fn expose_daemon(&self, out: &mut Exposition) {
        let status = self.status();
        out.family("build_info", "The release and the data plane.")
            .sample(&[("version", &status.version), ("dataplane", &status.dataplane)], 1);
        out.family("lsps", "LSPs by state.");
        status.lsps.iter().for_each(|(state, count)| out.sample(&[("state", state)], count));
        out.family("lsp_limit", "The most LSPs allowed.").sample(&[], self.config().limits.lsps);
        out.family("policies", "SR Policies.").sample(&[], status.policies);
        out.family("blocked_modifications_total", "Changes of path that a lock refused.")
            .sample(&[], status.blocked_modifications);
        out.family("refused_requests_total", "Requests refused for any other reason.")
            .sample(&[], status.refused_requests);
        out.family("state_write_failing", "Whether the state file cannot be written.")
            .sample(&[], u8::from(status.state_write_failing));
        out.family("reload_failing", "Whether the last reload was refused.")
            .sample(&[], u8::from(status.reload_error.is_some()));
        out.family("longest_turn_seconds", "The longest turn of the event loop so far.")
            .sample(&[], status.longest_turn_seconds);
        expose_services(status.services, out);
        status.bgp.iter().for_each(|bgp| expose_bgp(bgp, out));
    }
}

fn expose_services(counts: ServiceCounts, out: &mut Exposition) {
    out.family("service_routes", "Routes with a colour.").sample(&[], counts.routes);
    out.family("service_routes_steered", "Those of them whose colours have a policy.")
        .sample(&[], counts.steered);
    out.family("service_routes_refused_total", "Routes turned away at the limit.")
        .sample(&[], counts.refused);
    out.family("service_routes_holding", "Whether stale routes are held for their source.")
        .sample(&[], u8::from(counts.holding));
    out.family("on_demand_lsps", "LSPs that service routes have brought.")
        .sample(&[], counts.on_demand_lsps);
    out.family("on_demand_lsps_waiting", "Those that the limit has no room for.")
        .sample(&[], counts.on_demand_waiting);
}

fn expose_bgp(bgp: &BgpStatus, out: &mut Exposition) {
    let peer: &[(_, &dyn Display)] = &[("peer", &bgp.peer)];
    out.family("bgp_session_up", "Whether the BGP session is established.")
        .sample(peer, u8::from(bgp.state == BgpState::Established));
    out.family("bgp_sessions_established_total", "BGP sessions that came up.")
        .sample(peer, bgp.sessions_established);
    out.family("bgp_updates_total", "UPDATEs received.").sample(peer, bgp.updates);
    out.family("bgp_malformed_updates_total", "UPDATEs that counted as withdrawals.")
        .sample(peer, bgp.malformed_updates);
}

fn expose_sessions(sessions: &[SessionStatus], out: &mut Exposition) {
    out.family("session_up", "Whether the session is up.")
        .per_pce(sessions, |it| Some((it.view.state == SessionState::Up).into()));
    out.family("session_synchronized", "Whether the PCE has been told of every LSP.")
        .per_pce(sessions, |it| Some(it.view.synchronized.into()));
    out.family("session_encrypted", "Whether the session runs over TLS.")
        .per_pce(sessions, |it| Some(it.tls.is_some().into()));
    out.family("session_queued_bytes", "Output that the PCE has yet to take.")
        .per_pce(sessions, |it| Some(it.view.queued_bytes as u64));
    out.family("pce_certificate_expiry_timestamp_seconds", "When the PCE's certificate expires.")
        .per_pce(sessions, |it| it.tls.as_ref()?.expires);
    out.family("sessions_established_total", "Sessions that came up.")
        .per_pce(sessions, |it| Some(it.view.sessions_established));
    out.family("session_failed_attempts_total", "Attempts that ended before the session was up.")
        .per_pce(sessions, |it| Some(it.view.failed_attempts));
    out.family("messages_sent_total", "PCEP messages sent.")
        .per_message(sessions, |it| &it.view.sent);
    out.family("messages_received_total", "PCEP messages received.")
        .per_message(sessions, |it| &it.view.received);
}

fn expose_files(pces: &[PceConfig], out: &mut Exposition) {
    fn seconds(time: Option<SystemTime>) -> Option<u64> {
        Some(time?.duration_since(UNIX_EPOCH).ok()?.as_secs())
    }
    out.family("own_certificate_expiry_timestamp_seconds", "When our own certificate expires.")
        .per_table(pces, |it| seconds(it.credentials.expires()));
    out.family("crl_next_update_timestamp_seconds", "When the revocation lists go out of date.")
        .per_table(pces, |it| seconds(it.credentials.next_list_update()));
    out.family("crl_out_of_date", "Whether a revocation list is past its next update.")
        .per_table(pces, |it| {
            Some((it.credentials.next_list_update()? <= SystemTime::now()).into())
        });
}
