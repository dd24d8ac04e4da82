//! The state folder, through the real binary.

#[path = "../support/mod.rs"]
mod support;

mod damage;
mod fixture;
mod survival;
