//! What is valid in a configuration, and yet may not be what its author meant.

use std::os::unix::fs::PermissionsExt;

use super::*;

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
        idle.chain(self.pces.iter().flat_map(|pce| self.remarks_on(pce))).collect()
    }

    fn remarks_on(&self, pce: &PceConfig) -> Vec<String> {
        let mut remarks = Vec::new();
        if pce.tls.as_ref().is_some_and(|tls| tls.allow_plain_tcp) {
            remarks.push("`allow-plain-tcp` lets anyone on the path switch TLS off".into());
        }
        for path in pce.tls.iter().map(|tls| &tls.key).chain(&pce.md5_key_file) {
            if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0) {
                remarks.push(format!("every user may read the key in {}", path.display()));
            }
        }
        if pce.profile == Profile::Pola && pce.asks_for_multipath(&self.capabilities) {
            remarks.push("`multipath` is not offered under the profile pola".into());
        }
        let about = |remark| format!("PCE {}: {remark}", pce.socket_address());
        remarks.into_iter().map(about).collect()
    }
}
