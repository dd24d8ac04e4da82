//! The host's own LSPs.

use std::ffi::c_char;
use std::num::NonZeroU32;

use headend::{
    BindingSid, Constraint, ExplicitNull, LockMode, LspConfig, MetricConfig, MetricType,
    MetricView, Objective, SetupType,
};

use self::{
    headend_constraint::{
        HEADEND_CONSTRAINT_AFFINITIES, HEADEND_CONSTRAINT_BANDWIDTH, HEADEND_CONSTRAINT_EXCLUDE,
        HEADEND_CONSTRAINT_INCLUDE, HEADEND_CONSTRAINT_LAYERS, HEADEND_CONSTRAINT_METRICS,
        HEADEND_CONSTRAINT_OBJECTIVE,
    },
    headend_lsp_flag::{
        HEADEND_LSP_AUTO_BINDING, HEADEND_LSP_DELEGATE, HEADEND_LSP_DROP_UPON_INVALID,
        HEADEND_LSP_ENFORCE_PROTECTION, HEADEND_LSP_EXPLICIT, HEADEND_LSP_LOCAL_PROTECTION,
        HEADEND_LSP_RESTORATION, HEADEND_LSP_STRICT, HEADEND_LSP_TRANSIT_ELIGIBLE,
    },
    headend_metric_flag::{HEADEND_METRIC_BOUND, HEADEND_METRIC_OPTIONAL},
};
use crate::agent::{call, headend_agent};
use crate::association::headend_association;
use crate::gmpls::headend_gmpls;
use crate::hop::{headend_hop, read_hops};
use crate::input::{self, Growable};
use crate::liveness::headend_liveness_config;
use crate::lsp::{
    headend_lock::{
        HEADEND_LOCK_FORCE, HEADEND_LOCK_NONE, HEADEND_LOCK_PERMANENT,
        HEADEND_LOCK_PERMANENT_AND_FORCE, HEADEND_LOCK_STICKY,
    },
    headend_setup_type::{
        HEADEND_SETUP_DEFAULT, HEADEND_SETUP_RSVP_TE, HEADEND_SETUP_SR_MPLS, HEADEND_SETUP_SRV6,
    },
};
use crate::path::headend_path;
use crate::status::{Result, headend_status, invalid};
use crate::value::{headend_address, headend_optional, headend_sid, narrow, nonzero};

#[repr(C)]
pub enum headend_lsp_flag {
    /// A PCE may change the LSP. One with neither this nor a path asks for a path by PCReq.
    HEADEND_LSP_DELEGATE = 1,
    /// The O flag: a path of adjacencies only.
    HEADEND_LSP_STRICT = 2,
    /// The X flag: the path was specified, and not computed.
    HEADEND_LSP_EXPLICIT = 4,
    /// The T flag: other paths may pass through its binding SID.
    HEADEND_LSP_TRANSIT_ELIGIBLE = 8,
    /// Its policy drops traffic while it has no valid path.
    HEADEND_LSP_DROP_UPON_INVALID = 16,
    HEADEND_LSP_LOCAL_PROTECTION = 32,
    /// Take the policy's binding SID, or a free one from the configured range.
    HEADEND_LSP_AUTO_BINDING = 64,
    /// The E flag: a PCE must keep to LOCAL_PROTECTION, set or clear (RFC 9488).
    HEADEND_LSP_ENFORCE_PROTECTION = 128,
    /// It asks for a path only once every better candidate of its policy has failed.
    HEADEND_LSP_RESTORATION = 256,
}

/// A constraint that a PCE may be allowed to ignore (RFC 9753).
#[repr(C)]
pub enum headend_constraint {
    HEADEND_CONSTRAINT_BANDWIDTH = 1,
    HEADEND_CONSTRAINT_METRICS = 2,
    HEADEND_CONSTRAINT_OBJECTIVE = 4,
    /// Affinities, priorities and protection.
    HEADEND_CONSTRAINT_AFFINITIES = 8,
    HEADEND_CONSTRAINT_INCLUDE = 16,
    HEADEND_CONSTRAINT_EXCLUDE = 32,
    HEADEND_CONSTRAINT_LAYERS = 64,
}

#[repr(C)]
pub enum headend_metric_flag {
    /// Stay within `value`. Without this the metric is minimised.
    HEADEND_METRIC_BOUND = 1,
    /// A PCE may ignore the metric.
    HEADEND_METRIC_OPTIONAL = 2,
}

#[repr(C)]
pub struct headend_metric {
    /// PCEP's metric type, such as 1 for IGP, 2 for TE, 3 for hops or 12 for delay.
    pub kind: u8,
    /// Any of headend_metric_flag.
    pub flags: u32,
    /// The bound. In an LSP that you read, a metric without one has the path's cost as a PCE gave it.
    pub value: f32,
}

