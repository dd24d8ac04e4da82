//! Hands out binding SIDs from the configured ranges.

use std::net::Ipv6Addr;

use crate::config::Config;
use crate::wire::Sid;

/// It goes round its range, so that a SID just given up is the last to be given out again.
#[derive(Clone, Copy, Default)]
pub struct Allocator {
    next_label: u32,
    next_srv6: u32,
}

impl Allocator {
    pub fn allocate(
        &mut self,
        label: bool,
        config: &Config,
        is_free: impl Fn(Sid) -> bool,
    ) -> Option<Sid> {
        if label {
            let range = config.sr_mpls.binding_range?;
            let size = range.last.value() - range.first.value() + 1;
            next_free(&mut self.next_label, size, |index| range.nth(index).map(Sid::Mpls), is_free)
        } else {
            // The prefix's own address is left out: it is often the locator's End SID.
            let prefix = config.srv6.binding_prefix?;
            let size = prefix.hostmask().to_bits().min(1 << 24) as u32;
            let nth = |index| {
                Some(Sid::Srv6(Ipv6Addr::from(prefix.network().to_bits() + 1 + u128::from(index))))
            };
            next_free(&mut self.next_srv6, size, nth, is_free)
        }
    }
}

fn next_free(
    next: &mut u32,
    size: u32,
    nth: impl Fn(u32) -> Option<Sid>,
    is_free: impl Fn(Sid) -> bool,
) -> Option<Sid> {
    (0..size).find_map(|_| {
        let index = *next % size;
        *next = index + 1;
        nth(index).filter(|sid| is_free(*sid))
    })
}
