//! libheadend: the C interface, a thin layer over the public Rust API.
//!
//! Doc comments on public items become those of `include/headend.h`, and items have their C names.
//!
//! # Safety
//!
//! Every unsafe function here has one condition, called "the contract": each pointer that it is
//! given, directly or inside a struct, is NULL or is what the header says it is.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

#[macro_use]
mod input;

pub mod status;

pub mod output;

pub mod agent;

pub mod association;
pub mod definition;
pub mod event;
pub mod gmpls;
pub mod hop;
pub mod liveness;
pub mod logging;
pub mod lsp;
pub mod order;
pub mod path;
pub mod policy;
pub mod service;
pub mod session;
pub mod summary;
pub mod tls;
pub mod value;
