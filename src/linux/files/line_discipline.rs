//! What a terminal does to the bytes that pass through it, as `termios(3)` describes.

use std::collections::VecDeque;

use crate::linux::host::TerminalSettings;
use crate::linux::signal::Signal;

/// The most bytes that wait in each direction.
const CAPACITY: usize = 16 << 10;
/// The most bytes in a line before its end.
const LINE_LIMIT: usize = 4095;

/// A word of `termios`, and a bit in it.
#[derive(Clone, Copy)]
struct Mode(usize, u32);

const ISTRIP: Mode = Mode(0, 0x20);
const INLCR: Mode = Mode(0, 0x40);
const IGNCR: Mode = Mode(0, 0x80);
const ICRNL: Mode = Mode(0, 0x100);
const IXON: Mode = Mode(0, 0x400);
const OPOST: Mode = Mode(1, 0x1);
const ONLCR: Mode = Mode(1, 0x4);
const OCRNL: Mode = Mode(1, 0x8);
/// 38400 baud, eight bits, and a receiver.
const USUAL_LINE: Mode = Mode(2, 0xbf);
const ISIG: Mode = Mode(3, 0x1);
const ICANON: Mode = Mode(3, 0x2);
const ECHO: Mode = Mode(3, 0x8);
const ECHOE: Mode = Mode(3, 0x10);
const ECHOK: Mode = Mode(3, 0x20);
const ECHONL: Mode = Mode(3, 0x40);
const NOFLSH: Mode = Mode(3, 0x80);
const IEXTEN: Mode = Mode(3, 0x100);
const ECHOCTL: Mode = Mode(3, 0x200);
const ECHOKE: Mode = Mode(3, 0x800);

/// Where the control characters start, and their places among them.
const CHARACTERS: usize = 17;
const VINTR: usize = 0;
const VQUIT: usize = 1;
const VERASE: usize = 2;
const VKILL: usize = 3;
const VMIN: usize = 4;
const VTIME: usize = 5;
const VEOL2: usize = 6;
const VSTART: usize = 8;
const VSTOP: usize = 9;
const VSUSP: usize = 10;
const VWERASE: usize = 14;
const VLNEXT: usize = 15;
const VEOF: usize = 16;
const VEOL: usize = 17;
const USUAL_CHARACTERS: [u8; 17] = [3, 28, 127, 21, 1, 0, 0, 0, 17, 19, 26, 0, 18, 15, 23, 22, 4];

const SIGNAL_KEYS: [(usize, Signal); 3] =
    [(VINTR, Signal::INT), (VQUIT, Signal::QUIT), (VSUSP, Signal::TSTP)];

#[derive(Clone, Debug)]
pub struct LineDiscipline {
    settings: TerminalSettings,
    /// What the slave can read.
    input: VecDeque<u8>,
    /// In canonical mode, the length of each line of `input`. An empty one is an end of file.
    lines: VecDeque<usize>,
    unfinished_line: Vec<u8>,
    is_next_literal: bool,
    /// What the master can read.
    pub output: VecDeque<u8>,
    pub is_stopped: bool,
}

impl Default for LineDiscipline {
    fn default() -> LineDiscipline {
        let (mut words, mut settings) = ([0u32; 4], [0; 40]);
        let modes = [
            ICRNL, IXON, OPOST, ONLCR, USUAL_LINE, ISIG, ICANON, ECHO, ECHOE, ECHOK, IEXTEN, ECHOCTL, ECHOKE,
        ];
        for Mode(word, bits) in modes {
            words[word] |= bits;
        }
        settings[..16].copy_from_slice(words.map(u32::to_le_bytes).as_flattened());
        settings[CHARACTERS..][..USUAL_CHARACTERS.len()].copy_from_slice(&USUAL_CHARACTERS);
        LineDiscipline {
            settings,
            input: VecDeque::new(),
            lines: VecDeque::new(),
            unfinished_line: Vec::new(),
            is_next_literal: false,
            output: VecDeque::new(),
            is_stopped: false,
        }
    }
}

impl LineDiscipline {
    fn has(&self, Mode(word, bit): Mode) -> bool {
        u32::from_le_bytes(self.settings.as_chunks().0[word]) & bit != 0
    }

    /// A key that is set to zero is switched off.
    fn is_key(&self, byte: u8, key: usize) -> bool {
        byte != 0 && byte == self.settings[CHARACTERS + key]
    }

    pub fn settings(&self) -> TerminalSettings {
        self.settings
    }

    pub fn configure(&mut self, settings: TerminalSettings) {
        let was_canonical = self.has(ICANON);
        self.settings = settings;
        self.is_stopped &= self.has(IXON);
        if self.has(ICANON) != was_canonical {
            self.input.extend(self.unfinished_line.drain(..));
            self.lines.clear();
            if !was_canonical && !self.input.is_empty() {
                self.lines.push_back(self.input.len());
            }
        }
    }

    /// Outside canonical mode: the bytes that a read waits for, and for how many tenths of a second.
    pub fn patience(&self) -> Option<(usize, u64)> {
        let [least, tenths] = [VMIN, VTIME].map(|index| self.settings[CHARACTERS + index]);
        (!self.has(ICANON)).then_some((least.into(), tenths.into()))
    }

    pub fn input_length(&self) -> usize {
        self.input.len()
    }

    pub fn has_input(&self) -> bool {
        match self.patience() {
            None => !self.lines.is_empty(),
            Some((least, 0)) => self.input.len() >= least.max(1),
            Some(_) => !self.input.is_empty(),
        }
    }

