//! `wait4` and `waitid`.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::signal::{Signal, SignalInfo};
use crate::linux::tasks::ids::{Pid, WaitKey};
use crate::linux::tasks::process::{Exit, Life, News, Usage};
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::units::VirtAddr;

const WNOHANG: u32 = 1;
const WSTOPPED: u32 = 2;
const WEXITED: u32 = 4;
const WCONTINUED: u32 = 8;
const WNOWAIT: u32 = 0x100_0000;
const WNOTHREAD: u32 = 0x2000_0000;
const WALL: u32 = 0x4000_0000;
const WCLONE: u32 = 0x8000_0000;
const COMMON_OPTIONS: u32 = WNOHANG | WSTOPPED | WCONTINUED | WNOTHREAD | WALL | WCLONE;

const P_ALL: u32 = 0;
const P_PID: u32 = 1;
const P_PGID: u32 = 2;

/// How much of a `siginfo_t` `waitid` fills in.
const INFO_USED: usize = 28;

#[derive(Clone, Copy)]
enum Children {
    All,
    One(Pid),
    InGroup(Pid),
}

struct Report {
    child: Pid,
    news: News,
    info: SignalInfo,
    usage: Usage,
}

fn status_word(news: News) -> u32 {
    match news {
        News::Ended(Exit::Status(status)) => u32::from(status) << 8,
        News::Ended(Exit::Killed(signal)) => signal.number().into(),
        News::Ended(Exit::Dumped(signal)) => 0x80 | u32::from(signal.number()),
        News::Stopped(signal) => u32::from(signal.number()) << 8 | 0x7f,
        News::Continued => 0xffff,
    }
}

impl Entry<'_> {
    fn group_or_own(&self, group: Pid) -> Children {
        Children::InGroup(if group == 0 { self.process().family.group } else { group })
    }

    pub(super) fn wait4(&mut self, pid: i32, status: VirtAddr, options: u32, usage: VirtAddr) -> CallResult {
        require(options & !COMMON_OPTIONS == 0, Errno::EINVAL)?;
        let children = match pid {
            -1 => Children::All,
            1.. => Children::One(pid as Pid),
            _ => self.group_or_own(pid.unsigned_abs()),
        };
        let Some(report) = self.await_child(children, options | WEXITED)? else { return Ok(0) };
        if status != VirtAddr(0) {
            self.write_u32(status, status_word(report.news))?;
        }
        if usage != VirtAddr(0) {
            self.write_usage(usage, report.usage)?;
        }
        Ok(report.child.into())
    }

    pub(super) fn waitid(
        &mut self,
        kind: u32,
        id: i32,
        info: VirtAddr,
        options: u32,
        usage: VirtAddr,
    ) -> CallResult {
        require(options & !(COMMON_OPTIONS | WEXITED | WNOWAIT) == 0, Errno::EINVAL)?;
        require(options & (WEXITED | WSTOPPED | WCONTINUED) != 0, Errno::EINVAL)?;
        let children = match (kind, id) {
            (P_ALL, _) => Children::All,
            (P_PID, 1..) => Children::One(id as Pid),
            (P_PGID, 0..) => self.group_or_own(id as Pid),
            _ => return Err(Errno::EINVAL.into()),
        };
        let report = self.await_child(children, options)?;
        if let Some(report) = report.as_ref().filter(|_| usage != VirtAddr(0)) {
            self.write_usage(usage, report.usage)?;
        }
        if info != VirtAddr(0) {
            let record = report.map_or_else(Record::default, |report| report.info.to_record());
            self.write_bytes(info, &record.pad_to(INFO_USED).0)?;
        }
        Ok(0)
    }

    /// `None` if there is no news yet, and the caller will not wait for any.
    fn await_child(&mut self, children: Children, options: u32) -> Result<Option<Report>, Stop> {
        let family = &self.process().family;
        let ids = if let Children::One(pid) = children { pid..=pid } else { 0..=Pid::MAX };
        let is_meant = |child: Pid| {
            let family = &self.kernel.processes[child].family;
            let is_clone = family.exit_signal != Some(Signal::CHLD);
            (options & WALL != 0 || is_clone == (options & WCLONE != 0))
                && !matches!(children, Children::InGroup(group) if group != family.group)
        };
        let is_wanted = |news: &News| match news {
            News::Ended(_) => options & WEXITED != 0,
            News::Stopped(_) => options & WSTOPPED != 0,
            News::Continued => options & WCONTINUED != 0,
        };
        let found = family.news.range(ids.clone()).find(|&(&child, news)| is_wanted(news) && is_meant(child));
        let Some((&child, &news)) = found else {
            let may_have_news =
                |&child: &Pid| is_meant(child) && self.kernel.processes[child].life != Life::Zombie;
            require(family.children.range(ids).any(may_have_news), Errno::ECHILD)?;
            if options & WNOHANG != 0 {
                return Ok(None);
            }
            return Err(Wait::on([WaitKey::Child(self.pid)], OnSignal::RestartIfAsked).into());
        };

        let usage = self.usage_of(child).and(self.kernel.processes[child].family.children_usage);
        let report = Report { child, news, info: self.kernel.child_info(Signal::CHLD, child, news), usage };
        if options & WNOWAIT == 0 {
            let family = &mut self.process_mut().family;
            family.news.remove(&child);
            if let News::Ended(_) = news {
                family.children_usage = family.children_usage.and(usage);
                self.kernel.reap(child);
            }
        }
        Ok(Some(report))
    }
}
