//! The paper's experiments: suites of programs, each run alone and protected, and what that shows.
//!
//! A run is named for a digest of all that decides its result. So it is made once, however many
//! sweeps need it and however often the evaluation is resumed or widened.

mod folder;
mod measures;
mod plan;
mod runner;
mod suite;

pub use folder::{Folder, Results};
pub use measures::{Comparison, Measure, Scope, Spread};
pub use plan::{Experiment, Plan, Point, SCHEME_KEY, SweepRequest, Trial};
pub use runner::{check_programs, run};
pub use suite::Suite;

/// `evaluate`'s default. Longer turns reorder accesses that are close in time, and the replay-run
/// then waits for orders that no chip would have recorded; `docs/evaluation-results.md` measures that.
pub const QUANTUM: u64 = 32;
