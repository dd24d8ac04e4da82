//! The routers of a test. The test's own thread is on `head`, and so is whatever it starts.
//!
//! ```text
//!                    north              Link N has 10.1.N.0/24 and 2001:db8:N::/64,
//!                 1 /     \ 2           with .1 on the left and .2 on the right.
//!   client --5-- head      tail         An interface is named after the router at its far end.
//!                 3 \     / 4
//!                    south
//! ```
//!
//! Labels: 16002 leads to north, 16003 to south, 16004 to tail. SIDs: fc00:2::1 and fc00:3::1 are
//! north's and south's End, fc00:4::4 and fc00:4::6 tail's End.DX4 and End.DT6. The tail answers
//! on 10.0.0.0/16 and 2001:db8:ffff::/48, to which the head has no route.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};

use nix::sched::{CloneFlags, setns, unshare};

use crate::support::daemon::{Daemon, text};
use crate::support::eventually;
use crate::support::pce::{Pce, Session};

pub const HEAD: &str = "10.8.0.1";
pub const HEAD6: &str = "2001:db8:eeee::1";
pub const TAIL: &str = "10.0.0.4";
pub const TAIL6: &str = "2001:db8:ffff::4";
/// Where headend keeps the endpoints' routes.
pub const OWN_TABLE: u32 = 2_000_000_209;
pub const NORTH: &str = "16002 16004";
pub const SOUTH: &str = "16003 16004";
pub const NORTH6: &str = "fc00:2::1 fc00:4::6";
pub const SOUTH6: &str = "fc00:3::1 fc00:4::6";
/// SRv6 paths for IPv4 traffic.
pub const NORTH6_FOR_4: &str = "fc00:2::1 fc00:4::4";
pub const SOUTH6_FOR_4: &str = "fc00:3::1 fc00:4::4";

pub struct Node {
    namespace: File,
}

impl Node {
    fn new() -> Self {
        let create = || {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        };
        let node = Self { namespace: std::thread::spawn(create).join().unwrap() };
        node.sysctl(
            "ipv4.ip_forward=1 ipv6.conf.all.forwarding=1 ipv4.conf.all.rp_filter=0 \
             ipv4.conf.default.rp_filter=0 ipv6.conf.default.accept_dad=0 \
             ipv6.conf.all.keep_addr_on_down=1 mpls.platform_labels=100000",
        );
        node
    }

    /// Moves this thread to the node.
    pub fn join(&self) {
        setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
    }

    /// Sockets and processes made in `work` belong to this node.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        std::thread::scope(|scope| {
            let inside = scope.spawn(|| {
                self.join();
                work()
            });
            inside.join().unwrap()
        })
    }

    /// Settings under `net.`, separated by spaces.
    pub fn sysctl(&self, settings: &str) {
        self.enter(|| {
            for (name, value) in
                settings.split_whitespace().map(|pair| pair.split_once('=').unwrap())
            {
                fs::write(format!("/proc/sys/net/{}", name.replace('.', "/")), value).expect(name);
            }
        });
    }

    fn batch(&self, family: &[&str], commands: &str) -> String {
        self.try_batch(family, commands).unwrap_or_else(|error| panic!("{error}"))
    }

    fn try_batch(&self, family: &[&str], commands: &str) -> Result<String, String> {
        let mut ip = Command::new("ip");
        ip.args(family)
            .args(["-batch", "-"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = self.enter(|| ip.spawn()).unwrap();
        writeln!(child.stdin.take().unwrap(), "{commands}").unwrap();
        let output = child.wait_with_output().unwrap();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    pub fn try_ip(&self, commands: &str) -> Result<String, String> {
        self.try_batch(&[], commands)
    }

    pub fn try_mpls(&self, commands: &str) -> Result<String, String> {
        self.try_batch(&["-M"], commands)
    }

    /// Lines of `ip` commands.
    pub fn ip(&self, commands: &str) -> String {
        self.batch(&[], commands)
    }

    pub fn ip6(&self, commands: &str) -> String {
        self.batch(&["-6"], commands)
    }

    pub fn mpls(&self, commands: &str) -> String {
        self.batch(&["-M"], commands)
    }

    /// headend's routes to a prefix or an address, in whichever table.
    pub fn our_routes_to(&self, prefix: &str) -> String {
        let family: &[_] = if prefix.contains(':') { &["-6"] } else { &[] };
        self.batch(family, &format!("route show table all proto 209 exact {prefix}"))
    }

    /// Everything with headend's protocol number.
    pub fn ours(&self) -> String {
        let listing = "route show table all proto 209\nnexthop show protocol 209";
        let rules = self.ip("rule show") + &self.ip6("rule show");
        self.ip(listing)
            + &rules
                .split_inclusive('\n')
                .filter(|rule| rule.contains("proto 209"))
                .collect::<String>()
    }

    fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.namespace.as_raw_fd())
    }
}

