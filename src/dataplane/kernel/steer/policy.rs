//! One policy's groups, routes and rules.

use std::net::IpAddr;
use std::sync::Arc;

use thin_vec::ThinVec;

use super::bindings::Bindings;
use super::groups::{Entering, Lineup};
use super::targets::{self, Form};
use super::walk::{Verdict, Walk};
use crate::dataplane::kernel::object::{Family, Route, RouteKey, Rule, Table};
use crate::dataplane::kernel::own::{Badge, Course, Objects, Owner, Routes};
use crate::dataplane::kernel::path::{Paths, Traffic};
use crate::dataplane::kernel::router::Router;
use crate::dataplane::kernel::underlay::{Answer, Underlay};
use crate::lsp::PolicyKey;
use crate::policy::{Action, Steering, Target};

/// What the next steering has to do beyond what its order changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Attention {
    #[default]
    None,
    /// Look at every route again.
    Review,
    /// And look for others' routes that win over them.
    Inspect,
    /// And count on none of them being there.
    Audit,
}

#[derive(Default)]
pub struct Policy {
    targets: Arc<[Target]>,
    form: Form,
    /// The rules for its firewall marks.
    marks: ThinVec<Rule>,
    bindings: Option<Box<Bindings>>,
    attention: Attention,
    is_carrying: bool,
    /// Whether service routes enter it.
    is_served: bool,
    /// The last verdict on its targets, if that had a fault.
    trouble: Option<Box<Verdict>>,
}

/// The preferred source of the route to an endpoint. The last one stays while there is no route, so
/// that a link's failure rewrites none of ours.
pub fn source(answer: &Answer, last: Option<IpAddr>, underlay: &Underlay) -> Option<IpAddr> {
    match answer {
        Answer::Foreign(route) => route.source.filter(|_| !route.is_local),
        _ => last.filter(|last| underlay.links().has_address(*last)),
    }
}

impl Policy {
    pub fn is_empty(&self) -> bool {
        self.targets.is_empty() && self.bindings.is_none() && !self.is_served
    }

    pub fn source(&self) -> Option<IpAddr> {
        self.form.source
    }

    pub fn is_in_main_table(&self) -> bool {
        self.is_served || self.targets.iter().any(|target| Table(target.table) == Table::MAIN)
    }

    /// Whether it has a route that stands among others'.
    pub fn may_have_rivals(&self) -> bool {
        !self.targets.iter().copied().all(targets::is_endpoint)
    }

    pub fn attend(&mut self, attention: Attention) {
        self.attention = self.attention.max(attention);
    }

    pub fn keys(&self, routes: &Routes) -> impl Iterator<Item = RouteKey> {
        let bindings = self.bindings.iter().flat_map(|bindings| bindings.keys(routes));
        self.targets.iter().flat_map(|target| targets::keys(*target, routes)).chain(bindings)
    }

    pub fn marks(&self) -> &[Rule] {
        &self.marks
    }

