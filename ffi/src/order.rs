//! The host's part in forwarding: orders for its own data plane, or first hops for the kernel's.

use std::ffi::{CStr, c_char};
use std::{ptr, result};

use headend::{
    Action, Error, FirstHop, Install, Label, Order, Outcome, Pcc, PlspId, Sid, Steering, Ticket,
};

use self::{
    headend_action::{HEADEND_ACTION_DROP, HEADEND_ACTION_FORWARD, HEADEND_ACTION_WITHDRAW},
    headend_order_kind::{
        HEADEND_ORDER_INSTALL, HEADEND_ORDER_REMOVE, HEADEND_ORDER_STEER, HEADEND_ORDER_SWEEP,
    },
    headend_outcome::{HEADEND_OUTCOME_DONE, HEADEND_OUTCOME_DOWN, HEADEND_OUTCOME_REFUSED},
};
use crate::agent::{call, fetch, headend_agent};
use crate::gmpls::headend_gmpls;
use crate::input;
use crate::liveness::headend_probing;
use crate::lsp::headend_setup_type;
use crate::output::Arena;
use crate::path::headend_path;
use crate::policy::{headend_policy_key, headend_target};
use crate::status::{HEADEND_ERROR_INTERNAL, Result, headend_status, invalid, or_done};
use crate::value::{headend_address, headend_optional, headend_sid, label};

/// Complete an order of a kind that you do not know with HEADEND_OUTCOME_REFUSED.
#[repr(C)]
pub enum headend_order_kind {
    /// Set up a path, or replace the LSP's present one, make-before-break.
    HEADEND_ORDER_INSTALL = 1,
    /// Take the LSP's path away, if you hold one. Nothing is steered into it any more.
    HEADEND_ORDER_REMOVE = 2,
    /// Replace everything that a policy steers.
    HEADEND_ORDER_STEER = 3,
    /// Start-up is over: what an earlier run left, and this one has not asked for, is stale.
    HEADEND_ORDER_SWEEP = 4,
}

/// An LSP's path, and what else a data plane may need to know of it.
#[repr(C)]
pub struct headend_install {
    pub size: usize,
    pub name: *const c_char,
    pub setup_type: headend_setup_type,
    /// None when the choice is yours.
    pub source: headend_address,
    pub endpoint: headend_address,
    /// 0 for none.
    pub color: u32,
    /// Never empty. Every segment has its label or SRv6 SID.
    pub path: headend_path,
    /// Bytes a second.
    pub bandwidth: f32,
    /// Which packets get an explicit null: 1 IPv4, 2 IPv6, 3 both, 4 none; 0 leaves it to you.
    pub explicit_null: u32,
    /// A later HEADEND_ORDER_STEER installs them. Refuse now if one is taken.
    pub binding_sids: *const headend_sid,
    pub binding_sid_count: usize,
    /// NULL unless it is a GMPLS LSP.
    pub gmpls: *const headend_gmpls,
    /// From 0, the highest, to 7.
    pub setup_priority: u8,
    pub holding_priority: u8,
    pub wants_local_protection: bool,
    /// The affinities, for a data plane that signals or expands loose hops.
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    /// Whether the F flag is in force. A host that finds the first hop itself should then keep the
    /// link that it first found, and report the path down rather than take another.
    pub is_locked: bool,
    /// For each list of `path`, the ways from the endpoint back to the head end. NULL if no list
    /// has one. A segment of these may lack its SID.
    pub reverse_paths: *const headend_path,
    /// The E flag: `wants_local_protection`, set or clear, is a demand.
    pub enforces_protection: bool,
    /// How the path is to be probed, or NULL. It then gets traffic only after
    /// headend_report_liveness() has said that it works.
    pub probing: *const headend_probing,
    /// The LSP's present path works. Keep the traffic on that until the probes of this one return,
    /// or its own are lost, and only then report.
    pub awaits_probes: bool,
}

/// What a policy does with its traffic.
#[repr(C)]
pub enum headend_action {
    /// It takes none: it is gone, or has no valid path.
    HEADEND_ACTION_WITHDRAW = 0,
    /// Into the path of the order's `plsp_id`.
    HEADEND_ACTION_FORWARD = 1,
    HEADEND_ACTION_DROP = 2,
}