    /// Up to `most` bytes, and in canonical mode no more than a line.
    pub fn take_input(&mut self, most: usize) -> Vec<u8> {
        let mut count = most.min(self.input.len());
        if let Some(line) = self.lines.pop_front() {
            count = count.min(line);
            if count < line {
                self.lines.push_front(line - count);
            }
        }
        self.input.drain(..count).collect()
    }

    pub fn discard_input(&mut self) {
        self.input.clear();
        self.lines.clear();
        self.unfinished_line.clear();
    }

    /// How many more bytes the master may write, or the slave.
    pub fn room(&self, is_master: bool) -> usize {
        match is_master {
            true => CAPACITY.saturating_sub(self.input.len() + self.lines.len()),
            false if self.is_stopped => 0,
            false => CAPACITY.saturating_sub(self.output.len()),
        }
    }

    /// A byte from the slave.
    pub fn print(&mut self, byte: u8) {
        match byte {
            b'\n' if self.has(OPOST) && self.has(ONLCR) => self.output.extend(b"\r\n"),
            b'\r' if self.has(OPOST) && self.has(OCRNL) => self.output.push_back(b'\n'),
            _ => self.output.push_back(byte),
        }
    }

    /// Echoes that nobody reads are dropped.
    fn echo_plainly(&mut self, bytes: &[u8]) {
        if self.output.len() < CAPACITY {
            for &byte in bytes {
                self.print(byte);
            }
        }
    }

    fn is_shown_with_caret(&self, byte: u8) -> bool {
        self.has(ECHOCTL) && byte.is_ascii_control() && !matches!(byte, b'\t' | b'\n')
    }

    fn echo(&mut self, byte: u8) {
        match self.has(ECHO) {
            true if self.is_shown_with_caret(byte) => self.echo_plainly(&[b'^', byte ^ 0x40]),
            true => self.echo_plainly(&[byte]),
            false => {}
        }
    }

    /// A byte from the master. Returns the signal that it asks for.
    pub fn press(&mut self, byte: u8) -> Option<Signal> {
        let byte = if self.has(ISTRIP) { byte & 0x7f } else { byte };
        let signal = SIGNAL_KEYS.into_iter().find(|&(key, _)| self.has(ISIG) && self.is_key(byte, key));
        if std::mem::take(&mut self.is_next_literal) {
            self.add(byte);
        } else if self.has(IXON) && (self.is_key(byte, VSTART) || self.is_key(byte, VSTOP)) {
            self.is_stopped = !self.is_key(byte, VSTART);
        } else if let Some((_, signal)) = signal {
            if !self.has(NOFLSH) {
                self.discard_input();
            }
            self.is_stopped = false;
            self.echo(byte);
            return Some(signal);
        } else {
            match byte {
                b'\r' if self.has(IGNCR) => {}
                b'\r' if self.has(ICRNL) => self.edit(b'\n'),
                b'\n' if self.has(INLCR) => self.edit(b'\r'),
                _ => self.edit(byte),
            }
        }
        None
    }

    fn add(&mut self, byte: u8) {
        self.echo(byte);
        if !self.has(ICANON) {
            self.input.push_back(byte);
        } else if self.unfinished_line.len() < LINE_LIMIT {
            self.unfinished_line.push(byte);
        }
    }

    fn edit(&mut self, byte: u8) {
        let is_extended_key = |key| self.has(IEXTEN) && self.is_key(byte, key);
        if !self.has(ICANON) {
            self.add(byte);
        } else if self.is_key(byte, VERASE) {
            self.erase(1, self.has(ECHOE), byte);
        } else if is_extended_key(VWERASE) {
            let is_in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
            let backwards = self.unfinished_line.iter().rev();
            let kept = backwards.skip_while(|byte| !is_in_word(byte)).skip_while(is_in_word).count();
            self.erase(self.unfinished_line.len() - kept, true, byte);
        } else if self.is_key(byte, VKILL) {
            let rubs_out = self.has(ECHOK) && self.has(ECHOKE) && self.has(ECHOE);
            if self.erase(LINE_LIMIT, rubs_out, byte) && !rubs_out && self.has(ECHOK) {
                self.echo(b'\n');
            }
        } else if is_extended_key(VLNEXT) {
            self.is_next_literal = true;
            if self.has(ECHO) && self.has(ECHOCTL) {
                self.echo_plainly(b"^\x08");
            }
        } else if self.is_key(byte, VEOF) {
            self.finish_line();
        } else if byte == b'\n' || self.is_key(byte, VEOL) || is_extended_key(VEOL2) {
            match byte {
                b'\n' if self.has(ECHONL) => self.echo_plainly(b"\n"),
                _ => self.echo(byte),
            }
            self.unfinished_line.push(byte);
            self.finish_line();
        } else {
            self.add(byte);
        }
    }

    /// Takes up to `count` bytes off the line, and returns whether there were any.
    fn erase(&mut self, count: usize, rubs_out: bool, key: u8) -> bool {
        let erased = self.unfinished_line.split_off(self.unfinished_line.len().saturating_sub(count));
        if rubs_out && self.has(ECHO) {
            let columns =
                erased.len() + erased.iter().filter(|&&byte| self.is_shown_with_caret(byte)).count();
            self.echo_plainly(&b"\x08 \x08".repeat(columns));
        } else if !erased.is_empty() {
            self.echo(key);
        }
        !erased.is_empty()
    }

    fn finish_line(&mut self) {
        self.lines.push_back(self.unfinished_line.len());
        self.input.extend(self.unfinished_line.drain(..));
    }
}
