//! How a run ends, and how it can fail to start or go on.

use crate::fault::FaultError;
use crate::linux::{Crash, HostError, LoadError, ThreadView};
use crate::protect::RecordingError;
use crate::settings::SettingsError;
use crate::units::CoreId;

/// The exit status for whatever is not the guest's doing.
pub const OWN_FAILURE: u8 = 125;

#[derive(Clone, Debug)]
pub enum Ending {
    Exited(u8),
    Killed(Box<Crash>),
    /// Every thread waits for another.
    Deadlock(Vec<ThreadView>),
    /// This core waits for a lost message, and no other can go on.
    Hung(CoreId),
    /// One segment failed more often than `retries` allows.
    Unrecovered,
    /// With no scheme to roll back, a code reported an error at this place.
    Uncorrectable(String),
    Stopped(Limit),
}

/// What stopped a guest that would have gone on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Instructions,
    Cycles,
    Memory,
    Timeout,
    Interrupt,
}

impl Ending {
    pub fn exit_status(&self) -> u8 {
        const SIGINT: u8 = 2;
        match self {
            Ending::Exited(status) => *status,
            Ending::Killed(crash) => 128 + crash.host_signal,
            Ending::Stopped(Limit::Interrupt) => 128 + SIGINT,
            Ending::Deadlock(_)
            | Ending::Hung(_)
            | Ending::Unrecovered
            | Ending::Uncorrectable(_)
            | Ending::Stopped(_) => OWN_FAILURE,
        }
    }

    /// Whether the guest came to this by itself.
    pub fn is_the_guests(&self) -> bool {
        matches!(self, Ending::Exited(_) | Ending::Killed(_) | Ending::Deadlock(_))
    }

    /// As the statistics name it.
    pub fn name(&self) -> &'static str {
        match self {
            Ending::Exited(_) => "exited",
            Ending::Killed(_) => "killed",
            Ending::Deadlock(_) => "deadlock",
            Ending::Hung(_) => "hung",
            Ending::Unrecovered | Ending::Uncorrectable(_) => "unrecovered",
            Ending::Stopped(Limit::Instructions) => "instruction-limit",
            Ending::Stopped(Limit::Cycles) => "cycle-limit",
            Ending::Stopped(Limit::Memory) => "memory-limit",
            Ending::Stopped(Limit::Timeout) => "timeout",
            Ending::Stopped(Limit::Interrupt) => "interrupted",
        }
    }
}

/// Why a run could not start or go on. The message names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Reason);

#[derive(Debug, thiserror::Error)]
enum Reason {
    #[error(transparent)]
    Load(#[from] LoadError),
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error(transparent)]
    Fault(#[from] FaultError),
    #[error(transparent)]
    Host(#[from] HostError),
    #[error(transparent)]
    Recording(#[from] RecordingError),
    #[error("{0}")]
    Other(String),
}

macro_rules! caused_by {
    ($($cause:ty),*) => {$(
        impl From<$cause> for Error {
            fn from(cause: $cause) -> Error {
                Error(cause.into())
            }
        }
    )*};
}

caused_by!(LoadError, SettingsError, FaultError, HostError, RecordingError);

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Error {
        Error(Reason::Other(message.into()))
    }

    /// 127 for a program that was not found, 126 for one that cannot be run, and otherwise 125.
    pub fn exit_status(&self) -> u8 {
        if let Reason::Load(error) = &self.0 { error.exit_status() } else { OWN_FAILURE }
    }
}
