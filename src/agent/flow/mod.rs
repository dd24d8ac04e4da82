//! How each kind of work goes through the agent's parts. A flow keeps no state.
//!
//! A request goes one way: [`serve`] reads it, [`request`] checks it, [`change`] has the data plane
//! install it, [`steer`] steers its policy, and [`publish`] reports it.

mod associate;
mod change;
mod chores;
mod compute;
mod define;
mod delegate;
mod demand;
mod edits;
mod observe;
pub mod operate;
mod protect;
mod publish;
mod refuse;
pub mod reload;
mod request;
mod restart;
mod restore;
mod screen;
mod serve;
mod service;
mod steer;
mod switch;
