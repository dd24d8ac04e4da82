//! Contradictions that no single value shows.

use std::collections::BTreeSet;

use super::{
    Codepoints, Config, ConfigError, DataplaneKind, ErrorCode, IpAddr, LabelRange, SrMpls, Srv6,
    SteeringRule,
};

pub(super) fn require(
    holds: bool,
    key: impl Into<String>,
    message: &str,
) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(ConfigError::at(key, message)) }
}

impl Config {
    /// All but the LSPs, which `check` holds against the rules.
    pub(crate) fn validate_keys(&self) -> Result<(), ConfigError> {
        let families: BTreeSet<_> = self.addresses.iter().map(IpAddr::is_ipv4).collect();
        let message = "give at most one address of each family";
        require(families.len() == self.addresses.len(), "addresses", message)?;
        let message = "the head end's own addresses must be unicast";
        require(self.addresses.iter().all(is_unicast), "addresses", message)?;
        for (key, path) in [("state-dir", &self.state_dir), ("socket", &self.socket)] {
            let is_named = path.as_ref().is_none_or(|path| !path.as_os_str().is_empty());
            require(is_named, key, "give a path, or leave the key out")?;
        }
        self.validate_timers()?;
        self.validate_limits()?;
        self.validate_pces()?;
        self.codepoints.validate()?;
        self.validate_segments()?;
        self.validate_steering()?;
        self.validate_colors()?;
        self.liveness.validate()
    }

    fn validate_timers(&self) -> Result<(), ConfigError> {
        let timers = &self.timers;
        validate_liveness("timers", timers.keepalive, timers.dead)?;
        let message =
            "the state time-out must not be shorter than `redelegation` (RFC 8231 5.7.2.2)";
        require(timers.state >= timers.redelegation, "timers.state", message)?;
        let waits = [
            ("reconnect", timers.reconnect),
            ("request", timers.request),
            ("dataplane", timers.dataplane),
        ];
        waits.iter().try_for_each(|(key, period)| {
            require(!period.0.is_zero(), format!("timers.{key}"), "this time must be above zero")
        })
    }

    fn validate_limits(&self) -> Result<(), ConfigError> {
        let limits = &self.limits;
        let within = |key: &str, value: usize, low: usize, high: usize| {
            let message = format!("`{key}` must be from {low} to {high}");
            require((low..=high).contains(&value), format!("limits.{key}"), &message)
        };
        let most = u32::MAX as usize;
        within("lsps", limits.lsps, 1, 1_000_000)?;
        within("initiations-per-second", limits.initiations_per_second as usize, 1, most)?;
        within("unknown-messages-per-minute", limits.unknown_messages_per_minute, 1, 10_000)?;
        within("service-routes", limits.service_routes, 1, 10_000_000)?;
        within("on-demand-lsps", limits.on_demand_lsps, 1, 1_000_000)?;
        within("name-length", limits.name_length, 1, 4096)?;
        within("queued-output", limits.queued_output, 1 << 20, most)
    }

