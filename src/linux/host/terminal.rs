//! Terminal settings, between the host's `termios` and MIPS's.

use std::io;

use rustix::termios::{
    self, ControlModes, InputModes, LocalModes, OptionalActions, OutputModes, SpecialCodeIndex,
};

use super::streams::StreamHandle;

/// A MIPS `struct termios`: four words of modes, the line discipline, and 23 control characters.
pub type TerminalSettings = [u8; 40];

const CHARACTERS: usize = 17;

/// The local modes, from `asm/termbits.h`. The other three words are the same everywhere.
const LOCAL_MODES: [(LocalModes, u32); 15] = [
    (LocalModes::ISIG, 0x1),
    (LocalModes::ICANON, 0x2),
    (LocalModes::ECHO, 0x8),
    (LocalModes::ECHOE, 0x10),
    (LocalModes::ECHOK, 0x20),
    (LocalModes::ECHONL, 0x40),
    (LocalModes::NOFLSH, 0x80),
    (LocalModes::IEXTEN, 0x100),
    (LocalModes::ECHOCTL, 0x200),
    (LocalModes::ECHOPRT, 0x400),
    (LocalModes::ECHOKE, 0x800),
    (LocalModes::FLUSHO, 0x2000),
    (LocalModes::PENDIN, 0x4000),
    (LocalModes::TOSTOP, 0x8000),
    (LocalModes::EXTPROC, 0x1_0000),
];

const CONTROL_CHARACTERS: [(SpecialCodeIndex, usize); 17] = [
    (SpecialCodeIndex::VINTR, 0),
    (SpecialCodeIndex::VQUIT, 1),
    (SpecialCodeIndex::VERASE, 2),
    (SpecialCodeIndex::VKILL, 3),
    (SpecialCodeIndex::VMIN, 4),
    (SpecialCodeIndex::VTIME, 5),
    (SpecialCodeIndex::VEOL2, 6),
    (SpecialCodeIndex::VSWTC, 7),
    (SpecialCodeIndex::VSTART, 8),
    (SpecialCodeIndex::VSTOP, 9),
    (SpecialCodeIndex::VSUSP, 10),
    (SpecialCodeIndex::VREPRINT, 12),
    (SpecialCodeIndex::VDISCARD, 13),
    (SpecialCodeIndex::VWERASE, 14),
    (SpecialCodeIndex::VLNEXT, 15),
    (SpecialCodeIndex::VEOF, 16),
    (SpecialCodeIndex::VEOL, 17),
];

impl StreamHandle {
    pub fn terminal_settings(&self) -> io::Result<TerminalSettings> {
        let host = termios::tcgetattr(self.descriptor()?)?;
        let local =
            LOCAL_MODES.iter().filter(|(mode, _)| host.local_modes.contains(*mode)).map(|(_, bit)| bit).sum();
        let modes = [host.input_modes.bits(), host.output_modes.bits(), host.control_modes.bits(), local];
        let mut settings = [0; 40];
        settings[..16].copy_from_slice(modes.map(u32::to_le_bytes).as_flattened());
        for (code, index) in CONTROL_CHARACTERS {
            settings[CHARACTERS + index] = host.special_codes[code];
        }
        Ok(settings)
    }

    /// Rows, columns, and the same in pixels.
    pub fn window_size(&self) -> io::Result<[u16; 4]> {
        let size = termios::tcgetwinsize(self.descriptor()?)?;
        Ok([size.ws_row, size.ws_col, size.ws_xpixel, size.ws_ypixel])
    }

    pub(super) fn set_window_size(&self, [ws_row, ws_col, ws_xpixel, ws_ypixel]: [u16; 4]) -> io::Result<()> {
        Ok(termios::tcsetwinsize(
            self.descriptor()?,
            termios::Winsize { ws_row, ws_col, ws_xpixel, ws_ypixel },
        )?)
    }

    pub(super) fn set_terminal(&self, settings: &TerminalSettings, discard_input: bool) -> io::Result<()> {
        let word = |index: usize| u32::from_le_bytes(settings.as_chunks().0[index]);
        let mut host = termios::tcgetattr(self.descriptor()?)?;
        host.input_modes = InputModes::from_bits_retain(word(0));
        host.output_modes = OutputModes::from_bits_retain(word(1));
        host.control_modes = ControlModes::from_bits_retain(word(2));
        for (mode, bit) in LOCAL_MODES {
            host.local_modes.set(mode, word(3) & bit != 0);
        }
        for (code, index) in CONTROL_CHARACTERS {
            host.special_codes[code] = settings[CHARACTERS + index];
        }
        let when = if discard_input { OptionalActions::Flush } else { OptionalActions::Drain };
        Ok(termios::tcsetattr(self.descriptor()?, when, &host)?)
    }
}
