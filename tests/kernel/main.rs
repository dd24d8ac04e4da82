//! Real packets through a real kernel. Each test builds its own routers in network namespaces.
//! They need root and a kernel with MPLS and SRv6, so `cargo test` ignores them; `make test` runs them.

#[path = "../support/mod.rs"]
mod support;

mod network;
mod packets;
mod probes;

mod binding;
mod churn;
mod circuits;
mod colors;
mod continuity;
mod failover;
mod faults;
mod first_hop;
mod igp;
mod imposition;
mod in_flight;
mod lock;
mod null_routes;
mod provider_edge;
mod refusal;
mod rivals;
mod services;
mod settings;
mod steering;
mod underlay;
mod unheard;
mod upgrade;
mod vrfs;