    fn validate_pces(&self) -> Result<(), ConfigError> {
        let mut seen = BTreeSet::new();
        for (index, pce) in self.pces.iter().enumerate() {
            let key = |key: &str| format!("pce.{index}.{key}");
            require(is_unicast(&pce.address), key("address"), "a PCE needs a unicast address")?;
            let message = format!("write this address as {}", pce.address.to_canonical());
            require(pce.address == pce.address.to_canonical(), key("address"), &message)?;
            let link_local = matches!(pce.address, IpAddr::V6(ip) if ip.is_unicast_link_local());
            let message = "a link-local PCE needs a `device` in its [[pce]] table";
            require(!link_local || pce.device.is_some(), key("address"), message)?;
            let message = "`source` must be a unicast address";
            require(pce.source.iter().all(is_unicast), key("source"), message)?;
            pce.validate_security().map_err(|error| error.under(&format!("pce.{index}")))?;
            require(pce.port != 0, key("port"), "port 0 cannot be connected to; PCEP's is 4189")?;
            let message = "this PCE is already listed; remove one of the two";
            require(seen.insert(pce.socket_address()), key("address"), message)?;
            let same_family = pce.source.is_none_or(|ip| ip.is_ipv4() == pce.address.is_ipv4());
            require(
                same_family,
                key("source"),
                "`source` must be of the same family as `address`",
            )?;
            let keepalive = pce.keepalive.unwrap_or(self.timers.keepalive);
            validate_liveness(&format!("pce.{index}"), keepalive, pce.dead.or(self.timers.dead))?;
            let ordered = pce.peer_keepalive.is_none_or(|[low, high]| low <= high);
            require(ordered, key("peer-keepalive"), "write the range as [shortest, longest]")?;
            if let Some(switch) = pce.contradicted_switch() {
                let message = format!("`{switch}` is also set the other way in [pce.capabilities]");
                return Err(ConfigError::at(key(&switch), message));
            }
            let on = pce.switched(&self.capabilities);
            let any_path =
                on.sr_mpls || on.srv6 || on.gmpls || self.dataplane == DataplaneKind::Host;
            let message = "this PCE could send no path; switch on `sr-mpls`, `srv6` or `gmpls`";
            require(any_path, key("capabilities"), message)?;
        }
        Ok(())
    }

    fn validate_segments(&self) -> Result<(), ConfigError> {
        let mpls = &self.sr_mpls;
        for (table, msd, kernel) in
            [("sr-mpls", mpls.msd, SrMpls::KERNEL_MSD), ("srv6", self.srv6.msd, Srv6::KERNEL_MSD)]
        {
            let most = if self.dataplane == DataplaneKind::Kernel { kernel } else { u8::MAX };
            let message = format!("`msd` must be from 1 to {most} with this data plane");
            require((1..=most).contains(&msd), format!("{table}.msd"), &message)?;
        }
        let overlap = |a: Option<LabelRange>, b| a.zip(b).is_some_and(|(a, b)| a.overlaps(b));
        require(!overlap(mpls.srgb, mpls.srlb), "sr-mpls.srlb", "the SRLB overlaps the SRGB")?;
        let message = "binding labels must lie outside the SRGB";
        require(!overlap(mpls.srgb, mpls.binding_range), "sr-mpls.binding-range", message)?;
        for (index, hop) in mpls.first_hops.iter().enumerate() {
            let key = |key: &str| format!("sr-mpls.first-hop.{index}.{key}");
            let link_local = matches!(hop.via, IpAddr::V6(via) if via.is_unicast_link_local());
            let message = "a link-local neighbour needs an `interface`";
            require(!link_local || hop.interface.is_some(), key("via"), message)?;
        }
        for (index, entry) in mpls.nais.iter().enumerate() {
            let unique = mpls.nais[..index].iter().all(|earlier| earlier.nai != entry.nai);
            require(unique, format!("sr-mpls.nai.{index}.nai"), "this NAI already has a label")?;
        }
        let usable = self.srv6.binding_prefix.is_none_or(|prefix| prefix.prefix_len() < 128);
        require(usable, "srv6.binding-prefix", "give a prefix shorter than /128")
    }