pub struct Network {
    pub client: Node,
    pub head: Node,
    pub north: Node,
    pub south: Node,
    pub tail: Node,
}

/// The commands that bring up one end of link `number`.
fn end(device: &str, number: u8, host: u8) -> String {
    format!(
        "address add 10.1.{number}.{host}/24 dev {device}
         address add 2001:db8:{number}::{host}/64 dev {device}
         link set {device} up\n"
    )
}

impl Network {
    /// Links and addresses, and no routes.
    pub fn bare() -> Self {
        let [client, head, north, south, tail] = [(); 5].map(|()| Node::new());
        let veth = |name: &str, peer: &str, far: &Node| {
            format!("link add {name} type veth peer name {peer} netns {}\n", far.path())
        };
        let up = "link set lo up\n".to_string();
        let links = veth("north", "head", &north)
            + &veth("south", "head", &south)
            + &veth("client", "head", &client);
        head.ip(&(links + &up + &end("north", 1, 1) + &end("south", 3, 1) + &end("client", 5, 2)));
        north.ip(&(veth("tail", "north", &tail) + &up + &end("head", 1, 2) + &end("tail", 2, 1)));
        south.ip(&(veth("tail", "south", &tail) + &up + &end("head", 3, 2) + &end("tail", 4, 1)));
        tail.ip(&(up.clone() + &end("north", 2, 2) + &end("south", 4, 2)));
        client.ip(&(up
            + &end("head", 5, 1)
            + "route add default via 10.1.5.2\nroute add ::/0 via 2001:db8:5::2"));
        head.sysctl("mpls.conf.client.input=1");
        north.sysctl("mpls.conf.head.input=1 mpls.conf.tail.input=1");
        south.sysctl("mpls.conf.head.input=1 mpls.conf.tail.input=1");
        tail.sysctl("mpls.conf.north.input=1 mpls.conf.south.input=1");
        head.join();
        Self { client, head, north, south, tail }
    }

    /// One more customer of the head end's, on link `number`.
    pub fn attach(&self, name: &str, number: u8) -> Node {
        self.attach_to(&self.head, name, number)
    }

    pub fn attach_to(&self, router: &Node, name: &str, number: u8) -> Node {
        let node = Node::new();
        let link = format!("link add {name} type veth peer name head netns {}\n", node.path());
        router.ip(&(link + &end(name, number, 2)));
        node.ip(&format!(
            "link set lo up\n{}route add default via 10.1.{number}.2
             route add ::/0 via 2001:db8:{number}::2",
            end("head", number, 1)
        ));
        self.await_links();
        node
    }

    /// Puts the client in the VRF `red`, which has table 7.
    pub fn with_client_in_a_vrf(self) -> Self {
        self.head.ip("link add red type vrf table 7\nlink set red up\nlink set client master red");
        self.await_links();
        self
    }

    /// The kernel takes up to a second to act on a carrier.
    fn await_links(&self) {
        eventually("the links have their carriers", || {
            [&self.head, &self.tail].iter().all(|node| !node.ip("link show").contains("NO-CARRIER"))
        });
    }

