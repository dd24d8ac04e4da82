//! Settings of the system that cost packets or time, each in words with its remedy.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::own::tunnel_source::TunnelSource;
use super::router::CUSTOMER_MTU;
use super::underlay::Links;
use crate::config::{Config, Encapsulation};

pub fn sysctl(name: &str) -> Option<u32> {
    read(&name.replace('.', "/"))
}

fn read(path: &str) -> Option<u32> {
    fs::read_to_string(format!("/proc/sys/{path}")).ok()?.trim().parse().ok()
}

/// Whether lookups pass over a link's routes while it has no carrier.
pub fn hides_routes_without_carrier(link: &str) -> bool {
    // A link's name may have a dot.
    let path = |(family, link)| format!("net/{family}/conf/{link}/ignore_routes_with_linkdown");
    let paths = [("ipv4", "all"), ("ipv4", link), ("ipv6", link)].map(path);
    paths.iter().any(|path| read(path).is_some_and(|value| value != 0))
}

/// The first few, so that a router with a thousand links gets a short sentence.
fn some(names: &[String]) -> String {
    const SHOWN: usize = 4;
    let shown = names[..names.len().min(SHOWN)].join(", ");
    match names.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

pub fn rp_filter(strict_links: &[String]) -> Option<String> {
    (!strict_links.is_empty()).then(|| {
        format!(
            "rp_filter is 1 on {}, which drops the replies that come back by another link than \
             their policy's: `sysctl net.ipv4.conf.all.rp_filter=2`",
            some(strict_links)
        )
    })
}

/// Whether the kernel announces each route of a group that changes, as it does by default.
pub fn announces_group_routes() -> bool {
    sysctl("net.ipv4.nexthop_compat_mode") != Some(0)
}

pub fn compat_mode() -> Option<String> {
    announces_group_routes().then(|| {
        "a change of a nexthop group has the kernel walk all its IPv4 routes: beside a full BGP \
         table, or with thousands of policies, `sysctl net.ipv4.nexthop_compat_mode=0`"
            .into()
    })
}

pub fn srv6(config: &Config, links: &Links) -> Vec<String> {
    let mut notes = Vec::new();
    let present = TunnelSource::open().and_then(|source| source.get());
    match (config.addresses.iter().find(|address| address.is_ipv6()), present) {
        (Some(ours), Ok(Some(theirs))) if *ours != theirs => notes.push(format!(
            "SRv6 packets leave from {theirs}, which somebody has set, and not from {ours}: \
             `ip sr tunsrc set {ours}` changes that for every program"
        )),
        (Some(ours), Ok(None)) if !links.has_address(*ours) => notes.push(format!(
            "SRv6 packets leave from a link's address until {ours} is one of this node's, or \
             `ip sr tunsrc` is set"
        )),
        (None, Ok(None)) => notes.push(
            "SRv6 packets leave from a link's address: give `addresses` an IPv6 one, or \
             `ip sr tunsrc set ADDRESS`"
                .into(),
        ),
        _ => {}
    }
    if sysctl("net.ipv6.seg6_flowlabel") != Some(1) {
        notes.push(
            "SRv6 gives IPv4 packets flow label 0, so later routers cannot spread them over \
             equal-cost links: `sysctl net.ipv6.seg6_flowlabel=1`"
                .into(),
        );
    }
    if config.srv6.encapsulation == Encapsulation::Reduced {
        notes.push(
            "Linux keeps an SRv6 path on one of several equal-cost links to its first SID: \
             `encapsulation = \"full\"` under [srv6] lets headend spread its flows"
                .into(),
        );
    }
    let needed = CUSTOMER_MTU + 48 + 16 * u32::from(config.srv6.msd);
    let narrow = links.iter().filter(|(_, link)| link.is_up && link.mtu < needed);
    let narrow: Vec<_> = narrow.map(|(_, link)| link.name.to_string()).collect();
    if !narrow.is_empty() {
        notes.push(format!(
            "a forwarded packet that SRv6 makes too long vanishes without an ICMP error: for \
             {CUSTOMER_MTU} bytes and {} SIDs, a link to the core needs MTU {needed}, which {} lack",
            config.srv6.msd,
            some(&narrow)
        ));
    }
    notes
}

/// If systemd-networkd is installed under `root` and would delete what we install: whether it
/// runs, and the remedy.
pub fn networkd(root: &Path) -> Option<(bool, String)> {
    const KEYS: [&str; 3] =
        ["ManageForeignRoutes", "ManageForeignRoutingPolicyRules", "ManageForeignNextHops"];
    let is_running = root.join("run/systemd/netif/state").exists();
    let programs = ["usr/lib/systemd/systemd-networkd", "lib/systemd/systemd-networkd"];
    if !is_running && !programs.iter().any(|program| root.join(program).exists()) {
        return None;
    }
    // The main file comes first, and then the drop-ins by name. A later folder's file replaces an
    // earlier one's.
    let mut files = BTreeMap::new();
    for folder in ["usr/lib", "usr/local/lib", "run", "etc"].map(|it| root.join(it).join("systemd"))
    {
        files.extend(Some((None, folder.join("networkd.conf"))).filter(|(_, path)| path.exists()));
        let drop_ins = fs::read_dir(folder.join("networkd.conf.d")).into_iter().flatten().flatten();
        files.extend(drop_ins.map(|entry| (Some(entry.file_name()), entry.path())));
    }
    let mut values = BTreeMap::new();
    let is_read =
        |path: &&std::path::PathBuf| path.is_file() && path.extension() == Some("conf".as_ref());
    for text in files.values().filter(is_read).filter_map(|path| fs::read_to_string(path).ok()) {
        let pairs = text.lines().filter_map(|line| line.split_once('='));
        values
            .extend(pairs.map(|(key, value)| (key.trim().to_owned(), value.trim().to_lowercase())));
    }
    let is_off = |key: &str| {
        values
            .get(key)
            .is_some_and(|value| ["no", "n", "false", "f", "off", "0"].contains(&&**value))
    };
    let missing: Vec<_> =
        KEYS.iter().filter(|key| !is_off(key)).map(|key| format!("{key}=no")).collect();
    let remedy = format!(
        "systemd-networkd deletes our routes, rules and nexthops when it starts, even those of \
         drop-upon-invalid: set {} under [Network] in /etc/systemd/networkd.conf",
        missing.join(", ")
    );
    (!missing.is_empty()).then_some((is_running, remedy))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn networkd_is_named_until_its_files_switch_all_three_off() {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
            networkd(root.path())
        };
        assert_eq!(networkd(root.path()), None);
        assert!(!write("usr/lib/systemd/systemd-networkd", "").unwrap().0);
        assert!(write("run/systemd/netif/state", "").unwrap().0);

        let main = "[Network]\nManageForeignRoutes = no\n#ManageForeignNextHops=no\n\
                    ManageForeignRoutingPolicyRules=yes";
        let (_, remedy) = write("etc/systemd/networkd.conf", main).unwrap();
        assert!(
            remedy.contains("set ManageForeignRoutingPolicyRules=no, ManageForeignNextHops=no ")
        );
        let rest = "ManageForeignRoutingPolicyRules=false\nManageForeignNextHops=0";
        assert_eq!(write("usr/lib/systemd/networkd.conf.d/router.conf", rest), None);
        assert!(write("etc/systemd/networkd.conf.d/router.conf", "").is_some());
    }
}
