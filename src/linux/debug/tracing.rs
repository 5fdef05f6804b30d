//! Where `ptrace` would stop a thread, the kernel tells the debugger and takes its answer.
//!
//! The debugger holds the visit up for as long as it likes and no simulated time passes, so a guest
//! that it only looks at runs exactly as it would have.

use crate::cpu::{Child, KernelEvent, ProcessEnd};
use crate::linux::entry::Entry;
use crate::linux::signal::{SignalInfo, Target};
use crate::linux::tasks::ids::Tid;
use crate::linux::tasks::process::Exit;

impl Entry<'_> {
    /// Returns whether the kernel is to go on with the trap or the signal.
    pub fn tell_debugger(&mut self, event: &KernelEvent) -> bool {
        let intervention = self.port.tell_debugger(self.tid, event);
        for (tid, raw) in intervention.signals {
            if let Some(info) = SignalInfo::from_raw(raw) {
                // The thread may have exited since.
                _ = self.kernel.send_signal(Target::Thread(tid), info);
            }
        }
        !intervention.discards
    }

    pub fn debugger_passes(&mut self, info: SignalInfo) -> bool {
        self.tell_debugger(&KernelEvent::Signal(info.to_raw()))
    }

    pub fn note_fork(&mut self, child: Tid, is_vfork: bool) {
        let registers = self.kernel.scheduler.thread(child).registers.clone();
        let child = Child { process: child, space: self.kernel.processes[child].space, registers, is_vfork };
        self.call_event = Some(KernelEvent::Forked(child.into()));
    }

    pub fn tell_debugger_of_end(&mut self, exit: Exit) {
        self.tell_debugger(&KernelEvent::ProcessEnded(match exit {
            Exit::Status(status) => ProcessEnd::Status(status),
            Exit::Killed(signal) | Exit::Dumped(signal) => ProcessEnd::Signal(signal.number()),
        }));
    }
}
