//! What is valid in a configuration, and yet may not be what its author meant.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::config::{
    Codepoints, Config, DataplaneKind, KernelConfig, LspConfig, PceConfig, Profile, Timers,
};
use crate::session::{Capabilities as C, Offer};

fn readable_key(path: &Path) -> Option<String> {
    let is_readable = path.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0);
    is_readable.then(|| format!("every user may read the key in {}", path.display()))
}

impl Config {
    /// A flag can change the data plane, so keys for another one are not refused.
    pub(crate) fn remarks(&self) -> Vec<String> {
        use DataplaneKind::{Host, Kernel};
        let of_one_dataplane = [
            ("[kernel]", Kernel, self.kernel != KernelConfig::default()),
            ("[[sr-mpls.first-hop]]", Kernel, !self.sr_mpls.first_hops.is_empty()),
            ("timers.dataplane", Host, self.timers.dataplane != Timers::default().dataplane),
        ];
        let idle = of_one_dataplane
            .into_iter()
            .filter(|(_, needed, is_given)| *is_given && self.dataplane != *needed)
            .map(|(key, needed, _)| {
                format!("{key} has an effect only with the data plane {needed}")
            });
        let on_pces = self.pces.iter().flat_map(|pce| self.remarks_on(pce));
        let key = self.bgp.as_ref().and_then(|bgp| readable_key(bgp.md5_key_file.as_ref()?));
        let unprobed = (self.dataplane == DataplaneKind::None && self.has_liveness())
            .then(|| "liveness has no effect with the data plane none".into());
        idle.chain(unprobed)
            .chain(self.remarks_on_offers())
            .chain(on_pces)
            .chain(key)
            .chain(self.remark_on_templates())
            .collect()
    }

    fn remark_on_templates(&self) -> Option<String> {
        let drops =
            |template: &LspConfig| template.drop_upon_invalid || self.policy.drop_upon_invalid;
        (self.steering.endpoints && self.on_demand.iter().any(drops)).then(|| {
            "until it has a path, an on-demand LSP with drop-upon-invalid also drops the traffic to \
             its next hop, and any BGP session with that; set `endpoints = false` under [steering]"
                .into()
        })
    }

    /// Keys that no PCE will hear of.
    fn remarks_on_offers(&self) -> Vec<String> {
        if self.pces.is_empty() {
            return vec!["no PCE is configured".into()];
        }
        let offer = |pce| Offer::new(self, pce, C::SETUP_TYPES).capabilities;
        let offered: C = self.pces.iter().map(offer).collect();
        let any = |has: fn(&LspConfig) -> bool| self.lsps.iter().chain(&self.on_demand).any(has);
        let needs = [
            ("`lock`", C::PATH_MODIFICATION, any(|lsp| lsp.lock.is_some())),
            ("`strict`", C::STRICT_PATH, any(|lsp| lsp.strict)),
            ("`optional`", C::RELAX, any(|lsp| !lsp.optional.is_empty())),
            ("`explicit`", C::EXPLICIT_PATH, any(|lsp| lsp.explicit == Some(true))),
            ("`transit-eligible`", C::TRANSIT_ELIGIBLE, any(|lsp| lsp.transit_eligible)),
            ("`gmpls`", C::GMPLS, any(|lsp| lsp.gmpls.is_some())),
            (
                "[codepoints]",
                C::EXPLICIT_PATH | C::TRANSIT_ELIGIBLE,
                self.codepoints != Codepoints::PROVISIONAL,
            ),
        ];
        let unheard = needs
            .into_iter()
            .filter(|(_, needed, is_given)| *is_given && !offered.intersects(*needed));
        unheard
            .map(|(key, needed, _)| format!("{key} reaches no PCE, since none is offered {needed}"))
            .collect()
    }

    fn remarks_on(&self, pce: &PceConfig) -> Vec<String> {
        let mut remarks = Vec::new();
        if pce.tls.as_ref().is_some_and(|tls| tls.allow_plain_tcp) {
            remarks.push("`allow-plain-tcp` lets anyone on the path switch TLS off".into());
        }
        let keys = pce.tls.iter().map(|tls| &tls.key).chain(&pce.md5_key_file);
        remarks.extend(keys.filter_map(|path| readable_key(path)));
        if pce.profile == Profile::Pola && pce.asks_for_multipath(&self.capabilities) {
            remarks.push("`multipath` is not offered under the profile pola".into());
        }
        let about = |remark| format!("PCE {}: {remark}", pce.socket_address());
        remarks.into_iter().map(about).collect()
    }
}
