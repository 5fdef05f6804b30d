//! Pseudo-terminals. Both ends are the guest's, so they never touch the host.

use std::path::Path;
use std::sync::Arc;

use imbl::OrdMap;

use super::line_discipline::LineDiscipline;
use crate::linux::Kernel;
use crate::linux::signal::{Signal, SignalInfo, Target};
use crate::linux::tasks::ids::{Channel, Pid, WaitKey};
use crate::units::Cycle;

#[derive(Clone, Debug)]
pub struct Terminal {
    /// Its name in `/dev/pts`.
    pub number: u32,
    pub discipline: LineDiscipline,
    pub window_size: [u8; 8],
    pub is_locked: bool,
    /// Once the master is closed the terminal has hung up, and has no name.
    pub has_master: bool,
    /// How many are open; `None` until the first has been.
    pub slaves: Option<u32>,
    /// The session that it controls.
    pub session: Option<Pid>,
    pub foreground: Option<Pid>,
    pub last_input: Cycle,
}

#[derive(Clone, Debug)]
pub struct TerminalEnd {
    pub terminal: Channel,
    pub is_master: bool,
    pub path: Arc<Path>,
}

pub type Terminals = OrdMap<Channel, Arc<Terminal>>;

impl Kernel {
    /// The terminal must exist.
    pub(in crate::linux) fn terminal_mut(&mut self, channel: Channel) -> &mut Terminal {
        Arc::make_mut(&mut self.descriptors.terminals[&channel])
    }

    /// Among those that have not hung up.
    pub(in crate::linux) fn find_terminal(&self, is_wanted: impl Fn(&Terminal) -> bool) -> Option<Channel> {
        let mut terminals = self.descriptors.terminals.iter();
        terminals
            .find(|(_, terminal)| terminal.has_master && is_wanted(terminal))
            .map(|(&channel, _)| channel)
    }

    pub(in crate::linux) fn controlling_terminal(&self, session: Pid) -> Option<Channel> {
        self.find_terminal(|terminal| terminal.session == Some(session))
    }

    pub(in crate::linux) fn signal_foreground(&mut self, channel: Channel, signal: Signal) {
        if let Some(group) = self.descriptors.terminals[&channel].foreground {
            self.signal_group(group, signal);
        }
    }

    fn signal_group(&mut self, group: Pid, signal: Signal) {
        for member in self.processes.members(group).collect::<Vec<_>>() {
            _ = self.send_signal(Target::Process(member), SignalInfo::from_kernel(signal));
        }
    }

    /// For when a process ends or gives up its terminal. Only a session's leader has any effect.
    pub(in crate::linux) fn release_terminal(&mut self, leader: Pid) {
        if let Some(group) = self.processes[leader].family.hung_up_group.take() {
            self.signal_group(group, Signal::HUP);
            self.signal_group(group, Signal::CONT);
        }
        if let Some(channel) = self.controlling_terminal(leader) {
            self.signal_foreground(channel, Signal::HUP);
            let terminal = self.terminal_mut(channel);
            (terminal.session, terminal.foreground) = (None, None);
        }
    }

    pub(in crate::linux) fn close_terminal_end(&mut self, end: &TerminalEnd) {
        let terminal = self.terminal_mut(end.terminal);
        let (mut leader, foreground) = (None, terminal.foreground);
        if end.is_master {
            (terminal.has_master, leader) = (false, terminal.session);
        } else {
            terminal.slaves = terminal.slaves.map(|count| count - 1);
        }
        if !terminal.has_master && terminal.slaves.unwrap_or(0) == 0 {
            self.descriptors.terminals.remove(&end.terminal);
        }
        if let Some(leader) = leader {
            self.processes[leader].family.hung_up_group = foreground;
            for signal in [Signal::HUP, Signal::CONT] {
                _ = self.send_signal(Target::Process(leader), SignalInfo::from_kernel(signal));
            }
        }
        self.notify(WaitKey::Channel(end.terminal));
    }
}
