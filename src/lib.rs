//! Runs MIPS64 (Loongson) Linux programs on a timed model of the Godson-3, and protects them by
//! replay as RepTFD does.
//!
//! This flips a bit of a stack pointer, and gets the fault-free output all the same:
//!
//! ```
//! use reptfd::Job;
//!
//! let job = Job::new("guest/demo/demo.elf").cores(4).seed(7);
//! let (_, clean) = job.clone().run_isolated(b"")?;
//!
//! let fault = "site=gpr,cycle=500000,reg=sp,bit=9".parse()?;
//! let (statistics, output) = job.inject(fault).run_isolated(b"")?;
//! assert_eq!(statistics.detections(), 1);
//! assert_eq!(output, clean);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs)]

mod batch;
mod campaign;
mod chip;
#[doc(hidden)]
pub mod cli;
mod cpu;
mod debug;
mod ecc;
mod evaluate;
mod fault;
mod host_cache;
mod library;
mod linux;
mod machine;
mod memory;
mod plugin;
mod protect;
mod random;
mod replacer;
mod report;
mod scheme;
mod settings;
mod symbols;
mod text;
mod units;

pub use campaign::{Estimate, Figures, Judgement, Outcome, Output, SchemeSummary, Summary, Trial};
pub use fault::{Fault, FaultError, FaultModel, Site};
pub use library::{Campaign, CampaignResults};
pub use machine::{Error, Job, Mode, Repeater, Statistics};
pub use plugin::{Context, Event, Interest, Observer, ThreadChange};
pub use scheme::Scheme;
pub use settings::{Settings, SettingsError};