    /// Changes its groups and binding SIDs at once. Returns the walk that is to change its other
    /// routes, if they have to change.
    pub fn steer(
        &mut self,
        mut steering: Steering,
        rule_priority: u32,
        paths: &Paths,
        router: &mut Router,
    ) -> Option<Walk> {
        let attention = std::mem::take(&mut self.attention);
        let is_audit = attention == Attention::Audit;
        let lineup = Lineup::of(&steering, paths, router);
        if self.bindings.is_some() || !steering.bindings.is_empty() {
            let bindings = self.bindings.get_or_insert_default();
            let (sids, owner) =
                (std::mem::take(&mut steering.bindings), Owner::Policy(steering.policy));
            bindings.want(sids, lineup.as_ref(), (owner, is_audit), router);
            self.bindings.take_if(|bindings| bindings.is_empty());
        }
        if lineup.is_none() && !steering.drop_upon_invalid {
            steering.targets.clear();
        }
        let (key, takes_traffic) = (steering.policy, steering.action != Action::Withdraw);
        let has_lane = |family| router.objects.routes().services.lane(key, family).is_some();
        let served = Family::BOTH.map(|family| takes_traffic && has_lane(family));
        let was_served = std::mem::replace(&mut self.is_served, served.contains(&true));
        let mut form = Form { drops: steering.drop_upon_invalid && takes_traffic, ..self.form };
        // SRv6's groups share members. IPv6 must have left one before the other group is replaced.
        for family in [Family::Ipv6, Family::Ipv4] {
            let group = &mut form.groups[family as usize];
            let first = steering.targets.iter().find(|target| targets::family(**target) == family);
            let entry = first.map(|first| targets::keys(*first, router.objects.routes())[0]);
            let badge = Badge::of(key, family);
            let entering = Entering { entry, is_served: served[family as usize], badge };
            let needed = lineup.as_ref().filter(|_| entry.is_some() || entering.is_served);
            let new =
                needed.and_then(|it| it.regroup(*group, Traffic::Ip(family), entering, router));
            if let (Some(old), None) = (std::mem::replace(group, new), new) {
                router.objects.release_group(old);
            }
        }
        let is_same = *self.targets == *steering.targets;
        if is_same && (form, self.is_served, attention) == (self.form, was_served, Attention::None)
        {
            self.direct_services(key, is_audit, &mut router.objects);
            return None;
        }
        let former = self.targets.clone();
        if !is_same {
            self.targets = steering.targets.into();
            self.follow_marks(rule_priority, &mut router.objects);
        }
        let endpoint = Some(steering.policy.endpoint());
        let endpoint = endpoint.filter(|it| !it.is_unspecified() && self.is_in_main_table());
        let answer = endpoint.map(|endpoint| router.underlay.look_up(endpoint, Table::MAIN));
        let last = form.source.or_else(|| self.source_left(router.objects.routes()));
        form.source = answer.as_ref().and_then(|it| source(it, last, &router.underlay));
        self.form = form;
        self.direct_services(key, is_audit, &mut router.objects);
        Some(Walk::new(steering.policy, form, [former, self.targets.clone()], answer, attention))
    }

    fn direct_services(&self, key: PolicyKey, is_audit: bool, objects: &mut Objects) {
        let Form { groups, drops, source } = self.form;
        for (family, group) in Family::BOTH.into_iter().zip(groups) {
            let course = Course { group, drops, source };
            objects.routes_mut().services.direct(key, family, course, is_audit);
        }
    }

    /// The preferred source that an earlier run gave its routes, which may now hide the endpoint's.
    fn source_left(&self, routes: &Routes) -> Option<IpAddr> {
        let first = self.targets.iter().find(|target| Table(target.table) == Table::MAIN)?;
        match routes.get(targets::keys(*first, routes)[0])?.actual()? {
            Route::Nexthop { source, .. } => *source,
            _ => None,
        }
    }

    fn follow_marks(&mut self, priority: u32, objects: &mut Objects) {
        let mut marks = ThinVec::new();
        for target in self.targets.iter().filter(|target| target.fwmark.is_some()) {
            let rule = targets::rule(*target, priority, objects.routes());
            let rule = rule.filter(|rule| !marks.contains(rule));
            marks.extend(rule);
        }
        marks.iter().for_each(|rule| objects.rules_mut().retain(*rule));
        let former = std::mem::replace(&mut self.marks, marks);
        former.iter().for_each(|rule| objects.rules_mut().release(*rule));
    }

    /// Takes the verdict of a walk that is over.
    pub fn note(&mut self, verdict: Verdict) {
        self.is_carrying = verdict.is_carrying;
        self.trouble = (!verdict.faults.is_empty()).then(|| Box::new(verdict));
    }

    /// Whether the kernel took a group, and so its routes, while we were changing it.
    pub fn has_lost_group(&self, objects: &Objects) -> bool {
        let is_lost = |id| objects.nexthops().is_gone(id) && objects.error(id).is_none();
        let of_bindings = self.bindings.as_ref().and_then(|bindings| bindings.group());
        self.form.groups.into_iter().chain([of_bindings]).flatten().any(is_lost)
    }

    /// What all of its routes do, after the commit.
    pub fn judge(&self, key: PolicyKey, objects: &Objects) -> Verdict {
        let mut verdict = self.trouble.as_deref().cloned().unwrap_or_default();
        let error = self.form.groups.iter().flatten().find_map(|id| objects.error(*id));
        let fault = error.map(|error| (format!("the kernel refused the path: {error}"), true));
        let mut is_carrying = self.is_carrying;
        for lane in Family::BOTH.iter().filter_map(|it| objects.routes().services.lane(key, *it)) {
            is_carrying |= lane.is_carrying();
            verdict.note(lane.refusal().map(|(route, error)| targets::refusal(*route, error)));
        }
        verdict.is_carrying = !verdict.note(fault) && is_carrying;
        self.bindings.iter().for_each(|bindings| bindings.judge(&mut verdict, objects));
        verdict
    }
}
