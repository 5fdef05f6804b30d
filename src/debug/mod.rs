//! Explaining a guest to a person.

mod backtrace;
mod explain;
mod gdb;
mod log;
mod post_mortem;
mod profile;
mod source;
mod timeline;
mod trace;

pub use backtrace::stack_frames;
pub use explain::{Explainer, explain_unprotected};
pub use gdb::Debugger;
pub use post_mortem::describe_ending;
pub use profile::Profile;
pub use source::line_at;
pub use timeline::Timeline;
pub use trace::{Category, Filter, Format, Groups, Tracer, address_range, cycle_range};

pub use self::log::Log;
