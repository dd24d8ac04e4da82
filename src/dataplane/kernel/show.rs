//! Our kernel objects in the words of `ip`.

use std::fmt;

use super::Kernel;
use super::object::*;
use crate::lsp::PolicyKey;
use crate::policy::Target;
use crate::wire::PlspId;

fn joined<T: fmt::Display>(items: &[T], separator: &str) -> String {
    items.iter().map(T::to_string).collect::<Vec<_>>().join(separator)
}

impl fmt::Display for RouteKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            RouteKey::Ip { table: Target::MAIN_TABLE, prefix, metric } => {
                write!(f, "{prefix} metric {metric}")
            }
            RouteKey::Ip { table, prefix, metric } => {
                write!(f, "{prefix} table {table} metric {metric}")
            }
            RouteKey::Label(label) => write!(f, "label {label}"),
            RouteKey::Rule { family, fwmark, table, priority } => {
                let version = if family == Family::Ipv4 { 4 } else { 6 };
                write!(f, "IPv{version} rule {priority}: fwmark {fwmark:#x} lookup {table}")
            }
        }
    }
}

impl Kernel {
    fn neighbor_in_words(&self, neighbor: Neighbor) -> String {
        let via = neighbor.via.map(|via| format!("via {via} ")).unwrap_or_default();
        format!("{via}dev {}", self.fib.link_name(neighbor.link))
    }

    fn nexthop_in_words(&self, id: NexthopId) -> String {
        match self.nexthops.get(id) {
            None => String::new(),
            Some(Nexthop::Group(members)) => {
                let member = |&(id, weight): &(NexthopId, u16)| {
                    format!("{} weight {weight}", self.nexthop_in_words(id))
                };
                joined(&members.iter().map(member).collect::<Vec<_>>(), ", ")
            }
            Some(Nexthop::Single { neighbor, encap, .. }) => {
                let encap = match encap {
                    Encap::None => String::new(),
                    Encap::Labels(labels) => format!("encap mpls {} ", joined(labels, "/")),
                    Encap::Segments { sids, reduced } => {
                        format!(
                            "encap seg6 mode {} segs {} ",
                            if *reduced { "encap.red" } else { "encap" },
                            joined(sids, ",")
                        )
                    }
                    Encap::Binding(sids) => {
                        format!("encap seg6local action End.B6.Encaps segs {} ", joined(sids, ","))
                    }
                };
                encap + &self.neighbor_in_words(*neighbor)
            }
        }
    }

    pub fn show_path(&self, id: PlspId) -> Vec<String> {
        let nexthop = self.paths.get(id).and_then(|held| held.nexthop);
        nexthop
            .map(|id| format!("nhid {} {}", id.0, self.nexthop_in_words(id)))
            .into_iter()
            .collect()
    }

    /// Only what the kernel has acknowledged.
    pub fn show_policy(&self, policy: PolicyKey) -> Vec<String> {
        let line = |key: &RouteKey| {
            Some(match self.routes.get(*key)?.actual.as_ref()? {
                Route::Nexthop(id) => format!("{key} nhid {} {}", id.0, self.nexthop_in_words(*id)),
                Route::Blackhole => format!("blackhole {key}"),
                Route::Throw => format!("throw {key}"),
                Route::Swap(hops) => {
                    let hop = |hop: &LabelHop| match &hop.labels[..] {
                        [] => self.neighbor_in_words(hop.neighbor),
                        labels => format!(
                            "as to {} {}",
                            joined(labels, "/"),
                            self.neighbor_in_words(hop.neighbor)
                        ),
                    };
                    format!("{key} {}", joined(&hops.iter().map(hop).collect::<Vec<_>>(), ", "))
                }
                Route::Rule | Route::Other => key.to_string(),
            })
        };
        self.routes.keys_of(policy).iter().filter_map(line).collect()
    }
}
