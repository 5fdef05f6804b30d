//! The packets that let the guest go on, leave it, or kill it.

use super::arch::guest_signal;
use super::connection::number;
use super::goal::{Plan, Scope};
use super::stop::{Refusal, Reply, Resume, Stop, ok};

impl Stop<'_, '_> {
    /// `actions` are those of `vCont`, such as `C1e:p3e8.3e8;c`.
    pub fn resume_as(&mut self, actions: &str) -> Reply {
        let mut plan = Plan::default();
        for action in actions.split(';') {
            let (action, name) = action.split_once(':').unwrap_or((action, "-1"));
            let scope = Scope::parse(name).ok_or(Refusal::Malformed)?;
            let thread = if let Scope::Thread(thread) = scope { thread } else { self.inferior.selected };
            let (letter, signal) = action.split_at_checked(1).ok_or(Refusal::Malformed)?;
            match (letter, number(signal)) {
                ("c" | "s", None) | ("C" | "S", Some(0)) => {}
                ("C" | "S", Some(signal)) => match guest_signal(signal) {
                    Some(signal) => plan.signals.push((thread, signal)),
                    None => log::warn!("Linux on MIPS has no such signal as gdb names, so none is sent"),
                },
                _ => return Err(Refusal::Malformed),
            }
            if matches!(letter, "s" | "S") {
                plan.stepping = Some((thread, false));
            }
            plan.scopes.push(scope);
        }
        self.resume = Some(Resume::Forward(plan));
        ok()
    }

    /// For the packets from before `vCont`.
    pub fn resume_one(&mut self, action: &str) -> Reply {
        match self.inferior.resumed {
            Some(thread) => self.resume_as(&format!("{action}:{thread:x}")),
            None => self.resume_as(action),
        }
    }

    pub fn go_back(&mut self, is_step: bool) -> Reply {
        if is_step {
            self.inferior.focus = self.inferior.resumed.unwrap_or(self.inferior.focus);
        }
        self.resume = Some(Resume::Backward(is_step.then_some(self.inferior.focus)));
        ok()
    }

    pub fn detach(&mut self, id: &str) -> Reply {
        self.inferior.forget(self.named_process(id)?);
        ok()
    }

    /// Killing the last of gdb's processes ends the whole run.
    pub fn kill(&mut self, id: &str) -> Reply {
        let process = self.named_process(id)?;
        if self.inferior.is_writable {
            self.outbox.kill(self.named_thread(&format!("p{process:x}"))?);
        } else {
            self.outbox.has_spared_process = true;
        }
        self.inferior.forget(process);
        if self.inferior.processes.is_empty() {
            self.resume = Some(Resume::Kill);
        }
        ok()
    }
}
