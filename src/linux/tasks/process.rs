//! Processes, and the table that finds them by id and by group.

use std::ops::{Index, IndexMut};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::ids::{FIRST_PID, LAUNCHER_PID, Pid, Tid};
use super::pool::{Pool, Share};
use crate::linux::Launch;
use crate::linux::debug::core_file::CoreDump;
use crate::linux::signal::{Actions, Pending, Signal};
use crate::units::{Cycle, SpaceId, VirtAddr};

pub const UNLIMITED: u64 = u64::MAX;

pub const RLIMIT_CPU: usize = 0;
pub const RLIMIT_FSIZE: usize = 1;
pub const RLIMIT_STACK: usize = 3;
pub const RLIMIT_CORE: usize = 4;
pub const RLIMIT_NOFILE: usize = 5;
pub const RLIMIT_AS: usize = 6;

/// What never changes after loading.
#[derive(Debug)]
pub struct Program {
    /// Absolute, with links resolved.
    pub path: PathBuf,
    pub sysroot: Option<PathBuf>,
    /// Each of these three as its file in `/proc/self` has it.
    pub command_line: Vec<u8>,
    pub environment: Vec<u8>,
    pub auxiliary_vector: Vec<u8>,
    pub heap_start: VirtAddr,
    pub stack_size: u64,
    /// `mmap` hands out addresses downwards from here.
    pub mmap_top: VirtAddr,
}

impl Program {
    /// The `RLIMIT_STACK` that gives it its stack.
    pub fn stack_limit(&self) -> u64 {
        if self.stack_size == Launch::LARGEST_STACK { UNLIMITED } else { self.stack_size }
    }
}

/// What `CLONE_FS` shares.
#[derive(Clone, Debug)]
pub struct Surroundings {
    pub directory: Arc<Path>,
    /// The guest came here by the host's own absolute path, and so expects that name and no alias.
    pub knows_real_path: bool,
    pub umask: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Status(u8),
    Killed(Signal),
    /// Killed, leaving a core file.
    Dumped(Signal),
}

