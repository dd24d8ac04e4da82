//! The Rust API, used as a program that links the library would use it.

mod configuration;
mod dataplane;
mod host;
mod released;
mod services;
#[path = "../support/mod.rs"]
mod support;
