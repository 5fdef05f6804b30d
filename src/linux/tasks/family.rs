//! What processes do to each other: killing, stopping, continuing, telling parents and adopting orphans.
//!
//! A thread on another core runs on until that core enters the kernel. So no thread is ended or
//! stopped from outside: its process is marked, and it sees the mark at its next entry. A parent
//! hears of the change only when no thread of the child is left on a core.

use super::ids::{INIT_PID, LAUNCHER_PID, Pid, WaitKey};
use super::process::{Exit, Family, Life, News, Usage};
use super::thread::Outcome;
use crate::linux::Kernel;
use crate::linux::signal::{SA_NOCLDSTOP, Signal, SignalInfo, Target};

impl Kernel {
    /// Has the process end, unless it is ending already.
    pub(in crate::linux) fn doom(&mut self, pid: Pid, exit: Exit) {
        if self.processes[pid].is_alive() {
            self.set_life(pid, Life::Ending(exit));
            // That it had stopped or gone on is no longer news.
            let parent = self.processes[pid].family.parent;
            if self.processes.get(parent).is_some() {
                self.processes[parent].family.news.remove(&pid);
            }
            self.rouse_threads(pid);
        }
    }

    /// Brings each thread of the process to a core, whatever it waits for.
    pub(in crate::linux) fn rouse_threads(&mut self, pid: Pid) {
        for tid in self.scheduler.threads_of(pid).collect::<Vec<_>>() {
            self.scheduler.wake(tid, Outcome::Retry);
            self.scheduler.unpark(tid);
        }
    }

    fn set_life(&mut self, pid: Pid, life: Life) {
        self.processes[pid].life = life;
        if self.processes[pid].is_stopped() {
            self.processes.stopped.insert(pid);
        } else {
            self.processes.stopped.remove(&pid);
        }
    }

    pub(in crate::linux) fn stop(&mut self, pid: Pid, signal: Signal) {
        // Nobody would continue an orphaned group.
        let is_heeded = signal == Signal::STOP || !self.is_orphaned(self.processes[pid].family.group);
        if is_heeded && self.processes[pid].life == Life::Running {
            self.set_life(pid, Life::Stopping(signal));
            self.leave_futexes(pid);
            self.complete_stop(pid);
        }
    }

    /// A stopped thread must not use up a wake-up that one which can run is waiting for.
    fn leave_futexes(&mut self, pid: Pid) {
        for tid in self.scheduler.threads_of(pid).collect::<Vec<_>>() {
            let key = self.scheduler.thread(tid).wait().and_then(|wait| wait.keys.first());
            if let Some(WaitKey::Futex(_) | WaitKey::PiFutex(_)) = key {
                self.scheduler.wake(tid, Outcome::Retry);
            }
        }
    }

    /// For when a thread of the process may have left its core.
    pub(in crate::linux) fn complete_stop(&mut self, pid: Pid) {
        if let Some(Life::Stopping(signal)) = self.processes.get(pid).map(|process| process.life)
            && self.scheduler.cores_in(pid) == 0
        {
            self.set_life(pid, Life::Stopped);
            self.tell_parent(pid, News::Stopped(signal));
        }
    }

    pub(in crate::linux) fn resume(&mut self, pid: Pid) {
        if self.processes[pid].is_stopped() {
            self.set_life(pid, Life::Running);
            for tid in self.scheduler.threads_of(pid).collect::<Vec<_>>() {
                self.scheduler.unpark(tid);
            }
            self.tell_parent(pid, News::Continued);
        }
    }

    /// Whether no member has a parent elsewhere in its session.
    fn is_orphaned(&self, group: Pid) -> bool {
        let has_parent_outside = |pid| {
            let Family { parent, session, .. } = self.processes[pid].family;
            let is_outside = match self.processes.get(parent) {
                Some(parent) => parent.family.group != group && parent.family.session == session,
                None => parent == LAUNCHER_PID && session == LAUNCHER_PID,
            };
            is_outside && self.processes[pid].life != Life::Zombie
        };
        !self.processes.members(group).any(has_parent_outside)
    }

    /// Leaves out the address space that the process is still in.
    pub(in crate::linux) fn usage(&self, pid: Pid) -> Usage {
        Usage { cycles: self.scheduler.process_cycles(pid), peak_resident: self.processes[pid].peak_resident }
    }