/// An LSP of your own. Only `size`, `name` and `endpoint` are required.
#[repr(C)]
pub struct headend_lsp_config {
    pub size: usize,
    pub name: *const c_char,
    pub source: headend_address,
    pub endpoint: headend_address,
    /// A headend_setup_type.
    pub setup_type: u32,
    /// Any of headend_lsp_flag.
    pub flags: u32,
    /// Empty for a path that a PCE computes.
    pub path: headend_path,
    /// A headend_lock, which no PCE can lower.
    pub lock: u32,
    pub binding_sid: headend_sid,

    /// Not 0 makes the LSP a candidate path of the SR Policy with this colour and its endpoint.
    pub color: u32,
    /// 100 unless set.
    pub preference: headend_optional,
    /// Made from the name unless set.
    pub discriminator: headend_optional,
    /// Which packets get an explicit null: 1 IPv4, 2 IPv6, 3 both, 4 none; 0 leaves it open.
    pub explicit_null: u32,
    /// May be NULL.
    pub policy_name: *const c_char,

    /// Bytes a second.
    pub bandwidth: f32,
    /// An objective function's code (RFC 5541 4).
    pub objective: u32,
    pub metrics: *const headend_metric,
    pub metric_count: usize,
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    /// From 0, the highest, to 7, which it is unless set.
    pub setup_priority: headend_optional,
    pub holding_priority: headend_optional,
    /// Any of headend_constraint: those that a PCE may ignore.
    pub optional: u32,
    /// The IRO.
    pub include: *const headend_hop,
    pub include_count: usize,
    /// The XRO.
    pub exclude: *const headend_hop,
    pub exclude_count: usize,
    /// NULL unless it is a GMPLS LSP.
    pub gmpls: *const headend_gmpls,
    /// From the endpoint back to the head end: one list for each of `path`, one for them all, or none.
    pub reverse_path: headend_path,
    pub associations: *const headend_association,
    pub association_count: usize,
    /// Where it differs from the configuration's.
    pub liveness: headend_liveness_config,
}

// SAFETY: it starts with its size, holds only numbers and pointers, and has no padding at its end.
unsafe impl Growable for headend_lsp_config {}

impl headend_metric {
    pub(crate) fn new(metric: &MetricView) -> Self {
        let flags = write_flags!(
            HEADEND_METRIC_BOUND: metric.is_bound,
            HEADEND_METRIC_OPTIONAL: metric.optional,
        );
        Self { kind: metric.kind.0, flags, value: metric.value }
    }

    fn read(&self) -> Result<MetricConfig> {
        let [is_bound, optional] = read_flags!(
            self.flags,
            "metric.flags",
            [HEADEND_METRIC_BOUND, HEADEND_METRIC_OPTIONAL]
        );
        let mut metric = MetricConfig::default();
        metric.kind = MetricType(self.kind);
        metric.bound = is_bound.then_some(self.value);
        metric.optional = optional;
        Ok(metric)
    }
}

impl headend_lsp_config {
    unsafe fn read(&self) -> Result<LspConfig> {
        let mut lsp = LspConfig::default();
        self.read_identity(&mut lsp)?;
        self.read_flags(&mut lsp)?;
        self.read_constraints(&mut lsp)?;
        lsp.liveness = self.liveness.read()?;
        // SAFETY: the contract is passed on.
        unsafe {
            lsp.name = String::from_utf8(input::lsp_name(self.name)?.as_bytes().into())
                .map_err(|_| invalid("`name` is not UTF-8"))?;
            lsp.policy_name =
                input::optional_text(self.policy_name, "policy_name")?.map(Into::into);
            lsp.path = headend_path::read(&self.path, "path")?;
            lsp.reverse_path = headend_path::read(&self.reverse_path, "reverse_path")?;
            let groups = input::array(self.associations, self.association_count, "associations")?;
            lsp.associations =
                groups.iter().map(headend_association::read).collect::<Result<_>>()?;
            let metrics = input::array(self.metrics, self.metric_count, "metrics")?;
            lsp.metrics = metrics.iter().map(headend_metric::read).collect::<Result<_>>()?;
            lsp.include = read_hops(self.include, self.include_count, "include")?;
            lsp.exclude = read_hops(self.exclude, self.exclude_count, "exclude")?;
            if !self.gmpls.is_null() {
                lsp.gmpls = Some(headend_gmpls::read(self.gmpls)?);
            }
        }
        Ok(lsp)
    }

