//! Text for users: files however an editor saved them, names that may be misspelt, long numbers
//! and shell words.

use std::cmp::Reverse;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// No settings, suite or campaign file is anywhere near this long.
const SIZE_LIMIT: u64 = 1 << 20;

/// Reads a UTF-8 or UTF-16 file, with or without a byte-order mark, and with any line ends.
pub fn read(path: &Path) -> io::Result<String> {
    let bytes = read_bytes(path)?;
    let text =
        decode(&bytes).ok_or_else(|| io::Error::other("it is not UTF-8 or UTF-16; save it as UTF-8"))?;
    Ok(with_plain_line_ends(&text))
}

/// Like `read`, for text that is only shown. Characters of another encoding become U+FFFD.
pub fn read_lossily(path: &Path) -> io::Result<String> {
    let bytes = read_bytes(path)?;
    Ok(with_plain_line_ends(&decode(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes).into_owned())))
}

fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(SIZE_LIMIT + 1).read_to_end(&mut bytes)?;
    if bytes.starts_with(goblin::elf::header::ELFMAG) {
        return Err(io::Error::other("it is a program, and a text file belongs here"));
    } else if bytes.len() as u64 > SIZE_LIMIT {
        return Err(io::Error::other("it is larger than 1 MiB, the limit for a text file"));
    }
    Ok(bytes)
}

fn with_plain_line_ends(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// All of `source`, or `None` as soon as it proves longer than `limit`.
pub fn read_at_most(source: impl Read, limit: u64) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    let size = source.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((size as u64 <= limit).then_some(bytes))
}

fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, []) = bytes.as_chunks() else { return None };
        char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
    };
    // These files start with an ASCII character, so a zero beside it gives UTF-16 away.
    match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).ok(),
    }
}

/// The line, counting from one, that holds byte `offset`.
pub fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// The known name that `typed` is most likely meant to be.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> &'a str {
    let typed: String = typed.to_lowercase().chars().take(64).collect();
    let score = |name: &&str| {
        let likeness = (strsim::normalized_damerau_levenshtein(&typed, name) * 1000.0) as u32;
        // A whole part of a dotted name counts for as much as one slip in four letters.
        if name.split('.').any(|part| part == typed) { likeness.max(750) } else { likeness }
    };
    known.into_iter().min_by_key(|name| Reverse(score(name))).unwrap_or_default()
}

/// What is said of a file from a later release. `subject` ends in its verb, as in "this suite is".
pub fn newer_format(subject: &str, found: impl Display, known: u64) -> String {
    format!("{subject} in format {found}, and this reptfd reads format {known}; upgrade reptfd")
}

/// Accepts the `version` that a user has written in a file, up to `known`. `subject` is as for `newer_format`.
pub fn require_version(subject: &str, written: &str, known: u64) -> Result<(), String> {
    match number(written) {
        Some(version) if version > known => Err(newer_format(subject, written, known)),
        Some(1..) => Ok(()),
        _ => Err(format!("{written} is not a version; write version = {known}")),
    }
}

/// A whole number in decimal or `0x` hexadecimal, with optional underscores.
pub fn number(text: &str) -> Option<u64> {
    let digits = text.trim().replace('_', "");
    match digits.strip_prefix("0x").or_else(|| digits.strip_prefix("0X")) {
        Some(hexadecimal) => u64::from_str_radix(hexadecimal, 16).ok(),
        None => digits.parse().ok(),
    }
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// One word of a shell command.
pub fn quote(word: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"=,-_./:+".contains(&byte);
    if !word.is_empty() && word.bytes().all(is_plain) {
        word.to_owned()
    } else if !word.contains('\'') {
        // shlex would cut a regular expression into pieces, at each ^ and backslash.
        format!("'{word}'")
    } else {
        shlex::try_quote(word).map_or_else(|_| word.to_owned(), Into::into)
    }
}
