//! The packets of gdb's remote protocol that we answer. An empty reply says that one is not known.

use std::os::unix::ffi::OsStrExt;

use super::arch;
use super::connection::{PACKET_SIZE, hex, number, numbers, part};
use super::goal::Scope;
use super::points::WatchKind;
use super::stop::{Refusal, Reply, Resume, Stop, ok};

const FEATURES: &str = "QStartNoAckMode+;vContSupported+;multiprocess+;swbreak+;hwbreak+;QCatchSyscalls+;\
    QProgramSignals+;qXfer:features:read+;qXfer:auxv:read+;qXfer:exec-file:read+;qXfer:siginfo:read+";
const FEATURES_OF_RUN: &str = "fork-events+;vfork-events+;exec-events+";
const FEATURES_OF_RECORDING: &str = "ReverseContinue+;ReverseStep+";

/// A packet's name and its arguments. Most names are one letter.
fn split(packet: &str) -> (&str, &str) {
    if packet.starts_with(['q', 'Q', 'v', 'b']) {
        return packet.split_once([':', ';', ',']).unwrap_or((packet, ""));
    }
    packet.split_at_checked(1).unwrap_or_default()
}

/// Numbers with semicolons between.
fn list(text: &str) -> Result<Vec<u64>, Refusal> {
    text.split_terminator(';').map(|item| number(item).ok_or(Refusal::Malformed)).collect()
}

impl Stop<'_, '_> {
    /// `report` is the reply that told of this stop. A packet that resumes is answered by the next.
    pub fn answer(&mut self, packet: &str, report: &str) -> Option<Vec<u8>> {
        let (name, arguments) = split(packet);
        let reply = match name {
            "?" => Ok(report.into()),
            "qSupported" => self.exchange_features(arguments),
            "QStartNoAckMode" | "qSymbol" => ok(),
            // We started the guest, so `quit` is to kill it.
            "qAttached" => Ok(b"0".into()),
            "qXfer" => self.read_object(arguments),
            "vFile" => self.use_file(arguments),

            "qC" => Ok(format!("QC{}", self.inferior.thread_name(self.inferior.selected)).into()),
            "qfThreadInfo" => self.list_threads(),
            "qsThreadInfo" => Ok(b"l".into()),
            "qThreadExtraInfo" => self.describe_thread(arguments),
            "T" => self.check_thread(arguments),
            "H" => self.select_thread(arguments),

            "g" => self.read_registers(),
            "G" => self.write_registers(arguments),
            "m" => self.read_memory(arguments),
            "M" => self.write_memory(arguments),
            "qGetTLSAddr" => self.find_thread_local(arguments),

            "Z" | "z" => self.set_point(arguments, name == "Z"),
            "QCatchSyscalls" => self.catch_calls(arguments),
            "QProgramSignals" => self.pass_signals(arguments),

            "vCont?" => Ok(b"vCont;c;C;s;S".into()),
            "vCont" => self.resume_as(arguments),
            "c" | "C" | "s" | "S" => self.resume_one(packet),
            "bc" | "bs" if self.inferior.is_reversible => self.go_back(name == "bs"),
            "D" => self.detach(arguments.trim_start_matches(';')),
            "vKill" | "k" => self.kill(arguments),
            _ => Ok(Vec::new()),
        };
        if name == "k" || matches!(self.resume, Some(Resume::Forward(_) | Resume::Backward(_))) {
            return None;
        }
        Some(reply.unwrap_or_else(|refusal| format!("E{:02x}", refusal as u8).into()))
    }

    fn exchange_features(&mut self, offered: &str) -> Reply {
        let offered = offered.split(';').filter_map(|feature| feature.strip_suffix('+'));
        self.inferior.client.features = offered.map(str::to_owned).collect();
        let more = if self.inferior.is_reversible { FEATURES_OF_RECORDING } else { FEATURES_OF_RUN };
        Ok(format!("PacketSize={PACKET_SIZE:x};{FEATURES};{more}").into())
    }

