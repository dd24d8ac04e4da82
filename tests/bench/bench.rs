//! headend beside FRR's pathd under one driver, and beside `ip -batch` in the kernel.
//! `make bench` runs it; docs/performance.md gives the method and the figures.

#[allow(dead_code)]
#[path = "../kernel/network.rs"]
mod network;
#[path = "../support/mod.rs"]
mod support;

mod circuits;
mod colors;
mod driver;
mod figures;
mod kernel;
mod protocol;
mod router;

/// Keeps the benchmark's ports and FRR's routes away from the machine's own.
fn enter_a_private_namespace() {
    nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET)
        .expect("a network namespace takes root");
    let up = std::process::Command::new("ip").args(["link", "set", "lo", "up"]).status();
    assert!(up.unwrap().success());
}

fn main() {
    let part = match std::env::args().nth(1).as_deref() {
        Some("pathd") => protocol::beside_pathd,
        Some("scale") => protocol::scale,
        Some("kernel") => kernel::run,
        Some("colors") => colors::run,
        Some("router") => router::run,
        Some("circuits") => circuits::run,
        _ => return eprintln!("Nothing was measured: run `make bench`."),
    };
    enter_a_private_namespace();
    part();
}
