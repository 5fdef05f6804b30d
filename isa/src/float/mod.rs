//! Floating-point arithmetic, twice: `soft` is exact in every mode and is the definition; `host` is
//! fast and answers only where it must agree.

pub(crate) mod host;
mod operations;
mod soft;

pub(crate) use operations::Value;
pub(crate) use soft::{DOUBLE, Rounding, SINGLE, UNDERFLOW, Unit};
