//! headend beside FRR's pathd under one driver, and beside `ip -batch` in the kernel.
//! `make bench` runs it; docs/performance.md gives the method and the figures.

#[allow(dead_code)]
#[path = "../kernel/network.rs"]
mod network;
#[path = "../support/mod.rs"]
mod support;

mod driver;
mod figures;
mod kernel;
mod protocol;

fn main() {
    // `cargo bench` and `cargo test --all-targets` add arguments of their own.
    let has = |part: &str| std::env::args().any(|argument| argument == part);
    if has("protocol") {
        nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET)
            .expect("a network namespace takes root");
        let up = std::process::Command::new("ip").args(["link", "set", "lo", "up"]).status();
        assert!(up.unwrap().success());
        protocol::run();
    } else if has("kernel") {
        kernel::run();
    } else {
        eprintln!("Nothing was measured: run `make bench`.");
    }
}
