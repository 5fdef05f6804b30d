//! Many runs, as campaigns and evaluations both make them: on several threads, in shards, under Slurm,
//! and into files that survive a kill.

mod shard;
mod slurm;
pub mod store;
pub mod workers;

use std::ffi::OsStr;

pub use shard::Shard;
pub use slurm::{Array, Cluster, Submitted};

use crate::machine::Error;

/// Whoever waits for a long job.
pub trait Monitor: Sync {
    /// Says what is being done now.
    fn stage(&self, doing: &str);

    /// One more unit of work is finished.
    fn advance(&self);

    /// Whether the job should be given up.
    fn is_interrupted(&self) -> bool;

    fn check(&self) -> Result<(), Error> {
        if self.is_interrupted() { Err(Error::new("interrupted")) } else { Ok(()) }
    }
}

/// For a word that has to go into a folder's files.
pub fn as_text(word: impl AsRef<OsStr>) -> Result<String, Error> {
    let word = word.as_ref();
    let unfit =
        || Error::new(format!("a folder of results cannot store {word:?}, which is not UTF-8; rename it"));
    word.to_str().map(str::to_owned).ok_or_else(unfit)
}
