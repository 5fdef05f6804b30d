//! Whether two runs gave the same result, apart from what the user has called noise.

use std::collections::BTreeMap;
use std::path::PathBuf;

use regex_lite::Regex;

use super::{Comparison, Output};
use crate::machine::Error;

/// Lines that sorting leaves unpaired are matched each against each, if there are no more than this.
const SEARCH_LIMIT: usize = 1000;

pub enum Difference<'a> {
    Status(u8, u8),
    Overflow,
    /// Only one of the runs has made or removed it.
    File(&'a PathBuf),
    Contents {
        file: Option<&'a PathBuf>,
        golden: &'a [u8],
        other: &'a [u8],
    },
}

pub struct Comparer {
    ignore: Vec<Regex>,
    ignore_files: Vec<Regex>,
    unordered: bool,
    tolerance: Option<f64>,
}

impl Comparison {
    pub(super) fn compile(&self) -> Result<Comparer, Error> {
        let compile = |pattern: &String| {
            Regex::new(pattern).map_err(|error| {
                let remedy = "put \\ before any of .+*?()[]{}|^$ that stands for itself";
                Error::new(format!("\"{pattern}\" is not a regular expression: {error}; {remedy}"))
            })
        };
        Ok(Comparer {
            ignore: self.ignore.iter().map(compile).collect::<Result<_, _>>()?,
            ignore_files: self.ignore_files.iter().map(compile).collect::<Result<_, _>>()?,
            unordered: self.unordered,
            tolerance: self.tolerance,
        })
    }
}

fn matches_any(patterns: &[Regex], text: &[u8]) -> bool {
    patterns.iter().any(|pattern| pattern.is_match(&String::from_utf8_lossy(text)))
}

impl Comparer {
    /// The first thing in which `other` differs.
    pub fn difference<'a>(&self, golden: &'a Output, other: &'a Output) -> Option<Difference<'a>> {
        let (ours, theirs) = (&golden.captured, &other.captured);
        let contents = |file, golden: &'a [u8], other: &'a [u8]| {
            (!self.agree(golden, other)).then_some(Difference::Contents { file, golden, other })
        };
        let in_file = |path: &'a PathBuf| match (ours.files.get(path), theirs.files.get(path)) {
            _ if matches_any(&self.ignore_files, path.as_os_str().as_encoded_bytes()) => None,
            (Some(Some(golden)), Some(Some(other))) => contents(Some(path), golden, other),
            (Some(None), Some(None)) => None,
            _ => Some(Difference::File(path)),
        };
        if golden.status != other.status {
            return Some(Difference::Status(golden.status, other.status));
        } else if theirs.overflowed {
            return Some(Difference::Overflow);
        }
        contents(None, &ours.stdout, &theirs.stdout)
            .or_else(|| ours.files.keys().chain(theirs.files.keys()).find_map(in_file))
    }

    /// The lines that count.
    pub fn lines<'a>(&self, text: &'a [u8]) -> Vec<&'a [u8]> {
        text.split(|&byte| byte == b'\n').filter(|line| !matches_any(&self.ignore, line)).collect()
    }

    fn agree(&self, golden: &[u8], other: &[u8]) -> bool {
        if golden == other {
            return true;
        }
        let parse = |text| -> Vec<Line> {
            let line = |text: &[u8]| match self.tolerance {
                Some(_) => Line::parse(text),
                None => Line { words: text.to_vec(), numbers: Vec::new() },
            };
            let mut lines: Vec<Line> = self.lines(text).into_iter().map(line).collect();
            if self.unordered {
                lines.sort_by(|a, b| {
                    (&a.words, &a.numbers).partial_cmp(&(&b.words, &b.numbers)).expect("finite")
                });
            }
            lines
        };
        let (golden, other, tolerance) = (parse(golden), parse(other), self.tolerance.unwrap_or(0.0));
        let is_near = |a: &Line, b: &Line| a.distance(b).is_some_and(|distance| distance <= tolerance);
        let (left, mut right): (Vec<_>, Vec<_>) =
            golden.iter().zip(&other).filter(|(a, b)| !is_near(a, b)).unzip();
        let mut has_partner = |line: &Line| {
            right
                .iter()
                .position(|other| is_near(line, other))
                .map(|index| right.swap_remove(index))
                .is_some()
        };
        let may_search = self.unordered && left.len() <= SEARCH_LIMIT;
        golden.len() == other.len() && left.into_iter().all(|line| may_search && has_partner(line))
    }
}

