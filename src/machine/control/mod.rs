//! What tools and experiments do to a machine from outside: watch it, debug it, copy it and run it again.

pub mod debugged;
pub mod observed;
pub mod repeater;
pub mod scrutiny;
pub mod snapshot;