    fn validate_steering(&self) -> Result<(), ConfigError> {
        let message = "protocols below 5 are the kernel's and `ip route`'s; pick an unused number";
        require(self.kernel.protocol > 4, "kernel.protocol", message)?;
        let message = "the metric must be from 1 to 4294967294";
        require((1..u32::MAX).contains(&self.kernel.metric), "kernel.metric", message)?;
        let rules = &self.steering.rules;
        let is_steered =
            rules.iter().any(|it| it.table.is_some_and(|it| it.get() == self.kernel.table()));
        let message = "give a table that nothing else uses: not 253 to 255, nor a steering rule's";
        require(
            !is_steered && !(253..=255).contains(&self.kernel.table()),
            "kernel.table",
            message,
        )?;
        for (index, rule) in rules.iter().enumerate() {
            let key = |key: &str| format!("steering.rule.{index}.{key}");
            let table = rule.table.map(|table| table.get());
            require(table != Some(255), key("table"), "table 255 is the kernel's local table")?;
            let message = "a firewall mark needs a `table` of its own, other than the main one";
            let has_table = table.is_some_and(|table| table != 254);
            require(rule.fwmark.is_none() || has_table, key("fwmark"), message)?;
            let clash =
                |other: &SteeringRule| other.fwmark == rule.fwmark && other.table != rule.table;
            let unique = rule.fwmark.is_none() || !rules[..index].iter().any(clash);
            require(unique, key("fwmark"), "this mark already leads to another table")?;
            let takes_all = |rule: &SteeringRule| rule.fwmark.is_some() && rule.prefixes.is_empty();
            let is_rival = |other: &SteeringRule| {
                takes_all(other)
                    && other.table == rule.table
                    && other.fwmark != rule.fwmark
                    && (other.color, other.endpoint) != (rule.color, rule.endpoint)
            };
            let message =
                "another mark leads all of this table into another policy; give each its own table";
            require(
                !takes_all(rule) || !rules[..index].iter().any(is_rival),
                key("table"),
                message,
            )?;
            if let Some(prefix) = rule.prefixes.iter().find(|prefix| prefix.trunc() != **prefix) {
                let message =
                    format!("{prefix} has host bits set; did you mean {}?", prefix.trunc());
                return Err(ConfigError::at(key("prefixes"), message));
            }
        }
        Ok(())
    }
}

pub(super) fn is_unicast(address: &IpAddr) -> bool {
    !address.is_unspecified() && !address.is_multicast()
}

fn validate_liveness(table: &str, keepalive: u8, dead: Option<u8>) -> Result<(), ConfigError> {
    let message = "no dead timer is longer than 255 seconds, so `keepalive` must be shorter";
    require(keepalive < u8::MAX || dead == Some(0), format!("{table}.keepalive"), message)?;
    let consistent = match dead {
        None | Some(0) => true,
        Some(dead) => keepalive != 0 && dead > keepalive,
    };
    let message =
        "`dead` must be longer than `keepalive` (four times is usual), and 0 if that is 0";
    require(consistent, format!("{table}.dead"), message)
}

impl Codepoints {
    /// The assigned values are those of IANA's registry on 2026-08-06.
    fn validate(&self) -> Result<(), ConfigError> {
        let Self { explicit_path_capability: x_bit, transit_eligible_capability: t_bit, .. } =
            *self;
        let message = "IANA has assigned capability bits 17 to 31; choose from 0 to 16";
        Self::validate_pair("capability", [x_bit, t_bit], |bit| bit <= 16, message)?;

        let flags = [self.explicit_path_flag, self.transit_eligible_flag];
        let message = "IANA has assigned extended flags 0 to 4; choose from 5 to 255";
        Self::validate_pair("flag", flags, |bit| (5..=255).contains(&bit), message)?;

        let errors = [self.explicit_path_error, self.transit_eligible_error];
        let free = |code: ErrorCode| code.kind == 10 && code.value > 45 || code.kind >= 252;
        let message = "choose 10/46 or above, or an experimental type from 252 to 255 (RFC 9756); \
                       the rest is IANA's";
        Self::validate_pair("error", errors, free, message)
    }

    fn validate_pair<T: Copy + PartialEq>(
        space: &str,
        [explicit, transit]: [T; 2],
        free: impl Fn(T) -> bool,
        message: &str,
    ) -> Result<(), ConfigError> {
        let transit_key = format!("codepoints.transit-eligible-{space}");
        require(free(explicit), format!("codepoints.explicit-path-{space}"), message)?;
        require(free(transit), &transit_key, message)?;
        require(explicit != transit, transit_key, "X and T cannot share a code point")
    }
}