    fn read_object(&self, arguments: &str) -> Reply {
        let [object, "read", annex, range] = arguments.split(':').collect::<Vec<_>>()[..] else {
            return Ok(Vec::new());
        };
        let contents = match object {
            "features" => arch::description().into(),
            "auxv" => self.process()?.auxiliary_vector.clone(),
            "siginfo" => arch::siginfo_bytes(self.thread()?.signal.ok_or(Refusal::NoSuchThread)?),
            "exec-file" => {
                let process = &self.inferior.processes[&self.named_process(annex)?];
                process.names.program().path().as_os_str().as_bytes().into()
            }
            _ => return Ok(Vec::new()),
        };
        let [offset, length] = numbers(range).ok_or(Refusal::Malformed)?;
        let bytes = part(&contents, offset, length);
        let is_last = offset.saturating_add(bytes.len() as u64) >= contents.len() as u64;
        Ok([if is_last { b"l" } else { b"m" }, bytes].concat())
    }

    /// With no id, the selected thread's.
    pub fn named_process(&self, id: &str) -> Result<u32, Refusal> {
        if id.is_empty() || !self.inferior.client.has("multiprocess") {
            return Ok(self.thread()?.process);
        }
        let id = number(id).and_then(|id| u32::try_from(id).ok());
        id.filter(|id| self.inferior.processes.contains_key(id)).ok_or(Refusal::NoSuchThread)
    }

    /// Of several, the one that gdb last showed an interest in.
    pub fn named_thread(&self, name: &str) -> Result<u32, Refusal> {
        let scope = Scope::parse(name).ok_or(Refusal::Malformed)?;
        let named = self.inferior.threads.iter().filter(|&(id, thread)| scope.has(thread.process, id));
        named.map(|(id, _)| id).min_by_key(|&id| id != self.inferior.focus).ok_or(Refusal::NoSuchThread)
    }

    fn list_threads(&self) -> Reply {
        let names: Vec<_> =
            self.inferior.threads.iter().map(|(id, _)| self.inferior.thread_name(id)).collect();
        Ok(format!("m{}", names.join(",")).into())
    }

    fn describe_thread(&self, name: &str) -> Reply {
        let core = self.inferior.threads.get(self.named_thread(name)?).and_then(|thread| thread.core);
        Ok(hex(core.map_or("waiting".to_owned(), |core| format!("core {core}")).as_bytes()).into())
    }

    /// gdb asks this as the user selects a thread.
    fn check_thread(&mut self, name: &str) -> Reply {
        self.inferior.focus = self.named_thread(name)?;
        ok()
    }

    fn select_thread(&mut self, arguments: &str) -> Reply {
        match arguments.split_at_checked(1) {
            Some(("g", name)) => self.inferior.selected = self.named_thread(name)?,
            Some(("c", name)) => match Scope::parse(name).ok_or(Refusal::Malformed)? {
                Scope::Thread(thread) => self.inferior.resumed = Some(thread),
                Scope::All | Scope::Process(_) => self.inferior.resumed = None,
            },
            _ => return Err(Refusal::Malformed),
        }
        ok()
    }

    fn set_point(&mut self, arguments: &str, is_set: bool) -> Reply {
        let [kind, start, length] = numbers(arguments).ok_or(Refusal::Malformed)?;
        let watch = match kind {
            0 | 1 => None,
            2 => Some(WatchKind::Write),
            3 => Some(WatchKind::Read),
            4 => Some(WatchKind::Access),
            _ => return Ok(Vec::new()),
        };
        let space = self.process()?.space;
        self.inferior.points.change(space, |points| match watch {
            Some(kind) => points.set_watchpoint(start..start.saturating_add(length), kind, is_set),
            None => points.set_breakpoint(start, is_set),
        });
        ok()
    }

    fn catch_calls(&mut self, arguments: &str) -> Reply {
        let numbers = list(arguments)?;
        let (&is_on, calls) = numbers.split_first().ok_or(Refusal::Malformed)?;
        self.inferior.client.caught_calls = (is_on != 0).then(|| calls.to_vec());
        ok()
    }

    fn pass_signals(&mut self, arguments: &str) -> Reply {
        let signals = list(arguments)?.into_iter().filter_map(arch::guest_signal);
        self.inferior.client.passed_signals = Some(signals.collect());
        ok()
    }
}