    /// With the routes that an IGP would make.
    pub fn new() -> Self {
        let network = Self::bare();
        network.head.mpls("route add 16002 via inet 10.1.1.2 dev north\nroute add 16003 via inet 10.1.3.2 dev south");
        network
            .head
            .ip("route add fc00:2::/48 via 2001:db8:1::2\nroute add fc00:3::/48 via 2001:db8:3::2");
        for (node, locator, link) in [(&network.north, 2, 2), (&network.south, 3, 4)] {
            node.mpls(&format!("route add 16004 as 16004 via inet 10.1.{link}.2 dev tail"));
            node.ip(&format!(
                "route add fc00:{locator}::1 encap seg6local action End dev head
                 route add fc00:4::/48 via 2001:db8:{link}::2"
            ));
        }
        network.tail.mpls("route add 16004 dev lo");
        network.tail.sysctl("mpls.conf.lo.input=1");
        network.tail.ip("route add local 10.0.0.0/16 dev lo
             route add local 2001:db8:ffff::/48 dev lo
             route add fc00:4::4 encap seg6local action End.DX4 nh4 0.0.0.0 dev north
             route add fc00:4::6 encap seg6local action End.DT6 table local dev north");
        network.await_links();
        network
    }

    /// With the way back too. Label 16001 and the End.DT6 fc00:1::6 lead to the head, which has
    /// [`HEAD`] and [`HEAD6`]. Both End.DT6 forward what is not for their own node.
    pub fn both_ways() -> Self {
        let network = Self::new();
        network.head.sysctl("mpls.conf.north.input=1 mpls.conf.south.input=1");
        network.head.ip(&format!(
            "address add {HEAD}/32 dev lo\naddress add {HEAD6}/128 dev lo nodad
             route add fc00:1::6 encap seg6local action End.DT6 table 0 dev client"
        ));
        for (node, name, locator, near, far) in
            [(&network.north, "north", 2, 1, 2), (&network.south, "south", 3, 3, 4)]
        {
            node.mpls(&format!("route add 16001 via inet 10.1.{near}.1 dev head"));
            node.ip(&format!(
                "route add fc00:1::/48 via 2001:db8:{near}::1
                 route add {HEAD} via 10.1.{near}.1\nroute add {HEAD6} via 2001:db8:{near}::1"
            ));
            network.tail.mpls(&format!("route add 1600{locator} via inet 10.1.{far}.1 dev {name}"));
            network.tail.ip(&format!("route add fc00:{locator}::/48 via 2001:db8:{far}::1"));
        }
        network.tail.ip("route replace fc00:4::6 encap seg6local action End.DT6 table 0 dev north");
        network
    }

    pub fn set_north_silent(&self, is_silent: bool) {
        self.set_silent("north", is_silent);
    }

    /// Has north or south drop what goes towards the tail, or forward it again. No neighbour can tell.
    pub fn set_silent(&self, name: &str, is_silent: bool) {
        let (node, link) = if name == "north" { (&self.north, 2) } else { (&self.south, 4) };
        if is_silent {
            node.mpls("route delete 16004");
            node.ip("route replace blackhole fc00:4::/48");
        } else {
            node.mpls(&format!("route add 16004 as 16004 via inet 10.1.{link}.2 dev tail"));
            node.ip(&format!("route replace fc00:4::/48 via 2001:db8:{link}::2"));
        }
    }

    /// A link from the tail to [`HEAD`] and [`HEAD6`] that no path shares.
    pub fn add_way_back(&self) {
        let link = format!("link add back type veth peer name back netns {}\n", self.tail.path());
        let addresses =
            format!("address add {HEAD}/32 dev lo\naddress add {HEAD6}/128 dev lo nodad");
        self.head.ip(&(link + &end("back", 9, 1) + &addresses));
        let routes = format!("route add {HEAD} via 10.1.9.1\nroute add {HEAD6} via 2001:db8:9::1");
        self.tail.ip(&(end("back", 9, 2) + &routes));
        self.await_links();
    }
}

/// A network whose head end has a session with a PCE.
pub struct Lab {
    pub pce: Session,
    pub daemon: Daemon,
    pub listener: Pce,
    pub network: Network,
}

impl Lab {
    pub fn new(config: &str) -> Self {
        Self::on(Network::new(), config)
    }

    pub fn on(network: Network, config: &str) -> Self {
        let listener = Pce::new();
        let daemon = Daemon::start("kernel", &format!("{config}\n{}", listener.table()));
        Self { pce: listener.session(), daemon, listener, network }
    }

    /// Why the LSP is down, or not steered into.
    pub fn reason(&self, name: &str) -> String {
        self.daemon.lsp(name)["reason"].as_str().unwrap_or_default().into()
    }
}

impl std::ops::Deref for Lab {
    type Target = Network;

    fn deref(&self) -> &Network {
        &self.network
    }
}