/// A line with its decimal numbers taken out, and the spaces that pad them.
pub struct Line {
    words: Vec<u8>,
    numbers: Vec<f64>,
}

impl Line {
    pub fn parse(text: &[u8]) -> Line {
        // Digits among letters, as in a hash or a name, are no number.
        let in_token = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-._".contains(byte);
        let mut line = Line { words: Vec::new(), numbers: Vec::new() };
        for token in text.chunk_by(|a, b| in_token(a) && in_token(b)).filter(|token| token != b" ") {
            let number = str::from_utf8(token).ok().and_then(|token| token.parse::<f64>().ok());
            match number.filter(|number| number.is_finite()) {
                Some(number) => line.numbers.push(number),
                None => line.words.extend(token),
            }
            line.words.push(b'\n');
        }
        line
    }

    /// The least tolerance under which the lines agree, if there is one.
    pub fn distance(&self, other: &Line) -> Option<f64> {
        let apart = |(a, b): (&f64, &f64)| (a - b).abs() / a.abs().max(b.abs()).max(1.0);
        (self.words == other.words)
            .then(|| self.numbers.iter().zip(&other.numbers).map(apart).fold(0.0, f64::max))
    }
}

/// The lines of `ours` that `theirs` lacks, or has less often.
pub fn lines_only_in<'a>(ours: &[&'a [u8]], theirs: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let mut counts: BTreeMap<&[u8], usize> = BTreeMap::new();
    for line in theirs {
        *counts.entry(line).or_default() += 1;
    }
    let mut only = Vec::new();
    for &line in ours {
        match counts.get_mut(line) {
            Some(count) if *count != 0 => *count -= 1,
            _ => only.push(line),
        }
    }
    only
}

impl std::fmt::Display for Difference<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Difference::Status(golden, other) => write!(f, "exit status {other}, not {golden}"),
            Difference::Overflow => f.write_str("more output than can be kept"),
            Difference::File(path) => write!(f, "only one run has changed {}", path.display()),
            Difference::Contents { file: Some(path), .. } => write!(f, "{} differs", path.display()),
            Difference::Contents { file: None, .. } => f.write_str("standard output differs"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agree(comparison: &Comparison, golden: &str, other: &str) -> bool {
        comparison.compile().unwrap().agree(golden.as_bytes(), other.as_bytes())
    }

    #[test]
    fn a_tolerance_covers_numbers_and_their_padding_but_not_hashes() {
        let loose = Comparison { tolerance: Some(1e-3), ..Comparison::default() };
        assert!(agree(&loose, "sum=  999.99 error 1e-15\n", "sum= 1000.01 error -3e-14\n"));
        assert!(!agree(&loose, "sum 1000\n", "sum 1002\n"));
        assert!(!agree(&loose, "hash ab100000\n", "hash ab100001\n"));
        assert!(!agree(&loose, "sum 1\n", "sum nan\n"));
        assert!(!agree(&loose, "12 3\n", "1 23\n"));
    }

    #[test]
    fn unordered_lines_are_still_counted() {
        let unordered = Comparison { unordered: true, ..Comparison::default() };
        assert!(!agree(&Comparison::default(), "a\nb\n", "b\na\n"));
        assert!(agree(&unordered, "a\nb\n", "b\na\n"));
        assert!(!agree(&unordered, "a\na\nb\n", "a\nb\nb\n"));
        let both = Comparison { tolerance: Some(1e-3), ..unordered };
        assert!(agree(&both, "1.0001 5\n1.0002 7\n", "1.0001 7\n1.0002 5\n"));
    }

    #[test]
    fn only_matching_lines_are_ignored() {
        let quiet = Comparison { ignore: vec!["^time".into()], ..Comparison::default() };
        assert!(agree(&quiet, "time 1\nok\n", "ok\ntime 2\ntime 3\n"));
        assert!(!agree(&quiet, "time 1\nok\n", "time 1\nno\n"));
    }
}
