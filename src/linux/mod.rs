//! Linux for one n64 process.

mod port;

pub use port::{BadAddress, Port, Stream};