impl Exit {
    pub fn signal(self) -> Option<Signal> {
        match self {
            Exit::Status(_) => None,
            Exit::Killed(signal) | Exit::Dumped(signal) => Some(signal),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Life {
    Running,
    /// It is to stop, and some of its threads are still on cores.
    Stopping(Signal),
    Stopped,
    /// Each of its threads exits as it next enters the kernel.
    Ending(Exit),
    /// It has no threads, memory, descriptors, surroundings or signal actions left.
    Zombie,
}

/// What a parent can wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum News {
    Ended(Exit),
    Stopped(Signal),
    Continued,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub cycles: u64,
    /// The most bytes that were resident at once.
    pub peak_resident: u64,
}

impl Usage {
    pub fn and(self, other: Usage) -> Usage {
        Usage {
            cycles: self.cycles.saturating_add(other.cycles),
            peak_resident: self.peak_resident.max(other.peak_resident),
        }
    }
}

/// Where a process stands among the others.
#[derive(Clone, Debug, Default)]
pub struct Family {
    pub parent: Pid,
    /// Changed only by [`Processes::regroup`].
    pub group: Pid,
    pub session: Pid,
    pub children: OrdSet<Pid>,
    /// What children have done that has not been waited for.
    pub news: OrdMap<Pid, News>,
    /// Of the children that have been waited for, and of theirs.
    pub children_usage: Usage,
    /// Of a session's leader whose terminal has hung up: the foreground group then, which hears of it when the
    /// leader ends.
    pub hung_up_group: Option<Pid>,
    /// What the parent is sent when this process ends.
    pub exit_signal: Option<Signal>,
    /// What this process is sent when the parent ends.
    pub orphan_signal: Option<Signal>,
    /// It is a subreaper.
    pub adopts_orphans: bool,
    /// An ancestor may be one.
    pub has_guardian: bool,
    pub has_executed: bool,
}

#[derive(Clone, Debug)]
pub struct Process {
    pub program: Arc<Program>,
    /// Its first thread's, which may have gone.
    pub name: Arc<[u8]>,
    pub space: SpaceId,
    pub table: Share,
    pub surroundings: Share,
    pub actions: Share,
    /// Sent to the process, for any thread to take.
    pub pending: Pending,
    pub family: Family,
    pub life: Life,
    /// The thread that is in `execve`, and for which the others must exit.
    pub survivor: Option<Tid>,
    /// The soft and hard value of each resource limit.
    pub limits: [[u64; 2]; 16],
    /// The first thread's exit status, which is the process's if its threads leave one by one.
    pub leader_status: u8,
    pub started: Cycle,
    /// Over the address spaces that it has left.
    pub peak_resident: u64,
    pub is_dumpable: bool,
    /// Set while a process that is to leave a core file loses its threads.
    pub core_dump: Option<CoreDump>,
}

impl Process {
    pub fn is_stopped(&self) -> bool {
        matches!(self.life, Life::Stopping(_) | Life::Stopped)
    }

    pub fn is_alive(&self) -> bool {
        !matches!(self.life, Life::Ending(_) | Life::Zombie)
    }

    pub fn must_exit(&self, tid: Tid) -> bool {
        !self.is_alive() || self.survivor.is_some_and(|survivor| survivor != tid)
    }

    pub fn limit(&self, resource: usize) -> u64 {
        self.limits[resource][0]
    }
}

#[derive(Clone, Debug, Default)]
pub struct Processes {
    by_id: OrdMap<Pid, Arc<Process>>,
    by_group: OrdSet<(Pid, Pid)>,
    pub stopped: OrdSet<Pid>,
    pub surroundings: Pool<Surroundings>,
    pub actions: Pool<Actions>,
}

impl Processes {
    pub fn with_first(
        program: Arc<Program>,
        name: Arc<[u8]>,
        table: Share,
        surroundings: Surroundings,
        core_limit: u64,
    ) -> Processes {
        let mut limits = [[UNLIMITED; 2]; 16];
        limits[RLIMIT_STACK][0] = program.stack_limit();
        limits[RLIMIT_CORE][0] = core_limit;
        limits[RLIMIT_NOFILE] = [1024, 4096];
        let mut processes = Processes::default();
        let first = Process {
            program,
            name,
            space: SpaceId::FIRST,
            table,
            surroundings: processes.surroundings.add(surroundings),
            actions: processes.actions.add(Actions::default()),
            pending: Pending::default(),
            family: Family {
                parent: LAUNCHER_PID,
                group: FIRST_PID,
                session: LAUNCHER_PID,
                ..Family::default()
            },
            life: Life::Running,
            survivor: None,
            limits,
            leader_status: 0,
            started: Cycle(0),
            peak_resident: 0,
            is_dumpable: true,
            core_dump: None,
        };
        processes.add(FIRST_PID, first);
        processes
    }

    /// Zombies count.
    pub fn count(&self) -> usize {
        self.by_id.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = Pid> {
        self.by_id.keys().copied()
    }

    pub fn get(&self, pid: Pid) -> Option<&Process> {
        self.by_id.get(&pid).map(|process| &**process)
    }

    pub fn members(&self, group: Pid) -> impl Iterator<Item = Pid> {
        self.by_group.range((group, 0)..=(group, Pid::MAX)).map(|&(_, pid)| pid)
    }

    pub fn has_group(&self, group: Pid) -> bool {
        self.members(group).next().is_some()
    }

    pub fn add(&mut self, pid: Pid, process: Process) {
        let Family { parent, group, .. } = process.family;
        self.by_group.insert((group, pid));
        self.by_id.insert(pid, Arc::new(process));
        if self.get(parent).is_some() {
            self[parent].family.children.insert(pid);
        }
    }

    pub fn remove(&mut self, pid: Pid) {
        let Family { parent, group, .. } = self[pid].family;
        self.by_group.remove(&(group, pid));
        self.by_id.remove(&pid);
        if self.get(parent).is_some() {
            let family = &mut self[parent].family;
            family.children.remove(&pid);
            family.news.remove(&pid);
        }
    }

    pub fn regroup(&mut self, pid: Pid, group: Pid) {
        let old = std::mem::replace(&mut self[pid].family.group, group);
        self.by_group.remove(&(old, pid));
        self.by_group.insert((group, pid));
    }
}

impl Index<Pid> for Processes {
    type Output = Process;

    fn index(&self, pid: Pid) -> &Process {
        &self.by_id[&pid]
    }
}

impl IndexMut<Pid> for Processes {
    fn index_mut(&mut self, pid: Pid) -> &mut Process {
        Arc::make_mut(&mut self.by_id[&pid])
    }
}