    fn read_identity(&self, lsp: &mut LspConfig) -> Result {
        lsp.source = self.source.optional("source")?;
        lsp.endpoint = self.endpoint.optional("endpoint")?;
        lsp.setup_type = match_enum!(self.setup_type, "setup_type", {
            HEADEND_SETUP_DEFAULT => None,
            HEADEND_SETUP_RSVP_TE => Some(SetupType::RSVP_TE),
            HEADEND_SETUP_SR_MPLS => Some(SetupType::SR_MPLS),
            HEADEND_SETUP_SRV6 => Some(SetupType::SRV6),
        });
        lsp.color = NonZeroU32::new(self.color);
        lsp.preference = self.preference.get();
        lsp.discriminator = self.discriminator.get();
        Ok(())
    }

    fn read_flags(&self, lsp: &mut LspConfig) -> Result {
        let [
            delegate,
            strict,
            explicit,
            transit,
            drop,
            protection,
            auto_binding,
            enforce,
            restores,
        ] = read_flags!(
            self.flags,
            "flags",
            [
                HEADEND_LSP_DELEGATE,
                HEADEND_LSP_STRICT,
                HEADEND_LSP_EXPLICIT,
                HEADEND_LSP_TRANSIT_ELIGIBLE,
                HEADEND_LSP_DROP_UPON_INVALID,
                HEADEND_LSP_LOCAL_PROTECTION,
                HEADEND_LSP_AUTO_BINDING,
                HEADEND_LSP_ENFORCE_PROTECTION,
                HEADEND_LSP_RESTORATION,
            ]
        );
        (lsp.delegate, lsp.strict, lsp.explicit) = (Some(delegate), strict, Some(explicit));
        (lsp.transit_eligible, lsp.drop_upon_invalid) = (transit, drop);
        (lsp.local_protection, lsp.enforce_protection) = (protection, enforce);
        lsp.restoration = restores;
        lsp.binding_sid = match (self.binding_sid.read()?, auto_binding) {
            (sid, false) => sid.map(BindingSid::Specified),
            (None, true) => Some(BindingSid::Auto),
            (Some(_), true) => return Err(invalid("give `binding_sid` or AUTO_BINDING, not both")),
        };
        lsp.lock = match_enum!(self.lock, "lock", {
            HEADEND_LOCK_NONE => None,
            HEADEND_LOCK_STICKY => Some(LockMode::Sticky),
            HEADEND_LOCK_PERMANENT => Some(LockMode::Permanent),
            HEADEND_LOCK_FORCE => Some(LockMode::Force),
            HEADEND_LOCK_PERMANENT_AND_FORCE => Some(LockMode::PermanentAndForce),
        });
        lsp.explicit_null = nonzero(narrow(self.explicit_null, "explicit_null")?).map(ExplicitNull);
        Ok(())
    }

    fn read_constraints(&self, lsp: &mut LspConfig) -> Result {
        let priority = |given: headend_optional, what| {
            given.get().map(|value| narrow(value, what)).transpose()
        };
        lsp.bandwidth = nonzero(self.bandwidth);
        lsp.objective = nonzero(narrow(self.objective, "objective")?).map(Objective);
        lsp.exclude_any = self.exclude_any;
        lsp.include_any = self.include_any;
        lsp.include_all = self.include_all;
        lsp.setup_priority = priority(self.setup_priority, "setup_priority")?;
        lsp.holding_priority = priority(self.holding_priority, "holding_priority")?;
        let constraints = [
            (HEADEND_CONSTRAINT_BANDWIDTH as u32, Constraint::Bandwidth),
            (HEADEND_CONSTRAINT_METRICS as u32, Constraint::Metrics),
            (HEADEND_CONSTRAINT_OBJECTIVE as u32, Constraint::Objective),
            (HEADEND_CONSTRAINT_AFFINITIES as u32, Constraint::Affinities),
            (HEADEND_CONSTRAINT_INCLUDE as u32, Constraint::Include),
            (HEADEND_CONSTRAINT_EXCLUDE as u32, Constraint::Exclude),
            (HEADEND_CONSTRAINT_LAYERS as u32, Constraint::Layers),
        ];
        let chosen = input::flags(self.optional, "optional", constraints.map(|(flag, _)| flag))?;
        let pairs = constraints.into_iter().zip(chosen);
        lsp.optional = pairs.filter_map(|((_, kind), is_set)| is_set.then_some(kind)).collect();
        Ok(())
    }
}

/// Adds an LSP of your own, or changes the one with its name. It takes effect in headend_process().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_set_lsp(
    agent: *mut headend_agent,
    lsp: *const headend_lsp_config,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.set_lsp(&input::growable(lsp, "lsp")?.read()?)?)) }
}

/// Removes an LSP that headend_set_lsp() made, locked or not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_remove_lsp(
    agent: *mut headend_agent,
    name: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { call(agent, |pcc| Ok(pcc.remove_lsp(&input::lsp_name(name)?)?)) }
}
