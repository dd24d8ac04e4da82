//! An LSP of the head end's own, from its configuration. It passes the same rules as a PCE's.

use std::net::IpAddr;

use bytes::BytesMut;

use super::{Candidate, Defined, Group, Spec, SpecFlags, record, rules};
use crate::config::{
    BindingSid, Config, Constraint, GmplsConfig, LayerConfig, LivenessConfig, LspConfig,
    TrafficSpec,
};
use crate::path::{Path, SegmentList};
use crate::wire::{
    Bandwidth, Binding, BindingDetail, BindingType, Body, CandidateId, GeneralizedBandwidth,
    GeneralizedEndPoints, Hop, HopKind, InterLayer, InterLayerFlags, LabelRequest, LabelSet,
    LabelSetAction, Layer, LayerFlags, Lock, Lspa, LspaFlags, Metric, MetricFlags, Name, Object,
    ObjectiveFunction, PlspId, ProtocolOrigin, Request, Route, SetupType, Sid, SwitchLayer, Tlv,
    UnnumberedEndpoint, Xro, XroFlags,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Definition {
    pub name: Name,
    pub spec: Spec,
    pub delegate: bool,
    pub fingerprint: u32,
    pub path_fingerprint: u32,
    pub author: Author,
    /// `None` if it sets nothing. Neither this nor `restoration` is in the fingerprint.
    pub liveness: Option<Box<LivenessConfig>>,
    pub restoration: bool,
}

/// Who has defined an LSP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Author {
    Configuration,
    /// The program that links the library. A new configuration leaves its LSPs alone.
    Host,
    /// A service route, by an `[[on-demand]]` template.
    Demand,
}

/// What is wrong with an `[[lsp]]`, and under which of its keys.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {message}")]
pub struct Fault {
    pub key: &'static str,
    pub message: String,
}

fn require(holds: bool, key: &'static str, message: &str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault { key, message: message.into() }) }
}

impl Definition {
    pub fn new(lsp: &LspConfig, config: &Config) -> Result<Self, Fault> {
        let name = Name::from(lsp.name.as_str());
        let limit = config.limits.name_length;
        let message = format!("an LSP needs a `name` of 1 to {limit} bytes");
        require((1..=limit).contains(&lsp.name.len()), "name", &message)?;
        require(lsp.endpoint.is_some(), "endpoint", "an LSP needs an `endpoint`")?;
        let message = "`transit-eligible` is said of a binding SID; add `binding-sid`";
        require(!lsp.transit_eligible || lsp.binding_sid.is_some(), "transit-eligible", message)?;
        let message = "`transit-eligible` contradicts `allow-transit = false` under [policy]";
        require(!lsp.transit_eligible || config.policy.allow_transit, "transit-eligible", message)?;
        let message = "a restoration path stands in for better candidate paths; add `color`";
        require(!lsp.restoration || lsp.color.is_some(), "restoration", message)?;
        let message = "a restoration path asks a PCE for its path; leave `path` out";
        require(!lsp.restoration || lsp.path.is_empty(), "restoration", message)?;
        lsp.liveness.check().map_err(|(key, message)| Fault { key, message: message.into() })?;

        let described = describe(lsp, ProtocolOrigin::CONFIGURATION)?;
        if let Some(BindingSid::Auto) = lsp.binding_sid {
            let has_range = match described.setup_type {
                SetupType::SRV6 => config.srv6.binding_prefix.is_some(),
                _ => config.sr_mpls.binding_range.is_some(),
            };
            require(
                has_range,
                "binding-sid",
                "`auto` needs sr-mpls.binding-range or srv6.binding-prefix",
            )?;
        }
        let message = record::message(PlspId::NONE, &name, &described);
        let mut bytes = BytesMut::new();
        let in_path = |message: String| Fault { key: "path", message };
        message.encode(&mut bytes).map_err(|error| in_path(error.to_string()))?;
        let request = Request { objects: message.objects };
        rules::binding::screen(&request)
            .map_err(|refusal| Fault { key: "binding-sid", message: refusal.reason })?;
        rules::reverse::check_hops(&described.path, described.setup_type)
            .map_err(|refusal| Fault { key: "reverse-path", message: refusal.reason })?;
        rules::association::check_described(&described, &request)
            .map_err(|refusal| Fault { key: "associations", message: refusal.reason })?;
        let spec = record::read_spec(&request).map_err(in_path)?;
        rules::segments::translate(&spec.path, config)
            .and_then(|_| rules::check(&spec, None, config))
            .map_err(|refusal| in_path(refusal.reason))?;

        let delegate = lsp.delegate.unwrap_or(spec.path.is_empty());
        bytes.extend([u8::from(delegate)]);
        let fingerprint = crc32fast::hash(&bytes);
        bytes.clear();
        let path_alone = record::path_message(PlspId::NONE, &name, &spec.path, spec.setup_type);
        path_alone.encode(&mut bytes).map_err(|error| in_path(error.to_string()))?;
        let (path_fingerprint, author) = (crc32fast::hash(&bytes), Author::Configuration);
        let liveness = (lsp.liveness != LivenessConfig::default()).then(|| Box::new(lsp.liveness));
        let restoration = lsp.restoration;
        Ok(Self {
            name,
            spec,
            delegate,
            fingerprint,
            path_fingerprint,
            author,
            liveness,
            restoration,
        })
    }

