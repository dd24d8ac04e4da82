//! What the links and the IGP have come to.

use fastrand::Rng;

use crate::network::Network;

const LINKS: [&str; 2] = ["north", "south"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Link {
    Up,
    NoCarrier,
    Shut,
}

/// The head end's links, and what an IGP would make of two SIDs that both neighbours have.
pub struct Underlay {
    links: [Link; 2],
    /// Whether each link's neighbour drops what it gets. Only probes can tell.
    pub silent: [bool; 2],
    /// For each SID, whether its route leads over each link.
    ways: [[bool; 2]; 2],
}

impl Underlay {
    pub fn new(network: &Network) -> Self {
        for node in [&network.north, &network.south] {
            node.ip("route replace fc00:2::1 encap seg6local action End dev tail
                 route replace fc00:3::1 encap seg6local action End dev tail");
        }
        network.tail.ip("route replace fc00:4::6 encap seg6local action End.DT6 table 0 dev north");
        Self { links: [Link::Up; 2], silent: [false; 2], ways: [[true, false], [false, true]] }
    }

    pub fn links_to(&self, sid: usize) -> Vec<&'static str> {
        let works = |link: &usize| self.links[*link] == Link::Up && !self.silent[*link];
        (0..2).filter(|link| self.ways[sid][*link]).filter(works).map(|link| LINKS[link]).collect()
    }

    pub fn change_silence(&mut self, network: &Network, random: &mut Rng) {
        let link = self.silent.iter().position(|it| *it).unwrap_or(random.usize(..2));
        self.silent[link] ^= true;
        println!("silent: {:?}", self.silent);
        network.set_silent(LINKS[link], self.silent[link]);
    }

    pub fn change_link(&mut self, network: &Network, random: &mut Rng) {
        let link = random.usize(..2);
        let (name, far) = (LINKS[link], [&network.north, &network.south][link]);
        let former = self.links[link];
        self.links[link] = match former {
            Link::Up => random.choice([Link::NoCarrier, Link::Shut]).unwrap(),
            _ => Link::Up,
        };
        println!("{name} is {:?}", self.links[link]);
        match (former, self.links[link]) {
            (_, Link::NoCarrier) => drop(far.ip("link set head down")),
            (_, Link::Shut) => drop(network.head.ip(&format!("link set {name} down"))),
            (Link::Shut, _) => {
                network.head.ip(&format!("link set {name} up"));
                (0..2).for_each(|sid| self.write_routes(sid, network));
            }
            _ => drop(far.ip("link set head up")),
        }
    }

    pub fn change_route(&mut self, network: &Network, random: &mut Rng) {
        let sid = random.usize(..2);
        self.ways[sid] = [(); 2].map(|()| random.u8(..5) < 3);
        println!("SID {sid} leads over {:?}", self.ways[sid]);
        self.write_routes(sid, network);
    }

    fn write_routes(&self, sid: usize, network: &Network) {
        let leads = |link: &usize| self.ways[sid][*link] && self.links[*link] != Link::Shut;
        let hops = |via: fn(usize) -> String| -> String {
            let hop = |link| format!(" nexthop via {} dev {}", via(2 * link + 1), LINKS[link]);
            (0..2).filter(leads).map(hop).collect()
        };
        let (label, locator) = (16002 + sid, format!("fc00:{}::/48", 2 + sid));
        match [hops(|it| format!("inet 10.1.{it}.2")), hops(|it| format!("2001:db8:{it}::2"))] {
            [none, _] if none.is_empty() => {
                // It fails if there is none.
                let _ = network.head.try_mpls(&format!("route delete {label}"));
                network.head.ip6(&format!("route flush exact {locator}"));
            }
            [mpls, srv6] => {
                network.head.mpls(&format!("route replace {label}{mpls}"));
                network.head.ip6(&format!("route replace {locator}{srv6}"));
            }
        }
    }
}
