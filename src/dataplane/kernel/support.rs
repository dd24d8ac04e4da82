//! What this kernel can do for us, and what to change where it cannot. Nothing here changes it.

use std::io;

use netlink_packet_route::route::RouteLwEnCapType;

use super::netlink::{Netlink, encode};
use super::settings::{self, sysctl};
use super::underlay::Links;
use crate::config::{BindingSid, Config};
use crate::session::{Capabilities, Offer};
use crate::wire::{SetupType, Sid};

/// What stands between a configuration and this kernel.
#[derive(Debug, Default)]
pub struct Support {
    /// The setup types that the kernel can carry.
    pub forwardable: Capabilities,
    /// Things that the configuration asks for and cannot have.
    pub problems: Vec<String>,
    /// Settings that lose packets.
    pub warnings: Vec<String>,
    /// Things that only some uses need.
    pub advice: Vec<String>,
}

impl Support {
    pub fn probe(config: &Config) -> io::Result<Self> {
        let mut support = Self::default();
        let netlink = Netlink::routing()?;
        let [mpls, srv6] = [RouteLwEnCapType::Mpls, RouteLwEnCapType::Seg6].map(|encap| {
            netlink.change(&[encode::probe(encap)]).remove(&0).map(|error| error.errno)
        });
        if mpls == Some(libc::EPERM) {
            support.problems.push(
                "changing routes takes CAP_NET_ADMIN: run as root, or grant the capability".into(),
            );
            return Ok(support);
        }
        if config.has_liveness() {
            match super::probes::packet_socket() {
                Ok(_) => support.advice.push("probes take CAP_NET_RAW, and it is granted".into()),
                Err(error) => support.problems.push(error.to_string()),
            }
        }
        let wanted = wanted_setup_types(config);
        let kinds = [
            (
                mpls,
                Capabilities::SR_MPLS | Capabilities::RSVP_TE,
                "this kernel cannot push MPLS labels: run `modprobe mpls_iptunnel`, use a kernel with CONFIG_MPLS_IPTUNNEL, or set `sr-mpls = false` under [capabilities]",
            ),
            (
                srv6,
                Capabilities::SRV6,
                "this kernel has no SRv6 encapsulation: use a kernel with CONFIG_IPV6_SEG6_LWTUNNEL, or set `srv6 = false` under [capabilities]",
            ),
        ];
        for (errno, capabilities, remedy) in kinds {
            if errno != Some(libc::EOPNOTSUPP) {
                support.forwardable |= capabilities;
            } else if wanted.intersects(capabilities) {
                support.problems.push(remedy.into());
            }
        }
        let used = wanted & support.forwardable;
        support.check_sysctls(config, used);
        if !used.is_empty() {
            let links = Links::read(&netlink)?;
            support.warnings.extend(settings::rp_filter(&links.strict(&netlink)));
            match settings::networkd("/".as_ref()) {
                Some((true, remedy)) => support.warnings.push(remedy),
                idle => support.advice.extend(idle.map(|(_, remedy)| remedy)),
            }
            support.advice.extend(settings::compat_mode());
            if used.contains(Capabilities::SRV6) {
                support.advice.extend(settings::srv6(config, &links));
            }
        }
        Ok(support)
    }

    fn check_sysctls(&mut self, config: &Config, used: Capabilities) {
        if used.intersects(Capabilities::SR_MPLS | Capabilities::RSVP_TE) {
            let specified = config.lsps.iter().filter_map(|lsp| match lsp.binding_sid {
                Some(BindingSid::Specified(Sid::Mpls(label))) => Some(label),
                _ => None,
            });
            let highest =
                specified.chain(config.sr_mpls.binding_range.map(|range| range.last)).max();
            let limit = sysctl("net.mpls.platform_labels").unwrap_or(0);
            match highest.filter(|label| label.value() >= limit) {
                Some(label) => self.problems.push(format!("binding label {label} needs `sysctl net.mpls.platform_labels={}` or more", label.value() + 1)),
                None if limit == 0 => self.advice.push("label routes, an IGP's and those of binding SIDs, need `sysctl net.mpls.platform_labels=1048575`".into()),
                None => {}
            }
        }
        for name in ["net.ipv4.ip_forward", "net.ipv6.conf.all.forwarding"] {
            if !used.is_empty() && sysctl(name) == Some(0) {
                self.advice.push(format!(
                    "without `sysctl {name}=1` only this host's own packets enter a policy"
                ));
            }
        }
    }
}

fn wanted_setup_types(config: &Config) -> Capabilities {
    let any = crate::config::PceConfig::new(([0; 4], 0).into());
    let pces = config.pces.iter().chain(config.pces.is_empty().then_some(&any));
    let offered = pces.map(|pce| Offer::new(config, pce, Capabilities::SETUP_TYPES).capabilities);
    let own = config.lsps.iter().filter_map(|lsp| {
        Capabilities::of_setup_type(
            lsp.setup_type.or(lsp.path.setup_type()).unwrap_or(SetupType::SR_MPLS),
        )
    });
    offered.chain(own).collect::<Capabilities>() & Capabilities::SETUP_TYPES
}
