//! Shares of the flows as the kernel's weights.

use crate::dataplane::kernel::object::{Member, Nexthop, NexthopId};

/// A nexthop group's weights run from 1 to this.
const MAX_WEIGHT: u16 = 256;

/// A nexthop, with its part of a path's flows.
pub type Share = (NexthopId, f64);

/// The members of a policy's group. The `active` ones share all the buckets. The `standby` ones are
/// too light for one, until the kernel has deleted the others.
///
/// The kernel rounds the running sum of the weights to whole buckets. A bucket weighs at least 4
/// here, so a weight of 2 at either end is rounded away.
pub fn members(active: &[Share], standby: &[Share]) -> Vec<Member> {
    let active = &active[..active.len().min(Nexthop::BUCKETS.into())];
    let buckets = buckets(active);
    let scale = MAX_WEIGHT / buckets.iter().copied().max().unwrap_or(1);
    let active = active.iter().zip(buckets).map(|((id, _), buckets)| (*id, buckets * scale));

    let mut standby = standby.to_vec();
    standby.sort_by(|a, b| b.1.total_cmp(&a.1));
    standby.truncate(4);
    let most = if standby.len() == 2 { 2 } else { 1 };
    let shares = standby.iter().map(|(_, share)| *share).collect();
    let weights = whole_numbers(shares, |weights| weights.iter().all(|weight| *weight <= most));
    let standby: Vec<_> = standby.iter().map(|(id, _)| *id).zip(weights).collect();
    let (before, after) = standby.split_at(standby.len() / 2);
    before.iter().copied().chain(active).chain(after.iter().copied()).collect()
}

/// Each gets one bucket, and each further one goes to whichever is the shortest of its share.
fn buckets(shares: &[Share]) -> Vec<u16> {
    if let [_] = shares {
        return vec![Nexthop::BUCKETS];
    }
    let per_share = f64::from(Nexthop::BUCKETS) / shares.iter().map(|it| it.1).sum::<f64>();
    let mut buckets = vec![1; shares.len()];
    for _ in shares.len()..Nexthop::BUCKETS.into() {
        let lack = |index: &usize| shares[*index].1 * per_share - f64::from(buckets[*index]);
        let neediest = (0..shares.len()).max_by(|a, b| lack(a).total_cmp(&lack(b)));
        neediest.into_iter().for_each(|index| buckets[index] += 1);
    }
    buckets
}

/// The smallest weights that are exactly in proportion to the shares or, if those do not fit, the
/// nearest that do. None is zero.
pub fn whole_numbers(shares: Vec<f64>, fits: impl Fn(&[u16]) -> bool) -> Vec<u16> {
    let largest = shares.iter().copied().fold(0.0, f64::max);
    let mut best = (f64::INFINITY, vec![1; shares.len()]);
    for top in 1..=MAX_WEIGHT {
        let scaled = shares.iter().map(|share| share / largest * f64::from(top));
        let weights: Vec<_> = scaled.clone().map(|weight| (weight.round() as u16).max(1)).collect();
        if !fits(&weights) || best.0 < 1e-9 {
            break;
        }
        let error = scaled
            .zip(&weights)
            .map(|(exact, weight)| (exact - f64::from(*weight)).abs())
            .sum::<f64>()
            / f64::from(top);
        if error < best.0 {
            best = (error, weights);
        }
    }
    best.1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_are_exact_where_they_fit_and_never_zero() {
        let weights = |shares: &[f64]| whole_numbers(shares.into(), |_| true);
        assert_eq!(weights(&[300.0, 100.0]), [3, 1]);
        assert_eq!(weights(&[1.5, 1.5, 1.0]), [3, 3, 2]);
        assert_eq!(weights(&[4e9, 1.0]), [256, 1]);
    }

    /// As `nh_res_group_rebalance` in the kernel hands them out.
    fn kernels_buckets(members: &[Member]) -> Vec<(u32, u32)> {
        let total: u32 = members.iter().map(|(_, weight)| u32::from(*weight)).sum();
        let (mut sum, mut given) = (0, 0);
        let mut buckets = Vec::new();
        for (id, weight) in members {
            sum += u32::from(*weight);
            let bound = (u32::from(Nexthop::BUCKETS) * sum + total / 2) / total;
            buckets.push((id.0, bound - std::mem::replace(&mut given, bound)));
        }
        buckets.sort();
        buckets
    }

    #[test]
    fn active_members_get_their_shares_of_the_buckets_and_standby_ones_none() {
        let numbered = |first: u32, shares: &[f64]| -> Vec<Share> {
            (first..).map(NexthopId).zip(shares.iter().copied()).collect()
        };
        let cases: [(&[f64], &[u32]); 5] = [
            (&[1.0], &[60]),
            (&[3.0, 1.0], &[45, 15]),
            (&[1.0, 1.0, 1.0], &[20, 20, 20]),
            (&[95.0, 5.0], &[57, 3]),
            (&[4e9, 1.0], &[59, 1]),
        ];
        for (active, expected) in cases {
            for standby in [&[][..], &[1.0], &[9.0, 1.0], &[1.0; 3], &[1.0; 7]] {
                let members = members(&numbered(1, active), &numbered(100, standby));
                assert_eq!(members.len(), active.len() + standby.len().min(4));
                let buckets: Vec<_> = kernels_buckets(&members).iter().map(|it| it.1).collect();
                assert_eq!(&buckets[..active.len()], expected, "{members:?}");
            }
        }
    }

    #[test]
    fn weights_that_do_not_fit_are_approximated() {
        let within_eight = |weights: &[u16]| weights.iter().sum::<u16>() <= 8;
        assert_eq!(whole_numbers(vec![74.0, 26.0], within_eight), [3, 1]);
    }
}