/// What enters a policy, and where it goes.
#[repr(C)]
pub struct headend_steering {
    pub size: usize,
    pub policy: headend_policy_key,
    pub action: headend_action,
    /// If the path fails, packets must be dropped and not routed some other way.
    pub drops_upon_invalid: bool,
    pub targets: *const headend_target,
    pub target_count: usize,
    pub binding_sids: *const headend_sid,
    pub binding_sid_count: usize,
}

/// One thing for your data plane to do. At most one is open for each LSP, and one for each policy.
#[repr(C)]
pub struct headend_order {
    pub size: usize,
    /// For headend_complete(). Never 0, and never reused by this agent.
    pub ticket: u64,
    pub kind: headend_order_kind,
    /// The LSP to install, to remove or to steer into. Otherwise 0.
    pub plsp_id: u32,
    /// NULL unless the kind is HEADEND_ORDER_INSTALL.
    pub install: *const headend_install,
    /// NULL unless the kind is HEADEND_ORDER_STEER.
    pub steering: *const headend_steering,
}

/// How an order ended.
#[repr(C)]
pub enum headend_outcome {
    HEADEND_OUTCOME_DONE = 0,
    /// You keep the path, and it cannot forward for now. The PCE gets a report with state down.
    HEADEND_OUTCOME_DOWN = 1,
    /// You changed nothing. A PCE that asked gets an error, and its LSP stays as it was. If none
    /// did, the LSP goes down.
    HEADEND_OUTCOME_REFUSED = 2,
}

/// A neighbour for packets with a certain first segment.
#[repr(C)]
pub struct headend_first_hop {
    pub via: headend_address,
    /// The label that it expects in place of the segment's own. 3 pops it.
    pub out_label: headend_optional,
    /// May be NULL if the neighbour is on a connected subnet, and not link-local.
    pub interface: *const c_char,
}

impl headend_install {
    fn new(install: &Install, arena: &Arena) -> Self {
        let gmpls = install.gmpls.as_ref().map(|gmpls| headend_gmpls::new(gmpls, arena));
        Self {
            size: size_of::<Self>(),
            name: arena.text(&install.name),
            setup_type: install.setup_type.into(),
            source: Some(install.source).filter(|source| !source.is_unspecified()).into(),
            endpoint: install.endpoint.into(),
            color: install.color.map_or(0, u32::from),
            path: headend_path::new(&install.path, arena),
            bandwidth: install.bandwidth.unwrap_or(0.0),
            explicit_null: install.explicit_null.unwrap_or_default().0.into(),
            binding_sids: arena.array(&install.bindings, headend_sid::new),
            binding_sid_count: install.bindings.len(),
            gmpls: arena.optional(gmpls),
            setup_priority: install.setup_priority,
            holding_priority: install.holding_priority,
            wants_local_protection: install.local_protection,
            exclude_any: install.exclude_any,
            include_any: install.include_any,
            include_all: install.include_all,
            is_locked: install.locked,
            reverse_paths: headend_path::reverses(&install.path, arena),
            enforces_protection: install.enforce_protection,
            probing: arena.optional(install.liveness.map(headend_probing::new)),
            awaits_probes: install.awaits_probes,
        }
    }
}

impl headend_steering {
    fn new(steering: &Steering, arena: &Arena) -> Self {
        Self {
            size: size_of::<Self>(),
            policy: steering.policy.into(),
            action: match steering.action {
                Action::Withdraw => HEADEND_ACTION_WITHDRAW,
                Action::Forward(_) => HEADEND_ACTION_FORWARD,
                Action::Drop => HEADEND_ACTION_DROP,
            },
            drops_upon_invalid: steering.drop_upon_invalid,
            targets: arena.array(&steering.targets, headend_target::new),
            target_count: steering.targets.len(),
            binding_sids: arena.array(&steering.bindings, headend_sid::new),
            binding_sid_count: steering.bindings.len(),
        }
    }
}

impl headend_order {
    fn new(Ticket(ticket): Ticket, order: &Order, arena: &Arena) -> Result<Self> {
        let of_kind = |kind, PlspId(plsp_id)| Self {
            size: size_of::<Self>(),
            ticket,
            kind,
            plsp_id,
            install: ptr::null(),
            steering: ptr::null(),
        };
        Ok(match order {
            Order::Install(install) => Self {
                install: arena.one(headend_install::new(install, arena)),
                ..of_kind(HEADEND_ORDER_INSTALL, install.plsp_id)
            },
            Order::Remove(id) => of_kind(HEADEND_ORDER_REMOVE, *id),
            Order::Steer(steering) => {
                let id = if let Action::Forward(id) = steering.action { id } else { PlspId::NONE };
                Self {
                    steering: arena.one(headend_steering::new(steering, arena)),
                    ..of_kind(HEADEND_ORDER_STEER, id)
                }
            }
            Order::Sweep => of_kind(HEADEND_ORDER_SWEEP, PlspId::NONE),
            _ => return Err(HEADEND_ERROR_INTERNAL.because(format!("no C form for {order:?}"))),
        })
    }
}

