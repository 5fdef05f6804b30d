//! Fault-injection campaigns.
//!
//! A trial is a function of the plan, its scheme and its number. So it does not matter which
//! process runs it, in what order, or how often, and any set of finished trials can be merged.

mod audit;
mod bench;
mod folder;
mod golden;
mod judge;
mod measures;
mod places;
mod plan;
mod population;
mod results;
mod runner;
mod scope;
mod shortcuts;
mod statistics;
mod survey;
mod trial;
mod workload;

pub use folder::Folder;
pub use judge::{Comparison, Judgement, Output, OwnJudge};
pub use measures::{Failure, Figures, SchemeSummary, Summary, Worth};
pub use plan::{Guest, Plan};
pub use results::Results;
pub use runner::{Effort, run};
pub use scope::{Enumeration, Scope, Weighting, sites_under};
pub use shortcuts::Shortcut;
pub use statistics::{Estimate, Tally, trials_for_margin};
pub use trial::{Outcome, Trial};
