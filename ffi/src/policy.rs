//! Reading SR Policies.

use std::ffi::c_char;
use std::num::NonZeroU32;

use headend::{CandidateView, PlspId, PolicyKey, PolicyView, Target};

use crate::agent::{fetch, headend_agent};
use crate::input;
use crate::lsp::headend_lsp_state;
use crate::output::Arena;
use crate::status::{Result, headend_status, or_done};
use crate::value::{headend_address, headend_optional, headend_sid};

/// Identifies an SR Policy. It has no padding, so it can be compared and hashed as bytes.
#[repr(C)]
pub struct headend_policy_key {
    pub endpoint: headend_address,
    /// 0 for an LSP without a colour, which is a policy by itself.
    pub color: u32,
    /// That LSP, and otherwise 0.
    pub plsp_id: u32,
}

/// Traffic that is steered into a policy.
#[repr(C)]
pub struct headend_target {
    pub prefix: headend_address,
    pub prefix_length: u8,
    /// The routing table; 254 is the main one.
    pub table: u32,
    /// Unless it is 0, packets with this firewall mark are looked up in `table`.
    pub fwmark: u32,
}

/// One candidate path of a policy. Without a colour it has only the first four members.
#[repr(C)]
pub struct headend_candidate {
    pub name: *const c_char,
    pub plsp_id: u32,
    pub state: headend_lsp_state,
    /// May be NULL.
    pub reason: *const c_char,
    pub preference: headend_optional,
    /// 10 for PCEP, 20 for BGP and 30 for configuration (RFC 9256 2.3).
    pub protocol_origin: u8,
    pub originator: headend_address,
    pub discriminator: u32,
}

/// An SR Policy as it is now.
#[repr(C)]
pub struct headend_policy {
    pub size: usize,
    pub key: headend_policy_key,
    pub state: headend_lsp_state,
    pub name: *const c_char,
    /// The name of the active candidate path, or NULL.
    pub active: *const c_char,
    /// Why that one is active, or why none is.
    pub reason: *const c_char,
    pub drops_upon_invalid: bool,
    pub binding_sids: *const headend_sid,
    pub binding_sid_count: usize,
    /// Best first, and at most 256.
    pub candidates: *const headend_candidate,
    pub candidate_count: usize,
    /// What the policy asks the data plane to steer into it.
    pub steered: *const headend_target,
    pub steered_count: usize,
    /// What is not steered into it after all, and why.
    pub not_steered: *const *const c_char,
    pub not_steered_count: usize,
    /// The kernel's routes and rules for it, as `ip` would show them.
    pub kernel: *const *const c_char,
    pub kernel_count: usize,
    /// How often its traffic has changed candidates, since it has had probes or a command.
    pub switchovers: u64,
}

impl headend_policy_key {
    fn read(&self) -> Result<PolicyKey> {
        let endpoint = self.endpoint.required("endpoint")?;
        Ok(match NonZeroU32::new(self.color) {
            Some(color) => PolicyKey::colored(endpoint, color),
            None => PolicyKey::of_lsp(endpoint, PlspId(self.plsp_id)),
        })
    }
}

impl From<PolicyKey> for headend_policy_key {
    fn from(key: PolicyKey) -> Self {
        Self {
            endpoint: key.endpoint().into(),
            color: key.color().map_or(0, u32::from),
            plsp_id: key.plsp_id().unwrap_or_default().0,
        }
    }
}

impl headend_target {
    pub(crate) fn new(target: &Target) -> Self {
        Self {
            prefix: target.prefix.addr().into(),
            prefix_length: target.prefix.prefix_len(),
            table: target.table,
            fwmark: target.fwmark.map_or(0, u32::from),
        }
    }
}

impl headend_candidate {
    fn new(candidate: &CandidateView, arena: &Arena) -> Self {
        Self {
            name: arena.text(&candidate.name),
            plsp_id: candidate.plsp_id.0,
            state: candidate.state.into(),
            reason: arena.optional_text(candidate.reason.as_ref()),
            preference: candidate.preference.into(),
            protocol_origin: candidate.protocol_origin.unwrap_or_default().0,
            originator: candidate.originator.into(),
            discriminator: candidate.discriminator.unwrap_or(0),
        }
    }
}

impl headend_policy {
    fn new(policy: PolicyView, arena: &Arena) -> Self {
        Self {
            size: size_of::<Self>(),
            key: policy.key.into(),
            state: policy.state.into(),
            name: arena.text(policy.name),
            active: arena.optional_text(policy.active),
            reason: arena.text(policy.reason),
            drops_upon_invalid: policy.drop_upon_invalid,
            binding_sids: arena.array(&policy.binding_sids, headend_sid::new),
            binding_sid_count: policy.binding_sids.len(),
            candidates: arena.array(&policy.candidates, |one| headend_candidate::new(one, arena)),
            candidate_count: policy.candidates.len(),
            steered: arena.array(&policy.steered, headend_target::new),
            steered_count: policy.steered.len(),
            not_steered: arena.texts(&policy.not_steered),
            not_steered_count: policy.not_steered.len(),
            kernel: arena.texts(&policy.kernel),
            kernel_count: policy.kernel.len(),
            switchovers: policy.switchovers,
        }
    }
}

/// The policy that follows `after` in order of endpoint and colour, or HEADEND_DONE. A walk starts
/// at NULL, and may be spread over many turns. Free each with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_next_policy(
    agent: *mut headend_agent,
    after: *const headend_policy_key,
    policy: *mut *const headend_policy,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, policy, "policy", |pcc, arena| {
            let after = (!after.is_null()).then(|| input::one(after, "after")?.read());
            Ok(headend_policy::new(or_done(pcc.policies(after.transpose()?).next())?, arena))
        })
    }
}
