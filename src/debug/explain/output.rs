//! The first wrong byte that a faulty run put out.

use std::path::PathBuf;

use crate::linux::Captured;
use crate::text::grouped;

/// The most of a line that is shown on either side of the byte.
const CONTEXT: usize = 40;

/// Standard output is looked at first, then files, then standard error.
pub fn first_difference(faulty: &Captured, right: &Captured) -> String {
    let in_file = |path: &PathBuf| {
        let [ours, theirs] = [faulty, right].map(|run| run.files.get(path).and_then(Option::as_deref));
        let name = path.display().to_string();
        match ours.zip(theirs) {
            Some((ours, theirs)) => describe(&name, ours, theirs),
            None => (ours != theirs).then(|| format!("only one of the runs writes {name}")),
        }
    };
    describe("standard output", &faulty.stdout, &right.stdout)
        .or_else(|| right.files.keys().chain(faulty.files.keys()).find_map(in_file))
        .or_else(|| describe("standard error", &faulty.stderr, &right.stderr))
        .unwrap_or_else(|| "every byte of the output is right".to_owned())
}

fn describe(name: &str, faulty: &[u8], right: &[u8]) -> Option<String> {
    let offset = faulty.iter().zip(right).take_while(|(ours, theirs)| ours == theirs).count();
    if faulty == right {
        return None;
    }
    let line = 1 + right[..offset].iter().filter(|&&byte| byte == b'\n').count();
    let before = right[..offset].iter().rev().take(CONTEXT).take_while(|&&byte| byte != b'\n').count();
    let shown = |bytes: &[u8]| {
        let after = bytes[offset..].iter().take(CONTEXT).take_while(|&&byte| byte != b'\n').count();
        let end = if offset == bytes.len() { " (and no more)" } else { "" };
        format!("{}{end}", bytes[offset - before..offset + after].escape_ascii())
    };
    Some(format!(
        "the first wrong byte of {name} is at offset {}, in line {}\n  faulty:     {}\n  fault-free: {}",
        grouped(offset as u64),
        grouped(line as u64),
        shown(faulty),
        shown(right)
    ))
}