    pub(in crate::linux) fn child_info(&self, signal: Signal, child: Pid, news: News) -> SignalInfo {
        let ticks = self.ticks(self.scheduler.process_cycles(child));
        SignalInfo::from_child(signal, child, self.uid, news, ticks)
    }

    fn tell_parent(&mut self, child: Pid, news: News) {
        let Family { parent, exit_signal, .. } = self.processes[child].family;
        let has_ended = matches!(news, News::Ended(_));
        if self.processes.get(parent).is_none() {
            if has_ended {
                self.reap(child);
            }
            return;
        }
        let action = self.actions(parent).get(Signal::CHLD);
        let signal = match exit_signal {
            _ if !has_ended => (action.flags & SA_NOCLDSTOP == 0).then_some(Signal::CHLD),
            signal => signal,
        };
        if let Some(signal) = signal.filter(|&signal| signal != Signal::CHLD || !action.is_ignore()) {
            _ = self.send_signal(Target::Process(parent), self.child_info(signal, child, news));
        }
        if has_ended && exit_signal == Some(Signal::CHLD) && action.leaves_no_zombies() {
            self.reap(child);
        } else {
            self.processes[parent].family.news.insert(child, news);
        }
        self.scheduler.wake_all(WaitKey::Child(parent));
    }

    /// Removes what is left of a zombie.
    pub(in crate::linux) fn reap(&mut self, pid: Pid) {
        self.processes.remove(pid);
        self.scheduler.forget_process(pid);
    }

    /// Makes a zombie of a process that has given up its threads, memory and descriptors.
    pub(in crate::linux) fn bury(&mut self, pid: Pid, exit: Exit) {
        let family = &self.processes[pid].family;
        let mut jobs: Vec<_> =
            family.children.iter().map(|&child| self.processes[child].family.group).collect();
        jobs.push(family.group);
        jobs.sort_unstable();
        jobs.dedup();
        jobs.retain(|&group| self.has_stopped_member(group) && !self.is_orphaned(group));

        self.set_life(pid, Life::Zombie);
        self.pass_on_children(pid);
        self.tell_parent(pid, News::Ended(exit));

        // A stopped job that has just lost its shell would otherwise stay for ever.
        jobs.retain(|&group| self.is_orphaned(group));
        for member in jobs.iter().flat_map(|&group| self.processes.members(group)).collect::<Vec<_>>() {
            for signal in [Signal::HUP, Signal::CONT] {
                _ = self.send_signal(Target::Process(member), SignalInfo::from_kernel(signal));
            }
        }
    }

    fn has_stopped_member(&self, group: Pid) -> bool {
        self.processes.stopped.iter().any(|&pid| self.processes[pid].family.group == group)
    }

    pub(in crate::linux) fn set_adopts_orphans(&mut self, pid: Pid, adopts: bool) {
        self.processes[pid].family.adopts_orphans = adopts;
        let mut ahead: Vec<Pid> = self.processes[pid].family.children.iter().copied().collect();
        while let Some(descendant) = ahead.pop() {
            let family = &mut self.processes[descendant].family;
            if !std::mem::replace(&mut family.has_guardian, true) {
                ahead.extend(&family.children);
            }
        }
    }

    /// The nearest ancestor that adopts orphans.
    fn guardian(&self, pid: Pid) -> Pid {
        let mut family = &self.processes[pid].family;
        while family.has_guardian
            && let Some(parent) = self.processes.get(family.parent)
        {
            if parent.family.adopts_orphans {
                return family.parent;
            }
            family = &parent.family;
        }
        INIT_PID
    }

    fn pass_on_children(&mut self, pid: Pid) {
        let guardian = self.guardian(pid);
        let family = &mut self.processes[pid].family;
        let (children, news) = (std::mem::take(&mut family.children), std::mem::take(&mut family.news));
        for child in children {
            let family = &mut self.processes[child].family;
            (family.parent, family.exit_signal) = (guardian, Some(Signal::CHLD));
            if let Some(signal) = family.orphan_signal {
                _ = self.send_signal(Target::Process(child), SignalInfo::from_kernel(signal));
            }
            if guardian != INIT_PID {
                self.processes[guardian].family.children.insert(child);
            }
            if let Some(&ended @ News::Ended(_)) = news.get(&child) {
                self.tell_parent(child, ended);
            }
        }
    }
}
