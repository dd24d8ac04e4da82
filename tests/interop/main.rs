//! PCEs that we did not write drive headend, a reflector answers it, and packets show the result.
//! `make interop` fetches them and runs this. Each listens in a network namespace that the test made.

#[allow(dead_code)]
#[path = "../kernel/network.rs"]
mod network;
#[allow(dead_code)]
#[path = "../kernel/packets.rs"]
mod packets;
#[path = "../support/mod.rs"]
mod support;

mod opendaylight;
mod pola;
mod stamp;

/// A peer's process, which ends with the test.
struct Peer(std::process::Child);

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
