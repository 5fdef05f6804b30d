//! Signals, with MIPS's numbers and its 128-bit sets.

mod delivery;
mod frame;
mod pending;

use std::sync::Arc;

pub use frame::{CONTEXT, SAVED_PC, SAVED_REGISTERS};
pub use pending::{Pending, SignalInfo};

use super::errno::Errno;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Signal(u8);

/// The name of each signal below the real-time ones, and its number on other architectures.
#[rustfmt::skip]
const CLASSIC: [(&str, u8); 31] = [
    ("SIGHUP", 1),   ("SIGINT", 2),   ("SIGQUIT", 3),  ("SIGILL", 4),     ("SIGTRAP", 5),  ("SIGABRT", 6),
    ("SIGEMT", 7),   ("SIGFPE", 8),   ("SIGKILL", 9),  ("SIGBUS", 7),     ("SIGSEGV", 11), ("SIGSYS", 31),
    ("SIGPIPE", 13), ("SIGALRM", 14), ("SIGTERM", 15), ("SIGUSR1", 10),   ("SIGUSR2", 12), ("SIGCHLD", 17),
    ("SIGPWR", 30),  ("SIGWINCH", 28), ("SIGURG", 23), ("SIGIO", 29),     ("SIGSTOP", 19), ("SIGTSTP", 20),
    ("SIGCONT", 18), ("SIGTTIN", 21), ("SIGTTOU", 22), ("SIGVTALRM", 26), ("SIGPROF", 27), ("SIGXCPU", 24),
    ("SIGXFSZ", 25),
];

impl Signal {
    pub const ILL: Signal = Signal(4);
    pub const TRAP: Signal = Signal(5);
    pub const FPE: Signal = Signal(8);
    pub const KILL: Signal = Signal(9);
    pub const BUS: Signal = Signal(10);
    pub const SEGV: Signal = Signal(11);
    pub const PIPE: Signal = Signal(13);
    pub const ALRM: Signal = Signal(14);
    pub const STOP: Signal = Signal(23);
    pub const VTALRM: Signal = Signal(28);
    pub const PROF: Signal = Signal(29);

    pub fn new(number: i32) -> Result<Signal, Errno> {
        if (1..=128).contains(&number) { Ok(Signal(number as u8)) } else { Err(Errno::EINVAL) }
    }

    pub fn number(self) -> u8 {
        self.0
    }

    fn index(self) -> usize {
        usize::from(self.0 - 1)
    }

    pub fn bit(self) -> SignalSet {
        1 << self.index()
    }

    pub fn is_real_time(self) -> bool {
        self.index() >= CLASSIC.len()
    }

    pub fn name(self) -> &'static str {
        CLASSIC.get(self.index()).map_or("SIGRT", |&(name, _)| name)
    }

    /// A host has no real-time signal above 64.
    pub fn host_number(self) -> u8 {
        CLASSIC.get(self.index()).map_or(self.0.min(64), |&(_, number)| number)
    }

    /// SIGCHLD, SIGWINCH, SIGURG, and those of job control: nothing could continue a stopped guest.
    fn is_ignored_by_default(self) -> bool {
        matches!(self.0, 18 | 20 | 21 | 23..=27)
    }
}

/// Signal *n* is bit *n* − 1.
pub type SignalSet = u128;

pub fn set_from_words([low, high]: [u64; 2]) -> SignalSet {
    u128::from(high) << 64 | u128::from(low)
}

pub fn set_to_words(set: SignalSet) -> [u64; 2] {
    [set as u64, (set >> 64) as u64]
}

/// `set` without the two signals that cannot be blocked or caught.
pub fn catchable(set: SignalSet) -> SignalSet {
    set & !(Signal::KILL.bit() | Signal::STOP.bit())
}

const SIG_DFL: u64 = 0;
const SIG_IGN: u64 = 1;

const SA_ONSTACK: u32 = 0x0800_0000;
const SA_RESTART: u32 = 0x1000_0000;
const SA_NODEFER: u32 = 0x4000_0000;
const SA_RESETHAND: u32 = 0x8000_0000;

#[derive(Clone, Copy, Debug, Default)]
pub struct Action {
    pub flags: u32,
    pub handler: u64,
    pub mask: SignalSet,
}

#[derive(Clone, Debug)]
pub struct ProcessSignals {
    actions: Arc<[Action; 128]>,
    /// Sent to the process, for any thread to take.
    pub pending: Pending,
}

impl Default for ProcessSignals {
    fn default() -> ProcessSignals {
        ProcessSignals { actions: Arc::new([Action::default(); 128]), pending: Pending::default() }
    }
}

impl ProcessSignals {
    pub fn action(&self, signal: Signal) -> Action {
        self.actions[signal.index()]
    }

    pub fn action_mut(&mut self, signal: Signal) -> &mut Action {
        &mut Arc::make_mut(&mut self.actions)[signal.index()]
    }

    pub fn ignores(&self, signal: Signal) -> bool {
        match self.action(signal).handler {
            SIG_DFL => signal.is_ignored_by_default(),
            handler => handler == SIG_IGN,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct ThreadSignals {
    pub blocked: SignalSet,
    /// The mask to go back to after a call that waits under a mask of its own.
    pub saved_mask: Option<SignalSet>,
    pub pending: Pending,
    /// Whether it has been picked to take the process's pending signals.
    pub is_chosen: bool,
    pub stack: AlternateStack,
}

/// A size of zero means that there is none.
#[derive(Clone, Copy, Debug, Default)]
pub struct AlternateStack {
    base: u64,
    size: u64,
    disarms_on_use: bool,
}

impl AlternateStack {
    const SS_ONSTACK: u32 = 1;
    const SS_DISABLE: u32 = 2;
    const SS_AUTODISARM: u32 = 1 << 31;
    const MINSIGSTKSZ: u64 = 2048;

    fn holds(&self, sp: u64) -> bool {
        !self.disarms_on_use && sp > self.base && sp - self.base <= self.size
    }

    /// As a `stack_t`, seen by a thread whose stack pointer is `sp`.
    pub fn to_words(self, sp: u64) -> [u64; 3] {
        let state =
            if self.size == 0 { Self::SS_DISABLE } else { Self::SS_ONSTACK * u32::from(self.holds(sp)) };
        [self.base, self.size, u64::from(state | (Self::SS_AUTODISARM * u32::from(self.disarms_on_use)))]
    }

    pub fn replace(&mut self, [base, size, flags]: [u64; 3], sp: u64) -> Result<(), Errno> {
        *self = match flags as u32 & !Self::SS_AUTODISARM {
            _ if self.holds(sp) => return Err(Errno::EPERM),
            Self::SS_DISABLE => AlternateStack::default(),
            0 | Self::SS_ONSTACK if size < Self::MINSIGSTKSZ => return Err(Errno::ENOMEM),
            0 | Self::SS_ONSTACK => {
                AlternateStack { base, size, disarms_on_use: flags as u32 & Self::SS_AUTODISARM != 0 }
            }
            _ => return Err(Errno::EINVAL),
        };
        Ok(())
    }
}
