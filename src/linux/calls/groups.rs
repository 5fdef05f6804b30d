//! Process groups and sessions.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::tasks::ids::Pid;
use crate::linux::tasks::process::Family;

impl Entry<'_> {
    /// Zero names the caller's, and a thread's id names its process.
    pub(super) fn named_process(&self, id: i32) -> Result<Pid, Errno> {
        match id as Pid {
            0 => Ok(self.pid),
            pid if self.kernel.processes.get(pid).is_some() => Ok(pid),
            tid => self.kernel.scheduler.process_of(tid).ok_or(Errno::ESRCH),
        }
    }

    pub(super) fn family_of(&self, id: i32) -> Result<&Family, Errno> {
        Ok(&self.kernel.processes[self.named_process(id)?].family)
    }

    /// Whether the group exists, in the caller's session.
    pub(super) fn is_group_in_session(&self, group: Pid) -> bool {
        let member = self.kernel.processes.members(group).next();
        member.is_some_and(|member| {
            self.kernel.processes[member].family.session == self.process().family.session
        })
    }

    pub(super) fn setpgid(&mut self, id: i32, group: i32) -> CallResult {
        require(group >= 0, Errno::EINVAL)?;
        let pid = self.named_process(id)?;
        require(id == 0 || id as Pid == pid, Errno::EINVAL)?;
        let (family, group) =
            (&self.kernel.processes[pid].family, if group == 0 { pid } else { group as Pid });
        if pid != self.pid {
            require(family.parent == self.pid, Errno::ESRCH)?;
            require(family.session == self.process().family.session, Errno::EPERM)?;
            require(!family.has_executed, Errno::EACCES)?;
        }
        require(family.session != pid && (group == pid || self.is_group_in_session(group)), Errno::EPERM)?;
        self.kernel.processes.regroup(pid, group);
        Ok(0)
    }

    pub(super) fn setsid(&mut self) -> CallResult {
        require(!self.kernel.processes.has_group(self.pid), Errno::EPERM)?;
        self.kernel.processes.regroup(self.pid, self.pid);
        self.process_mut().family.session = self.pid;
        Ok(self.pid.into())
    }
}
