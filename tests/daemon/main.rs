//! The real binary with the data plane `none`, as an operator and a PCE meet it.

#[path = "../support/mod.rs"]
mod support;

mod common;
mod pki;

mod bgp;
mod capture;
mod configuration;
mod control;
mod decode;
mod files;
mod limits;
mod manual;
mod metrics;
mod operating;
mod pressure;
mod reload;
mod sessions;
mod show;
mod tcp_md5;
mod tls;
mod trust;
mod yang;
