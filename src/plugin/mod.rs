//! Observing a run from outside: the [`Observer`] trait, and QEMU's plugin interface on top of it.

mod observer;
mod qemu;
mod recent;
mod relay;
mod threads;
mod tool;

pub(crate) use observer::Place;
pub use observer::{Context, Event, Interest, Observer, ThreadChange};
pub use qemu::{PluginSpec, Plugins, Subject};
pub use relay::Relay;
pub use tool::{Plain, Tool};
