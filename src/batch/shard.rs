//! One of several parts of a batch of runs. Each has a journal of its own in the folder.

use std::fmt;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::store::{self, cannot_read, cannot_write};
use crate::machine::Error;

/// Every `count`th run, from the one numbered `index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Shard = Shard { index: 0, count: 1 };

    /// Its trials' numbers, out of `trials`.
    pub fn numbers(self, trials: u64) -> impl Iterator<Item = u64> + Clone {
        (self.index..trials).step_by(self.count as usize)
    }

    /// Where the journals are, in a batch's folder.
    pub const FOLDER: &str = "results";

    pub fn journal_path(self, folder: &Path) -> Result<PathBuf, Error> {
        let results = folder.join(Shard::FOLDER);
        std::fs::create_dir_all(&results).map_err(|error| cannot_write(&results, error))?;
        Ok(results.join(format!("{}-of-{}.jsonl", self.index, self.count)))
    }

    /// Lets a report know how the batch is split, even if no shard ever starts.
    pub(super) fn announce(self, folder: &Path) -> Result<(), Error> {
        store::create_once(&self.journal_path(folder)?, &[])
    }

    /// The journals in a batch's folder.
    pub fn journals(folder: &Path) -> Result<Vec<(Shard, PathBuf)>, Error> {
        let results = folder.join(Shard::FOLDER);
        let entries: Vec<_> = match std::fs::read_dir(&results) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            listed => listed.and_then(Iterator::collect).map_err(|error| cannot_read(&results, error))?,
        };
        let journal = |entry: &std::fs::DirEntry| {
            let shard =
                entry.file_name().to_str()?.strip_suffix(".jsonl")?.replace("-of-", "/").parse().ok()?;
            Some((shard, entry.path()))
        };
        Ok(entries.iter().filter_map(journal).collect())
    }

    /// Indices in order, as sbatch takes them: `0,3-5`.
    pub fn list(indices: &[u64]) -> String {
        let range = |run: &[u64]| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        };
        indices.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(",")
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Shard, Self::Err> {
        let numbers =
            text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        let shard = numbers.map(|(index, count)| Shard { index, count });
        shard
            .filter(|shard| shard.index < shard.count)
            .ok_or("shards count from 0: four are 0/4, 1/4, 2/4 and 3/4")
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}
