//! The `[bgp]` and `[[on-demand]]` tables.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;

use serde::Deserialize;

use super::credentials::Credentials;
use super::validate::{is_unicast, require};
use super::{AssociationKind, BindingSid, Config, ConfigError, LspConfig};

/// A receive-only iBGP session with the routing daemon.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct BgpConfig {
    pub address: IpAddr,
    #[serde(default = "BgpConfig::default_port")]
    pub port: u16,
    pub asn: NonZeroU32,
    pub source: Option<IpAddr>,
    #[serde(default = "BgpConfig::default_router_id")]
    pub router_id: Ipv4Addr,
    #[serde(default = "BgpConfig::default_hold_time")]
    pub hold_time: u16,
    pub md5_key_file: Option<PathBuf>,
    #[serde(skip)]
    pub(crate) credentials: Credentials,
}

impl BgpConfig {
    fn default_port() -> u16 {
        179
    }

    /// It must differ from the routing daemon's, and no router has the dummy address (RFC 7600).
    fn default_router_id() -> Ipv4Addr {
        Ipv4Addr::new(192, 0, 0, 8)
    }

    /// RFC 4271 10.
    fn default_hold_time() -> u16 {
        90
    }

    pub fn socket_address(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.port)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        let is_usable =
            |address: &IpAddr| is_unicast(address) && *address == address.to_canonical();
        require(
            is_usable(&self.address),
            "address",
            "give a unicast address of the routing daemon",
        )?;
        require(self.port != 0, "port", "port 0 cannot be connected to; BGP's is 179")?;
        let fits = |it: IpAddr| is_usable(&it) && it.is_ipv4() == self.address.is_ipv4();
        let message = "`source` must be a unicast address of the same family as `address`";
        require(self.source.is_none_or(fits), "source", message)?;
        let message = "the identifier must be a unicast address";
        require(is_unicast(&self.router_id.into()), "router-id", message)?;
        let message = "the hold time is 0, or 3 seconds or more (RFC 4271 4.2)";
        require(!matches!(self.hold_time, 1 | 2), "hold-time", message)
    }
}

pub(crate) fn on_demand_name((color, endpoint): (NonZeroU32, IpAddr)) -> String {
    format!("on-demand-{color}-{endpoint}")
}

impl Config {
    /// The LSP that a route with this colour and next hop makes, if the colour is listed.
    pub(crate) fn on_demand_lsp(&self, demand: (NonZeroU32, IpAddr)) -> Option<LspConfig> {
        let template = self.on_demand.iter().find(|template| template.color == Some(demand.0))?;
        let (name, endpoint) = (on_demand_name(demand), Some(demand.1));
        let delegate = template.delegate.or(Some(true));
        Some(LspConfig { name, endpoint, delegate, ..template.clone() })
    }

    pub(super) fn validate_colors(&self) -> Result<(), ConfigError> {
        self.bgp.iter().try_for_each(BgpConfig::validate).map_err(|error| error.under("bgp"))?;
        let mut colors = BTreeSet::new();
        for (index, template) in self.on_demand.iter().enumerate() {
            let key = |key: &str| format!("on-demand.{index}.{key}");
            require(template.color.is_some(), key("color"), "a template needs a `color`")?;
            require(colors.insert(template.color), key("color"), "this colour is already listed")?;
            let message = "an on-demand LSP is named after its colour and endpoint";
            require(template.name.is_empty(), key("name"), message)?;
            let message = "an on-demand LSP's endpoint is its route's next hop";
            require(template.endpoint.is_none(), key("endpoint"), message)?;
            let is_shared = matches!(template.binding_sid, Some(BindingSid::Specified(_)));
            let message = "several policies cannot share a binding SID; write `auto`";
            require(!is_shared, key("binding-sid"), message)?;
            let mut kinds = template.associations.iter().map(|group| group.kind);
            let message = "LSPs to several endpoints can share only a disjoint group";
            let can_share = kinds.all(|kind| kind == AssociationKind::Disjoint);
            require(can_share, key("associations"), message)?;
        }
        Ok(())
    }
}
