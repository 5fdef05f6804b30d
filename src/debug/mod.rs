//! Explaining a guest to a person.

mod disassembly;
mod names;
mod post_mortem;

pub use post_mortem::describe_ending;