impl headend_first_hop {
    unsafe fn read(&self, first: Label) -> Result<FirstHop> {
        let mut hop = FirstHop::new(first, self.via.required("via")?);
        hop.out_label = self.out_label.get().map(label).transpose()?;
        // SAFETY: the contract is passed on.
        let interface = unsafe { input::optional_text(self.interface, "interface") }?;
        hop.interface = interface.map(String::from);
        Ok(hop)
    }
}

/// A failure is not turned away for the encoding of its reason, which may be strerror()'s.
pub(crate) unsafe fn reason_in_words(reason: *const c_char) -> Result<String> {
    input::check_pointer(reason, "reason")?;
    // SAFETY: it is not NULL, so by the contract it points to a C string.
    Ok(unsafe { CStr::from_ptr(reason) }.to_string_lossy().into())
}

/// With your own data plane: takes the next order, or returns HEADEND_DONE. The lock has already
/// been enforced. Free the order with headend_free(), before or after you complete it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_next_order(
    agent: *mut headend_agent,
    order: *mut *const headend_order,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, order, "order", |pcc, arena| {
            let (ticket, order) = or_done(pcc.poll_order())?;
            headend_order::new(ticket, &order, arena)
        })
    }
}

/// Answers an order with a headend_outcome, at once or later, in any sequence. `reason` is read
/// unless the outcome is HEADEND_OUTCOME_DONE. After `timers.dataplane` an order counts as refused,
/// and this returns HEADEND_ERROR_NOT_FOUND: then undo what you did for it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_complete(
    agent: *mut headend_agent,
    ticket: u64,
    outcome: u32,
    reason: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            let outcome = match_enum!(outcome, "outcome", {
                HEADEND_OUTCOME_DONE => Outcome::Done,
                HEADEND_OUTCOME_DOWN => Outcome::Down(reason_in_words(reason)?),
                HEADEND_OUTCOME_REFUSED => Outcome::Refused(reason_in_words(reason)?),
            });
            Ok(pcc.complete(Ticket(ticket), outcome)?)
        })
    }
}

/// With your own data plane: the path that you last completed for this LSP has gone down for
/// `reason`, or has come up if that is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_report_state(
    agent: *mut headend_agent,
    plsp_id: u32,
    reason: *const c_char,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe { report(agent, plsp_id, reason, Pcc::report_state) }
}

/// Passes on news of a path, which is good if `reason` is NULL.
pub(crate) unsafe fn report(
    agent: *mut headend_agent,
    plsp_id: u32,
    reason: *const c_char,
    tell: impl FnOnce(&mut Pcc, PlspId, result::Result<(), &str>) -> result::Result<(), Error>,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            let reason = (!reason.is_null()).then(|| reason_in_words(reason)).transpose()?;
            Ok(tell(pcc, PlspId(plsp_id), reason.as_deref().map_or(Ok(()), Err))?)
        })
    }
}

/// With your own data plane: the route that the path you last completed for this LSP really takes,
/// for the RRO. Right after headend_complete(), it goes into the same report.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_report_route(
    agent: *mut headend_agent,
    plsp_id: u32,
    route: *const headend_path,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            Ok(pcc.report_route(PlspId(plsp_id), headend_path::read(route, "route")?)?)
        })
    }
}

/// With the kernel's data plane: where packets go whose first segment is `sid`. This comes before
/// the configuration and the kernel's routes. Several hops share the flows, and none withdraws it.
/// `sid` must be a label: Linux routes the outer packets of SRv6 by itself.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_set_first_hops(
    agent: *mut headend_agent,
    sid: *const headend_sid,
    hops: *const headend_first_hop,
    hop_count: usize,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            let Some(Sid::Mpls(first)) = input::one(sid, "sid")?.read()? else {
                return Err(invalid("`sid` must be a label"));
            };
            let hops = input::array(hops, hop_count, "hops")?.iter().map(|hop| hop.read(first));
            Ok(pcc.set_first_hops(first, hops.collect::<Result<_>>()?)?)
        })
    }
}
