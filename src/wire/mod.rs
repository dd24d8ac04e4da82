//! Bytes to typed PCEP messages and back.
//!
//! Only broken framing fails a decode. An object that is framed but faulty inside becomes
//! [`Body::Malformed`], so that the request it belongs to can be refused under its own SRP-ID.
//! Unknown objects, TLVs and subobjects, and the P and I flags, survive the round trip.

#[macro_use]
mod field;

mod codes;
mod error_code;
mod flags;
mod gmpls;
mod hop;
mod hop_text;
mod message;
mod name;
mod object;
mod request;
mod segment;
mod tlv;
mod traffic;

pub use codes::*;
pub use error_code::ErrorCode;
pub use field::{Fault, Opaque, ParseError};
pub use flags::*;
pub use gmpls::*;
pub use hop::*;
pub use message::*;
pub use name::Name;
pub use object::*;
pub use request::Request;
pub use segment::*;
pub use tlv::*;
pub use traffic::TrafficParameters;
