//! A line of progress on the terminal, which gets out of the way of the guest's output.

use super::StreamHandle;
use crate::linux::Stream;

const ERASE: &str = "\r\x1b[K";

#[derive(Clone, Copy, Debug, Default)]
pub struct StatusLine {
    shown: bool,
    /// The guest has begun a line, which must not be overwritten.
    mid_line: bool,
}

impl StatusLine {
    pub fn show(&mut self, text: &str) {
        if !self.mid_line {
            self.shown = write(&format!("{ERASE}{text}"));
        }
    }

    pub fn clear(&mut self) {
        if std::mem::take(&mut self.shown) {
            write(ERASE);
        }
    }

    /// Call before `bytes` go to `stream`.
    pub fn make_way(&mut self, stream: &StreamHandle, bytes: &[u8]) {
        self.clear();
        if let Some(&last) = bytes.last()
            && (last == b'\n') == self.mid_line
            && stream.descriptor().is_ok_and(rustix::termios::isatty)
        {
            self.mid_line = last != b'\n';
        }
    }
}

fn write(text: &str) -> bool {
    StreamHandle::Output(Stream::Stderr).write_all(text.as_bytes()).is_ok()
}