    /// Those of a configuration that has passed its checks, in its order.
    pub fn all(config: &Config) -> Vec<Self> {
        config.lsps.iter().filter_map(|lsp| Self::new(lsp, config).ok()).collect()
    }

    pub fn origin(&self) -> super::Origin {
        super::Origin::Local {
            fingerprint: self.fingerprint,
            path_fingerprint: self.path_fingerprint,
            wants_delegation: self.delegate,
            floor: self.spec.lock,
            defined: Defined::of(&self.spec),
            author: self.author,
        }
    }
}

/// The spec that the keys describe. Only keys that contradict each other are refused, so that the
/// lab PCE can also describe what a PCC must refuse.
pub fn describe(lsp: &LspConfig, origin: ProtocolOrigin) -> Result<Spec, Fault> {
    check_values(lsp)?;
    let mut spec = Spec::default();
    let usual = if lsp.gmpls.is_some() { SetupType::RSVP_TE } else { SetupType::SR_MPLS };
    spec.setup_type = lsp.setup_type.or(lsp.path.setup_type()).unwrap_or(usual);
    spec.source = lsp.source.unwrap_or(spec.source);
    spec.endpoint = lsp.endpoint.unwrap_or(spec.endpoint);
    spec.path = both_ways(lsp)?;
    spec.lock = lsp.lock.map(Lock::from);
    spec.explicit_null = lsp.explicit_null;
    let message = "SRv6 has no explicit null";
    require(
        lsp.explicit_null.is_none() || spec.setup_type != SetupType::SRV6,
        "explicit-null",
        message,
    )?;
    spec.flags.set(SpecFlags::STRICT, lsp.strict);
    spec.flags.set(
        SpecFlags::EXPLICIT,
        lsp.explicit.unwrap_or(origin == ProtocolOrigin::CONFIGURATION && !lsp.path.is_empty()),
    );
    spec.flags.set(SpecFlags::TRANSIT_ELIGIBLE, lsp.transit_eligible);
    spec.flags.set(SpecFlags::DROP_UPON_INVALID, lsp.drop_upon_invalid);
    spec.bindings.extend(lsp.binding_sid.map(|wanted| match wanted {
        BindingSid::Specified(sid) => sid.into(),
        BindingSid::Auto => {
            let kind = if spec.setup_type == SetupType::SRV6 {
                BindingType::SRV6
            } else {
                BindingType::LABEL
            };
            Binding { kind, remove: false, sid: None, detail: BindingDetail::None }
        }
    }));
    spec.candidate = lsp.color.map(|color| {
        let discriminator = lsp.discriminator.unwrap_or(crc32fast::hash(lsp.name.as_bytes()));
        Candidate {
            preference: lsp.preference.unwrap_or(Candidate::DEFAULT_PREFERENCE),
            policy_name: lsp.policy_name.as_deref().map(Name::from),
            ..Candidate::new(color, CandidateId::new(origin, spec.source, discriminator))
        }
    });
    if let Some(gmpls) = &lsp.gmpls {
        spec.flags |= SpecFlags::GMPLS;
        spec.flags.set(SpecFlags::BIDIRECTIONAL, gmpls.bidirectional);
        spec.granularity = gmpls.granularity.unwrap_or_default();
        spec.attributes.push(generalized_end_points(&spec, gmpls)?.into());
    }
    spec.attributes.extend(constraints(lsp));
    let groups = lsp.associations.iter().map(Group::new).collect::<Result<_, _>>();
    let groups = groups.map_err(|message| Fault { key: "associations", message })?;
    spec.rare.change(|rare| rare.groups = groups);
    Ok(spec)
}

