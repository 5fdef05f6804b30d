//! Signals, with MIPS's numbers and its 128-bit sets.

mod delivery;
mod faults;
mod frame;
mod pending;

use std::sync::Arc;

pub use delivery::Target;
pub use frame::{CONTEXT, SAVED_PC, SAVED_REGISTERS};
pub use pending::{Pending, SignalInfo};

use super::abi::errno::Errno;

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
    pub const HUP: Signal = Signal(1);
    pub const INT: Signal = Signal(2);
    pub const QUIT: Signal = Signal(3);
    pub const ILL: Signal = Signal(4);
    pub const TRAP: Signal = Signal(5);
    pub const FPE: Signal = Signal(8);
    pub const KILL: Signal = Signal(9);
    pub const BUS: Signal = Signal(10);
    pub const SEGV: Signal = Signal(11);
    pub const PIPE: Signal = Signal(13);
    pub const ALRM: Signal = Signal(14);
    pub const CHLD: Signal = Signal(18);
    pub const WINCH: Signal = Signal(20);
    pub const STOP: Signal = Signal(23);
    pub const TSTP: Signal = Signal(24);
    pub const CONT: Signal = Signal(25);
    pub const VTALRM: Signal = Signal(28);
    pub const PROF: Signal = Signal(29);
    pub const XCPU: Signal = Signal(30);
    pub const XFSZ: Signal = Signal(31);

    /// SIGSTOP, SIGTSTP, SIGTTIN and SIGTTOU.
    const STOPPING: SignalSet = 0b1_1011 << 22;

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

    /// Whether it is one that instructions raise.
    pub fn is_fault(self) -> bool {
        matches!(self, Signal::ILL | Signal::TRAP | Signal::FPE | Signal::BUS | Signal::SEGV)
    }

    pub fn dumps_core(self) -> bool {
        // SIGQUIT to SIGSYS, but for SIGKILL.
        matches!(self, Signal(3..=8 | 10..=12) | Signal::XCPU | Signal::XFSZ)
    }

    fn by_default(self) -> Response {
        match self.0 {
            // SIGCHLD, SIGWINCH, SIGURG, and SIGCONT, which does its work as it is sent.
            18 | 20 | 21 | 25 => Response::Ignore,
            _ if self.bit() & Signal::STOPPING != 0 => Response::Stop,
            _ => Response::Die,
        }
    }
}

/// What a process does about a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    Ignore,
    Stop,
    Die,
    Handle,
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

pub const SA_NOCLDSTOP: u32 = 1;
const SA_NOCLDWAIT: u32 = 0x1_0000;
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

impl Action {
    /// Whether the handler is `SIG_IGN`.
    pub fn is_ignore(&self) -> bool {
        self.handler == SIG_IGN
    }

    /// What this means as the action for SIGCHLD.
    pub fn leaves_no_zombies(&self) -> bool {
        self.is_ignore() || self.flags & SA_NOCLDWAIT != 0
    }
}

/// A process's action for each signal.
#[derive(Clone, Debug)]
pub struct Actions(Arc<[Action; 128]>);

impl Default for Actions {
    fn default() -> Actions {
        Actions(Arc::new([Action::default(); 128]))
    }
}

impl Actions {
    pub fn get(&self, signal: Signal) -> Action {
        self.0[signal.index()]
    }

    pub fn get_mut(&mut self, signal: Signal) -> &mut Action {
        &mut Arc::make_mut(&mut self.0)[signal.index()]
    }

    pub fn response(&self, signal: Signal) -> Response {
        match self.get(signal).handler {
            SIG_DFL => signal.by_default(),
            SIG_IGN => Response::Ignore,
            _ => Response::Handle,
        }
    }

    /// What a new program starts with: only `SIG_IGN` stays.
    pub fn without_handlers(&self) -> Actions {
        let reset = |action: Action| Action {
            handler: if action.is_ignore() { SIG_IGN } else { SIG_DFL },
            ..Action::default()
        };
        Actions(Arc::new(self.0.map(reset)))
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

impl ThreadSignals {
    /// The signal that the thread takes next, of its own and of its process's.
    pub fn next(&self, shared: &Pending) -> Option<Signal> {
        self.pending.first(!self.blocked).or_else(|| shared.first(!self.blocked).filter(|_| self.is_chosen))
    }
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
