//! A program that names all of the Rust API that has been released. If it stops compiling, so does
//! somebody's. Only add to it.
#![allow(clippy::type_complexity)]

mod calls;
mod types;
