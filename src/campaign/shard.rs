//! One of several parts of a campaign.

use std::fmt;
use std::str::FromStr;

/// Under every scheme, the trials whose number leaves `index` when divided by `count`.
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

    pub(super) fn file_name(self) -> String {
        format!("{}-of-{}.jsonl", self.index, self.count)
    }

    pub(super) fn from_file_name(name: &str) -> Option<Shard> {
        name.strip_suffix(".jsonl")?.replace("-of-", "/").parse().ok()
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
