//! Makes sure that timing alone does not change what a guest puts out.
//!
//! A fault or a rollback shifts every later event. If that could change the output, a harmless
//! fault would be counted as corruption.

use std::fmt::Write;

use super::compare::{Difference, Line, lines_only_in};
use super::{Comparison, Output};
use crate::campaign::Plan;
use crate::machine::Error;
use crate::text::quote;

/// Numbers further apart than this are not taken for rounding.
const ROUNDING: f64 = 1e-4;

const LINES_SHOWN: usize = 12;

/// Each takes a pass over the output with all the others, and nobody would type more.
const OPTION_LIMIT: usize = 24;

/// Fails, showing the lines and the options that would help, unless every run agrees with `golden`.
pub fn require_agreement(plan: &Plan, golden: &Output, others: &[Output]) -> Result<(), Error> {
    let mut advice = Advice { comparison: plan.comparison.clone(), options: Vec::new(), shown: Vec::new() };
    for other in others {
        while let Some(difference) = advice.comparison.compile()?.difference(golden, other) {
            if advice.options.len() > OPTION_LIMIT {
                return Err(Error::new(format!(
                    "{}Too much differs to suggest options; write an --ignore that covers it, or judge with --check",
                    advice.differences()
                )));
            } else if !advice.allow(&difference)? {
                return Err(Error::new(format!(
                    "fault-free runs with different timing disagree ({difference}), so faults cannot be \
                     told from chance; make the guest's result independent of its threads' order"
                )));
            }
        }
    }
    if advice.options.is_empty() {
        return Ok(());
    }
    Err(Error::new(format!(
        "{}If none of that is a result, add: {}",
        advice.differences(),
        advice.options.join(" ")
    )))
}

/// A comparison that is loosened until the runs agree.
struct Advice {
    comparison: Comparison,
    options: Vec<String>,
    shown: Vec<String>,
}

impl Advice {
    fn differences(&self) -> String {
        let mut message = "fault-free runs with different timing do not give the same output:\n".to_owned();
        for line in self.shown.iter().take(LINES_SHOWN) {
            _ = writeln!(message, "  {line}");
        }
        if self.shown.len() > LINES_SHOWN {
            _ = writeln!(message, "  and {} more", self.shown.len() - LINES_SHOWN);
        }
        message
    }

    /// Loosens the comparison by one step. Returns false if nothing can help.
    fn allow(&mut self, difference: &Difference<'_>) -> Result<bool, Error> {
        let is_text = |bytes: &[u8]| !bytes.contains(&0) && str::from_utf8(bytes).is_ok();
        let before = self.options.clone();
        match *difference {
            Difference::Status(..) | Difference::Overflow => {}
            Difference::Contents { file, golden, other } if file.is_none() || is_text(golden) => {
                self.show(format!("{difference}:"));
                let comparer = self.comparison.compile()?;
                self.allow_lines(&comparer.lines(golden), &comparer.lines(other));
            }
            Difference::File(path) | Difference::Contents { file: Some(path), .. } => {
                self.show(difference.to_string());
                let pattern = format!("^{}$", regex_lite::escape(&path.to_string_lossy()));
                self.advise(format!("--ignore-file {}", quote(&pattern)));
                self.comparison.ignore_files.push(pattern);
            }
            Difference::Contents { file: None, .. } => {}
        }
        Ok(self.options != before)
    }

    fn allow_lines(&mut self, golden: &[&[u8]], other: &[&[u8]]) {
        let tolerance = self.comparison.tolerance;
        let distance = |a: &[u8], b: &[u8]| Line::parse(a).distance(&Line::parse(b));
        let (mut lost, mut gained) = (lines_only_in(golden, other), lines_only_in(other, golden));
        if lost.len() == gained.len() {
            let is_noticed =
                |(a, b): &(&[u8], &[u8])| distance(a, b).is_none_or(|apart| Some(apart) > tolerance);
            (lost, gained) = lost.into_iter().zip(gained).filter(is_noticed).unzip();
        }
        let Some(&first) = lost.first().or(gained.first()) else {
            if let Some((golden, other)) = golden.iter().zip(other).find(|(golden, other)| golden != other) {
                self.show_pair(Some(golden), Some(other));
            }
            self.comparison.unordered = true;
            return self.advise("--unordered".to_owned());
        };
        self.show_pair(lost.first(), gained.first());
        // Whole numbers do not differ by rounding.
        let apart = lost.first().zip(gained.first()).and_then(|(a, b)| distance(a, b));
        if let Some(apart) =
            apart.filter(|&apart| apart < ROUNDING && first.contains(&b'.') && Some(apart) > tolerance)
        {
            let exponent = apart.max(f64::EPSILON).log10().ceil() as i32 + 1;
            self.comparison.tolerance = Some(10f64.powi(exponent));
            self.options.retain(|option| !option.starts_with("--tolerance"));
            self.advise(format!("--tolerance 1e{exponent}"));
        } else {
            let pattern = pattern_for(&String::from_utf8_lossy(first));
            self.advise(format!("--ignore {}", quote(&pattern)));
            self.comparison.ignore.push(pattern);
        }
    }

    fn advise(&mut self, option: String) {
        if !self.options.contains(&option) {
            self.options.push(option);
        }
    }

    fn show_pair(&mut self, golden: Option<&&[u8]>, other: Option<&&[u8]>) {
        for (sign, line) in [('-', golden), ('+', other)] {
            let Some(line) = line.map(|line| String::from_utf8_lossy(line)) else { continue };
            let printable = line.chars().take(160).map(|c| if c.is_control() { ' ' } else { c });
            self.show(format!("{sign} {}", printable.collect::<String>()));
        }
    }

    fn show(&mut self, line: String) {
        if !self.shown.contains(&line) {
            self.shown.push(line);
        }
    }
}

/// Matches lines that have this one's label, or are numbers alone as it is.
fn pattern_for(line: &str) -> String {
    let words: Vec<&str> = line.split_whitespace().collect();
    let has_digit = |word: &&str| word.contains(|c: char| c.is_ascii_digit());
    let label: Vec<String> =
        words.iter().take_while(|word| !has_digit(word)).map(|word| regex_lite::escape(word)).collect();
    if !label.is_empty() {
        return format!("^\\s*{}", label.join("\\s+"));
    }
    let mut pattern = "^".to_owned();
    for run in line.as_bytes().chunk_by(|a, b| is_numeric(*a) == is_numeric(*b)) {
        match is_numeric(run[0]) {
            true => pattern += "[-.0-9\\s]+",
            false => pattern += &regex_lite::escape(&String::from_utf8_lossy(run)),
        }
    }
    pattern + "$"
}

fn is_numeric(byte: u8) -> bool {
    byte.is_ascii_digit() || byte.is_ascii_whitespace() || b"-.".contains(&byte)
}
