//! Service routes: the host's own BGP's, which enter policies by their colours.

use std::ffi::c_char;
use std::num::NonZeroU32;

use headend::{Color, ColorOnly, IpNet, RouteView, ServiceRoute, Target};

use self::headend_color_only::{
    HEADEND_COLOR_ONLY_ANY_ENDPOINT, HEADEND_COLOR_ONLY_NO, HEADEND_COLOR_ONLY_NULL_ENDPOINT,
};
use crate::agent::{call, fetch, headend_agent};
use crate::input::{self, Growable};
use crate::output::Arena;
use crate::policy::headend_policy_key;
use crate::status::{HEADEND_ERROR_NOT_FOUND, Result, headend_status, invalid};
use crate::value::headend_address;

/// Which endpoints a colour's policy may have, beside the route's next hop (RFC 9256 8.8.1).
#[repr(C)]
pub enum headend_color_only {
    HEADEND_COLOR_ONLY_NO = 0,
    /// 0.0.0.0 or ::.
    HEADEND_COLOR_ONLY_NULL_ENDPOINT = 1,
    /// Those, or else any.
    HEADEND_COLOR_ONLY_ANY_ENDPOINT = 2,
}

/// One Color extended community.
#[repr(C)]
pub struct headend_color {
    /// Not 0.
    pub value: u32,
    /// A headend_color_only.
    pub color_only: u32,
}

/// A route with the colours that it carries. Its table and prefix identify it.
#[repr(C)]
pub struct headend_service_route {
    pub size: usize,
    /// The routing table; 0 is the main one.
    pub table: u32,
    pub prefix: headend_address,
    pub prefix_length: u32,
    pub next_hop: headend_address,
    /// In any order. A route without one is left to the routing table.
    pub colors: *const headend_color,
    pub color_count: usize,
}

// SAFETY: it starts with its size, holds only integers and nullable pointers, and ends with one.
unsafe impl Growable for headend_service_route {}

/// What has become of a service route.
#[repr(C)]
pub struct headend_route_state {
    pub size: usize,
    /// The policy that it enters, or NULL.
    pub policy: *const headend_policy_key,
    /// Whether it has not been set since headend_hold_service_routes().
    pub is_stale: bool,
    /// Each policy that it could enter, best first, until one that it does.
    pub reasons: *const *const c_char,
    pub reason_count: usize,
}

impl headend_color {
    fn read(&self) -> Result<Color> {
        let value = NonZeroU32::new(self.value).ok_or_else(|| invalid("a colour cannot be 0"))?;
        let color_only = match_enum!(self.color_only, "color_only", {
            HEADEND_COLOR_ONLY_NO => ColorOnly::No,
            HEADEND_COLOR_ONLY_NULL_ENDPOINT => ColorOnly::NullEndpoint,
            HEADEND_COLOR_ONLY_ANY_ENDPOINT => ColorOnly::AnyEndpoint,
        });
        Ok(Color { value, color_only })
    }
}

impl headend_service_route {
    fn place(&self) -> Result<(u32, IpNet)> {
        let (address, length) = (self.prefix.required("prefix")?, self.prefix_length);
        let prefix = u8::try_from(length).ok().and_then(|it| IpNet::new(address, it).ok());
        let table = if self.table == 0 { Target::MAIN_TABLE } else { self.table };
        Ok((table, prefix.ok_or_else(|| invalid(format!("`prefix_length` cannot be {length}")))?))
    }

    unsafe fn read(&self) -> Result<ServiceRoute> {
        // SAFETY: the contract is passed on.
        let colors = unsafe { input::array(self.colors, self.color_count, "colors")? };
        let colors: Vec<_> = colors.iter().map(headend_color::read).collect::<Result<_>>()?;
        let (table, prefix) = self.place()?;
        let mut route = ServiceRoute::new(prefix, self.next_hop.required("next_hop")?, colors);
        route.table = table;
        Ok(route)
    }
}

impl headend_route_state {
    fn new(route: &RouteView, arena: &Arena) -> Self {
        Self {
            size: size_of::<Self>(),
            policy: arena.optional(route.policy.map(Into::into)),
            is_stale: route.stale,
            reasons: arena.texts(&route.reasons),
            reason_count: route.reasons.len(),
        }
    }
}

/// Adds a service route, or replaces the one with its table and prefix. It enters the valid policy
/// of its highest colour to its next hop, and else is left to the routing table. A host's data
/// plane gets it among the targets of that policy's steering. HEADEND_ERROR_REFUSED past
/// `limits.service-routes`, or for a route that could not be forwarded.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_set_service_route(
    agent: *mut headend_agent,
    route: *const headend_service_route,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| Ok(pcc.set_service_route(&input::growable(route, "route")?.read()?)?))
    }
}

/// Removes the service route with this one's table and prefix, if there is one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_remove_service_route(
    agent: *mut headend_agent,
    route: *const headend_service_route,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            let (table, prefix) = input::growable(route, "route")?.place()?;
            pcc.remove_service_route(table, prefix);
            Ok(())
        })
    }
}

/// Makes every service route stale, as when their source is lost. One that is not set again stays
/// in force until headend_sweep_service_routes(), or for `timers.stale-routes`. What an earlier run
/// left is stale from the start.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_hold_service_routes(agent: *mut headend_agent) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            pcc.hold_service_routes();
            Ok(())
        })
    }
}

/// Removes the stale service routes: their source has given all that it has.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_sweep_service_routes(agent: *mut headend_agent) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        call(agent, |pcc| {
            pcc.sweep_service_routes();
            Ok(())
        })
    }
}

/// What has become of the service route with this one's table and prefix, or
/// HEADEND_ERROR_NOT_FOUND. Free it with headend_free().
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headend_get_service_route(
    agent: *mut headend_agent,
    route: *const headend_service_route,
    state: *mut *const headend_route_state,
) -> headend_status {
    // SAFETY: the contract is passed on.
    unsafe {
        fetch(agent, state, "state", |pcc, arena| {
            let (table, prefix) = input::growable(route, "route")?.place()?;
            let unknown =
                || HEADEND_ERROR_NOT_FOUND.because(format!("{prefix} is no service route"));
            Ok(headend_route_state::new(
                &pcc.service_route(table, prefix).ok_or_else(unknown)?,
                arena,
            ))
        })
    }
}
