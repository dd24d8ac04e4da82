//! `show routes`: one service route, or a listing of them a page at a time.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Reply;
use super::server::Client;
use crate::dataplane::Dataplane;
use crate::lsp::{Place, PolicyKey};
use crate::policy::Target;
use crate::runtime::Pcc;
use crate::wire::Name;

/// How many routes a listing shows, and looks at, in one turn.
const PAGE: usize = 64;
const GLANCES: usize = 4096;

#[derive(Default)]
pub struct Listing {
    after: Option<Place>,
    /// Only the routes that enter a policy which answers to this.
    policy: Option<String>,
    /// Whether the last policy that was asked about does.
    verdict: Option<(PolicyKey, bool)>,
}

impl Pcc {
    /// Answers for a prefix or an address. Any other word is a policy's, and takes a listing.
    pub(super) fn ask_routes(
        &self,
        client: &mut Client,
        word: Option<String>,
    ) -> Result<Option<Listing>, String> {
        let Some(word) = word else { return Ok(Some(Listing::default())) };
        let prefixes: Vec<_> = match (word.parse::<IpNet>(), word.parse::<IpAddr>()) {
            (Ok(prefix), _) => vec![prefix.trunc()],
            (_, Ok(address)) => {
                std::iter::successors(Some(address.into()), IpNet::supernet).collect()
            }
            _ => {
                let policy = Some(Name::from_shown(&word).to_string());
                return Ok(Some(Listing { policy, ..Listing::default() }));
            }
        };
        let route = prefixes.iter().find_map(|it| self.service_route(Target::MAIN_TABLE, *it));
        let mut route = route.ok_or_else(|| self.why_unknown(&word))?;
        if let (Ok(address), Dataplane::Kernel(kernel)) = (word.parse(), &self.dataplane)
            && let Some(longer) = kernel.show_longer_route(address, route.prefix)
        {
            route.policy = None;
            route.reasons.push(format!("{address} takes another route: {longer}"));
        }
        client.send(&Reply::Item(route));
        Ok(None)
    }

    fn why_unknown(&self, word: &str) -> String {
        let status = self.status();
        let why = match status.bgp {
            None => "there is no [bgp] to learn one from",
            Some(bgp) if bgp.uptime_seconds.is_none() && status.services.holding => {
                "the BGP session is down, and a route from before a restart may be in the kernel"
            }
            Some(bgp) if bgp.uptime_seconds.is_none() => "the BGP session is down",
            _ if status.services.refused > 0 => {
                "it has no colour, is not announced, or came past limits.service-routes"
            }
            _ => "it has no colour, or is not announced",
        };
        format!("there is no service route for {word}: {why}")
    }

    /// Returns the listing if it has more to give.
    pub(super) fn list_routes(&self, client: &mut Client, mut listing: Listing) -> Option<Listing> {
        let (mut last, mut shown) = (None, 0);
        for (place @ (table, prefix), policy) in
            self.agent.service_places(listing.after).take(GLANCES)
        {
            last = Some(place);
            if let Some(word) = &listing.policy {
                let Some(key) = policy else { continue };
                if listing.verdict.is_none_or(|(known, _)| known != key) {
                    let answers = self.agent.policy(key).is_some_and(|it| it.answers_to(word));
                    listing.verdict = Some((key, answers));
                    shown += 1;
                }
            }
            if listing.verdict.is_none_or(|(_, answers)| answers) {
                self.service_route(table, prefix)
                    .iter()
                    .for_each(|it| client.send(&Reply::Item(it)));
                shown += 1;
            }
            if shown >= PAGE {
                break;
            }
        }
        Some(Listing { after: Some(last?), ..listing })
    }
}
