//! Opening, reading, writing and controlling pseudo-terminals.

use std::path::Path;

use rustix::fs::makedev;

use super::control::requests::*;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::flags::{O_DIRECTORY, O_NOCTTY, O_NONBLOCK, O_PATH};
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::files::terminals::{Terminal, TerminalEnd};
use crate::linux::host::{FileType, Metadata};
use crate::linux::memory::buffers::Buffers;
use crate::linux::signal::Signal;
use crate::linux::tasks::ids::{Channel, WaitKey};
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::linux::time::clock::SECOND;
use crate::units::{Cycle, VirtAddr};

/// The guest's numbers in `/dev/pts`. They are above a host's, whose terminals it can still open.
const NUMBERS: std::ops::Range<u32> = 4096..5120;

const MULTIPLEXER: &str = "/dev/ptmx";
const SLAVE_MAJOR: u32 = 136;

/// What a path names.
#[derive(Clone, Copy)]
pub(super) enum TerminalName {
    Multiplexer,
    Slave(Channel),
}

impl TerminalEnd {
    pub(super) fn name(&self) -> TerminalName {
        if self.is_master { TerminalName::Multiplexer } else { TerminalName::Slave(self.terminal) }
    }
}

impl Entry<'_> {
    /// The terminal must exist.
    pub(super) fn terminal(&self, channel: Channel) -> &Terminal {
        &self.kernel.descriptors.terminals[&channel]
    }

    /// `None` leaves the path to the host.
    pub(super) fn terminal_at(&self, path: &Path) -> Option<TerminalName> {
        let slave = match path.strip_prefix("/dev").ok()?.to_str()? {
            "ptmx" | "pts/ptmx" => return Some(TerminalName::Multiplexer),
            "tty" => self.kernel.controlling_terminal(self.process().family.session),
            name => {
                let number: u32 = name.strip_prefix("pts/")?.parse().ok()?;
                self.kernel.find_terminal(|terminal| terminal.number == number)
            }
        };
        slave.map(TerminalName::Slave)
    }

    pub(super) fn terminal_metadata(&self, name: TerminalName) -> Metadata {
        let (special, permissions, inode) = match name {
            TerminalName::Multiplexer => (makedev(5, 2), 0o666, 0),
            TerminalName::Slave(channel) => {
                (makedev(SLAVE_MAJOR, self.terminal(channel).number), 0o620, channel.0)
            }
        };
        Metadata { special, ..self.invented_metadata(FileType::Character, permissions, inode) }
    }

    pub(super) fn open_terminal(&mut self, name: TerminalName, flags: u32) -> CallResult {
        require(flags & O_DIRECTORY == 0, Errno::ENOTDIR)?;
        self.room_to_open::<1>()?;
        let end = match name {
            TerminalName::Multiplexer => self.make_terminal()?,
            TerminalName::Slave(channel) => {
                let terminal = self.kernel.terminal_mut(channel);
                require(!terminal.is_locked, Errno::EIO)?;
                terminal.slaves = Some(terminal.slaves.unwrap_or(0) + 1);
                let path = Path::new(&format!("/dev/pts/{}", terminal.number)).into();
                if flags & (O_NOCTTY | O_PATH) == 0 {
                    _ = self.take_terminal(channel);
                }
                TerminalEnd { terminal: channel, is_master: false, path }
            }
        };
        self.install(Object::Terminal(end), flags)
    }

    fn make_terminal(&mut self) -> Result<TerminalEnd, Errno> {
        let mut used: Vec<u32> = self.kernel.descriptors.terminals.values().map(|it| it.number).collect();
        used.sort_unstable();
        let terminal = Terminal {
            number: NUMBERS
                .clone()
                .find(|number| used.binary_search(number).is_err())
                .ok_or(Errno::ENOSPC)?,
            discipline: Default::default(),
            window_size: [0; 8],
            is_locked: true,
            has_master: true,
            slaves: None,
            session: None,
            foreground: None,
            last_input: Cycle(0),
        };
        let channel = self.kernel.descriptors.new_channel();
        self.kernel.descriptors.terminals.insert(channel, terminal.into());
        Ok(TerminalEnd { terminal: channel, is_master: true, path: Path::new(MULTIPLEXER).into() })
    }

    /// Makes it the controlling terminal of the session that the process leads.
    fn take_terminal(&mut self, channel: Channel) -> Result<(), Errno> {
        let (pid, family) = (self.pid, &self.process().family);
        require(family.session == pid, Errno::EPERM)?;
        if self.terminal(channel).session != Some(pid) {
            let is_free = self.terminal(channel).session.is_none();
            require(is_free && self.kernel.controlling_terminal(pid).is_none(), Errno::EPERM)?;
            let terminal = self.kernel.terminal_mut(channel);
            (terminal.session, terminal.foreground) = (Some(pid), Some(pid));
        }
        Ok(())
    }

    pub(super) fn read_terminal(&mut self, fd: Fd, end: &TerminalEnd, buffers: &Buffers) -> CallResult {
        let (room, terminal) = (self.room_in(buffers)? as usize, self.terminal(end.terminal));
        let bytes = if room == 0 || !terminal.has_master {
            return Ok(0);
        } else if !end.is_master {
            if let Some(deadline) = self.input_deadline(fd, terminal, room)?.filter(|&end| end > self.now()) {
                if self.file(fd)?.flags & O_NONBLOCK != 0 {
                    return Err(Errno::EAGAIN.into());
                }
                return Err(Wait::on([WaitKey::Channel(end.terminal)], OnSignal::RestartIfAsked)
                    .until(deadline)
                    .into());
            }
            self.kernel.terminal_mut(end.terminal).discipline.take_input(room)
        } else if terminal.discipline.output.is_empty() {
            require(terminal.slaves != Some(0), Errno::EIO)?;
            return self.would_block(fd, 0);
        } else {
            let output = &mut self.kernel.terminal_mut(end.terminal).discipline.output;
            output.drain(..room.min(output.len())).collect()
        };
        self.kernel.notify(WaitKey::Channel(end.terminal));
        self.deliver(buffers, &bytes)
    }

    /// Until when a slave's read of `room` bytes waits for more. `None` if there are enough.
    fn input_deadline(&self, fd: Fd, terminal: &Terminal, room: usize) -> Result<Option<Cycle>, Errno> {
        let Some((least, tenths)) = terminal.discipline.patience() else {
            return Ok((!terminal.discipline.has_input()).then_some(Cycle::NEVER));
        };
        let (found, time) = (terminal.discipline.input_length(), tenths * SECOND / 10);
        let enough = if self.file(fd)?.flags & O_NONBLOCK != 0 { 1 } else { least.clamp(1, room) };
        Ok(match (least, time) {
            _ if found >= enough => None,
            (0, _) => Some(self.deadline(Some(time))),
            (_, 1..) if found > 0 => Some(terminal.last_input + self.kernel.frequency.cycles(time)),
            _ => Some(Cycle::NEVER),
        })
    }

    pub(super) fn write_terminal(
        &mut self,
        fd: Fd,
        end: &TerminalEnd,
        buffers: &Buffers,
        total: u64,
    ) -> CallResult {
        let (done, now, terminal) = (self.progress(), self.now(), self.terminal(end.terminal));
        if !terminal.has_master {
            return if done > 0 { Ok(done) } else { Err(Errno::EIO.into()) };
        }
        let count = total.saturating_sub(done).min(terminal.discipline.room(end.is_master) as u64);
        if count > 0 {
            let bytes = self.gather(buffers, done, count, None)?;
            let terminal = self.kernel.terminal_mut(end.terminal);
            if end.is_master {
                terminal.last_input = now;
                let signals: Vec<_> =
                    bytes.into_iter().filter_map(|byte| terminal.discipline.press(byte)).collect();
                for signal in signals {
                    self.kernel.signal_foreground(end.terminal, signal);
                }
            } else {
                for byte in bytes {
                    terminal.discipline.print(byte);
                }
            }
            self.kernel.notify(WaitKey::Channel(end.terminal));
        }
        if done + count >= total {
            Ok(done + count)
        } else if self.terminal(end.terminal).discipline.room(end.is_master) > 0 {
            // Editing has used the bytes up, so no reader need come.
            Err(self.next_portion(done + count))
        } else {
            self.would_block(fd, done + count)
        }
    }

    pub(super) fn control_pseudo_terminal(
        &mut self,
        end: &TerminalEnd,
        request: u32,
        argument: VirtAddr,
    ) -> CallResult {
        let (channel, terminal) = (end.terminal, self.terminal(end.terminal));
        require(terminal.has_master, Errno::EIO)?;
        match request {
            TCGETS => self.write_bytes(argument, &terminal.discipline.settings())?,
            TCSETS | TCSETSW | TCSETSF => {
                let settings = self.read_array(argument)?;
                let discipline = &mut self.kernel.terminal_mut(channel).discipline;
                if request == TCSETSF {
                    discipline.discard_input();
                }
                discipline.configure(settings);
            }
            TIOCGWINSZ => self.write_bytes(argument, &{ terminal.window_size })?,
            TIOCSWINSZ => {
                let size = self.read_array(argument)?;
                if size != std::mem::replace(&mut self.kernel.terminal_mut(channel).window_size, size) {
                    self.kernel.signal_foreground(channel, Signal::WINCH);
                }
            }
            // Output reaches the other end at once, so there is none to count, wait for or discard.
            TIOCOUTQ => self.write_u32(argument, 0)?,
            TCSBRK => {}
            TCFLSH => match (argument.0, &mut self.kernel.terminal_mut(channel).discipline) {
                (TCOFLUSH, _) => {}
                (TCIFLUSH | TCIOFLUSH, discipline) if end.is_master => discipline.output.clear(),
                (TCIFLUSH | TCIOFLUSH, discipline) => discipline.discard_input(),
                _ => return Err(Errno::EINVAL.into()),
            },
            TCXONC => {
                require(argument.0 <= TCOON && !end.is_master, Errno::EINVAL)?;
                self.kernel.terminal_mut(channel).discipline.is_stopped = argument.0 != TCOON;
            }
            TIOCGPTN if end.is_master => self.write_u32(argument, terminal.number)?,
            TIOCGPTLCK if end.is_master => self.write_u32(argument, terminal.is_locked.into())?,
            TIOCSPTLCK if end.is_master => {
                self.kernel.terminal_mut(channel).is_locked = self.read_u32(argument)? != 0
            }
            TIOCGPTPEER if end.is_master => {
                return self.open_terminal(TerminalName::Slave(channel), argument.0 as u32);
            }
            _ => self.control_jobs(end, request, argument)?,
        }
        if matches!(request, TCSETS | TCSETSW | TCSETSF | TCFLSH | TCXONC) {
            self.kernel.notify(WaitKey::Channel(channel));
        }
        Ok(0)
    }

    fn control_jobs(&mut self, end: &TerminalEnd, request: u32, argument: VirtAddr) -> Result<(), Errno> {
        let &Terminal { session, foreground, .. } = self.terminal(end.terminal);
        let is_ours = session == Some(self.process().family.session);
        match request {
            TIOCSCTTY => self.take_terminal(end.terminal)?,
            TIOCNOTTY if is_ours => self.kernel.release_terminal(self.pid),
            TIOCGPGRP if is_ours || end.is_master => self.write_u32(argument, foreground.unwrap_or(0))?,
            TIOCGSID if is_ours || end.is_master => {
                self.write_u32(argument, session.ok_or(Errno::ENOTTY)?)?
            }
            TIOCSPGRP if is_ours => {
                let group = self.read_u32(argument)?;
                require(self.is_group_in_session(group), Errno::EPERM)?;
                self.kernel.terminal_mut(end.terminal).foreground = Some(group);
            }
            _ => return Err(Errno::ENOTTY),
        }
        Ok(())
    }
}