/// The path, with `reverse-path` in the place of any reverse paths that it has.
fn both_ways(lsp: &LspConfig) -> Result<Path, Fault> {
    let (path, reverse, key) = (&lsp.path, &lsp.reverse_path, "reverse-path");
    if reverse.is_empty() {
        return Ok(path.clone());
    }
    require(!path.is_empty(), key, "`reverse-path` is the way back of a `path`; add one")?;
    let message = "give one reverse path for each segment list of `path`, or one for them all";
    require(reverse.len() == 1 || reverse.len() == path.len(), key, message)?;
    require(reverse.iter().all(|list| list.weight == 1), key, "a reverse path has no weight")?;
    let message = "a hop has fields that PCEP cannot carry";
    require(reverse.hops().all(Hop::is_encodable), key, message)?;
    let lists = path.iter().zip(reverse.iter().cycle()).map(|(list, reverse)| {
        SegmentList::new(list.hops.clone(), list.weight).with_reverse(reverse.hops.clone())
    });
    Ok(lists.collect())
}

fn check_values(lsp: &LspConfig) -> Result<(), Fault> {
    let of_policy = [
        ("preference", lsp.preference.is_some()),
        ("discriminator", lsp.discriminator.is_some()),
        ("policy-name", lsp.policy_name.is_some()),
    ];
    for (key, given) in of_policy {
        require(
            !given || lsp.color.is_some(),
            key,
            &format!("`{key}` belongs to an SR Policy; add `color`"),
        )?;
    }
    let mixed = lsp.source.zip(lsp.endpoint).is_some_and(|(a, b)| a.is_ipv4() != b.is_ipv4());
    let message = "`source` and `endpoint` must be of one family, unless the LSP has a `color`";
    require(!mixed || lsp.color.is_some(), "source", message)?;
    for (key, priority) in
        [("setup-priority", lsp.setup_priority), ("holding-priority", lsp.holding_priority)]
    {
        require(priority.is_none_or(|priority| priority <= 7), key, "a priority is from 0 to 7")?;
    }
    let is_amount = |value: f32| value.is_finite() && value >= 0.0;
    require(lsp.bandwidth.is_none_or(is_amount), "bandwidth", "the bandwidth must be 0 or more")?;
    let bounded = lsp.metrics.iter().all(|metric| metric.bound.is_none_or(is_amount));
    require(bounded, "metrics", "a bound must be 0 or more")?;
    let message = "explicit-null is ipv4, ipv6, both or never";
    require(
        lsp.explicit_null.is_none_or(|policy| policy.word().is_some()),
        "explicit-null",
        message,
    )?;
    let reverse = lsp.path.iter().flat_map(SegmentList::reverse_paths).flatten();
    let hops = lsp.path.hops().chain(reverse).chain(&lsp.include).chain(&lsp.exclude);
    require(
        hops.into_iter().all(Hop::is_encodable),
        "path",
        "a hop has fields that PCEP cannot carry",
    )?;
    let Some(gmpls) = &lsp.gmpls else { return Ok(()) };
    let message = "give `bandwidth` or `gmpls.bandwidth`, not both";
    require(gmpls.bandwidth.is_none() || lsp.bandwidth.is_none(), "bandwidth", message)?;
    let has_parameters = gmpls.bandwidth.as_ref().is_none_or(|spec| !spec.forward.0.is_empty());
    require(has_parameters, "gmpls.bandwidth", "`forward` needs the traffic parameters in hex")?;
    let message = "granularity is node, link or label";
    require(
        gmpls.granularity.is_none_or(|detail| detail.word().is_some()),
        "gmpls.granularity",
        message,
    )?;
    let six_bits =
        gmpls.protection.is_none_or(|p| p.lsp_flags | p.link_flags | p.segment_flags < 64);
    require(six_bits, "gmpls.protection", "each of the flag fields has six bits")
}

fn generalized_end_points(spec: &Spec, gmpls: &GmplsConfig) -> Result<Body, Fault> {
    let end = |address: IpAddr, interface: Option<u32>| match (address, interface) {
        (IpAddr::V4(router_id), Some(interface_id)) => {
            Ok(Tlv::UnnumberedEndpoint(UnnumberedEndpoint { router_id, interface_id }))
        }
        (IpAddr::V4(address), None) => Ok(Tlv::Ipv4Address(address)),
        (IpAddr::V6(address), None) => Ok(Tlv::Ipv6Address(address)),
        (IpAddr::V6(_), Some(_)) => Err(Fault {
            key: "gmpls",
            message: "an unnumbered endpoint needs an IPv4 router ID".into(),
        }),
    };
    let (encoding, switching, gpid) = (gmpls.encoding, gmpls.switching, gmpls.gpid);
    let mut tlvs = vec![
        end(spec.source, gmpls.source_interface)?,
        Tlv::LabelRequest(LabelRequest { encoding, switching, gpid }),
    ];
    if !gmpls.label_set.is_empty() {
        let (action, labels) = (LabelSetAction::INCLUDE_LIST, gmpls.label_set.clone());
        tlvs.push(Tlv::LabelSet(LabelSet {
            action,
            loose: false,
            old: false,
            upstream: false,
            label_type: 2,
            labels,
        }));
    }
    tlvs.push(end(spec.endpoint, gmpls.endpoint_interface)?);
    Ok(Body::GeneralizedEndPoints(GeneralizedEndPoints { endpoint_type: 0, tlvs }))
}

/// In the order of a report.
fn constraints(lsp: &LspConfig) -> Vec<Object> {
    let mut objects = Vec::new();
    let mut add = |kind, optional: bool, body: Option<Body>| {
        let mandatory = !optional && !lsp.optional.contains(&kind);
        objects.extend(body.map(|body| Object { mandatory, ignored: false, body }));
    };
    let gmpls = lsp.gmpls.as_ref();
    let objective =
        lsp.objective.map(|code| Body::Objective(ObjectiveFunction { code, tlvs: Vec::new() }));
    add(Constraint::Objective, false, objective);
    add(
        Constraint::Affinities,
        false,
        Some(lspa(lsp)).filter(|lspa| *lspa != Lspa::default()).map(Body::Lspa),
    );
    let plain =
        lsp.bandwidth.map(|bytes_per_second| Body::Bandwidth(Bandwidth { bytes_per_second }));
    let generalized = gmpls.and_then(|gmpls| gmpls.bandwidth.clone()).map(|spec| {
        let TrafficSpec { kind: spec_type, forward, reverse } = spec;
        Body::GeneralizedBandwidth(GeneralizedBandwidth {
            spec_type,
            forward,
            reverse,
            tlvs: Vec::new(),
        })
    });
    add(Constraint::Bandwidth, false, plain.or(generalized));
    for metric in &lsp.metrics {
        let flags = if metric.bound.is_some() { MetricFlags::BOUND } else { MetricFlags::empty() };
        let body =
            Body::Metric(Metric { flags, kind: metric.kind, value: metric.bound.unwrap_or(0.0) });
        add(Constraint::Metrics, metric.optional, Some(body));
    }
    add(
        Constraint::Include,
        false,
        constraint_hops(&lsp.include).map(|hops| Body::Iro(Route { hops })),
    );
    let xro =
        constraint_hops(&lsp.exclude).map(|hops| Body::Xro(Xro { flags: XroFlags::empty(), hops }));
    add(Constraint::Exclude, false, xro);
    if let Some(gmpls) = gmpls {
        let inter_layer = Body::InterLayer(InterLayer { flags: InterLayerFlags::INTER_LAYER });
        add(Constraint::Layers, false, gmpls.inter_layer.then_some(inter_layer));
        let layers =
            gmpls.layers.iter().map(|&LayerConfig { encoding, switching, exclude }| Layer {
                encoding,
                switching,
                flags: if exclude { LayerFlags::empty() } else { LayerFlags::INCLUDE },
            });
        let switch_layer = Body::SwitchLayer(SwitchLayer { layers: layers.collect() });
        add(Constraint::Layers, false, (!gmpls.layers.is_empty()).then_some(switch_layer));
    }
    objects
}

fn lspa(lsp: &LspConfig) -> Lspa {
    let (lowest, mut flags) = (Lspa::default(), LspaFlags::empty());
    flags.set(LspaFlags::LOCAL_PROTECTION, lsp.local_protection);
    flags.set(LspaFlags::ENFORCEMENT, lsp.enforce_protection);
    Lspa {
        exclude_any: lsp.exclude_any,
        include_any: lsp.include_any,
        include_all: lsp.include_all,
        setup_priority: lsp.setup_priority.unwrap_or(lowest.setup_priority),
        holding_priority: lsp.holding_priority.unwrap_or(lowest.holding_priority),
        flags,
        tlvs: lsp.gmpls.iter().filter_map(|gmpls| gmpls.protection).map(Tlv::Protection).collect(),
    }
}

/// In an IRO or XRO a label has a subobject of its own, and a bare IPv6 address is no SID.
fn constraint_hops(hops: &[Hop]) -> Option<Vec<Hop>> {
    let convert = |hop: &Hop| {
        let kind = match (&hop.kind, hop.sid()) {
            (HopKind::Label(label), _) => HopKind::LabelConstraint(label.clone()),
            (_, Some(Sid::Srv6(address))) => {
                HopKind::Prefix { prefix: IpAddr::from(address).into(), attribute: 0 }
            }
            (kind, _) => kind.clone(),
        };
        Hop { loose: hop.loose, kind }
    };
    (!hops.is_empty()).then(|| hops.iter().map(convert).collect())
}
