//! QEMU's TCG plugins, loaded unchanged: versions 1 to 5 of the API, as qemu-user provides them.
//!
//! As there, a guest thread is a vCPU. A basic block is *translated* when it is first seen: the plugins
//! look at it and attach callbacks, which are called whenever it runs.
//!
//! Loading a plugin trusts it. Its pointers and functions are taken to be what the API says.

mod api;
mod glib;
mod guest_state;
mod load;
mod registry;
mod scoreboard;
mod translation;

use std::ffi::c_uint;
use std::io::Write;
use std::path::Path;

use goblin::elf::program_header::PT_LOAD;
pub use load::PluginSpec;
use registry::{Callbacks, CodeLayout, each_plugin, registry};
use rustc_hash::FxHashMap;
use translation::Instrumented;

use super::{Context, Event, Interest, Observer, ThreadChange, Tool};
use crate::cpu::{BasicBlockProbes, Scene};
use crate::symbols::Disassembler;
use crate::units::{CoreId, Group};

const A6: usize = 10;
const A7: usize = 11;

/// The run that plugins are loaded for.
pub struct Subject<'a> {
    pub program: &'a Path,
    /// The one that they watch.
    pub group: Group,
    /// Whether they may change it.
    pub is_writable: bool,
}

/// The plugins of this process. The API has no handle for a machine, so there can be only one set.
pub struct Plugins {
    group: Group,
    single_steps: bool,
    disassembler: Disassembler,
    /// By address.
    translations: FxHashMap<u64, Instrumented>,
    /// Those of code that has been rewritten. A plugin may still point into them.
    retired: Vec<Instrumented>,
    resets: u64,
    /// By core.
    vcpu_on: [c_uint; CoreId::LIMIT],
    vcpus: FxHashMap<u32, c_uint>,
    /// The first vCPU starts before its memory can be seen, so plugins hear of it with its first basic block.
    unannounced: Option<c_uint>,
}

impl Plugins {
    /// Installs the plugins. With `single_steps` their basic blocks are single instructions. They print
    /// to `log`.
    pub fn load(
        specs: &[PluginSpec],
        subject: &Subject<'_>,
        single_steps: bool,
        log: Box<dyn Write + Send>,
    ) -> Result<Plugins, String> {
        registry().begin(subject, log);
        api::report_at_exit();
        let plugins = Plugins {
            group: subject.group,
            single_steps,
            disassembler: Disassembler::new(),
            translations: FxHashMap::default(),
            retired: Vec::new(),
            resets: 0,
            vcpu_on: [0; CoreId::LIMIT],
            vcpus: FxHashMap::default(),
            unannounced: None,
        };
        load::install_all(specs).map(|()| plugins)
    }

    /// The guest has ended, so the plugins report. Fails if one has asked for what it could not have.
    pub fn finish(self) -> Result<(), String> {
        registry::report();
        api::flush_c_streams();
        registry().failure.take().map_or(Ok(()), Err)
    }

    fn tell(&mut self, event: &Event<'_>, context: &Context<'_>) {
        let Some(core) = context.core() else { return };
        self.announce_vcpu();
        let vcpu = self.vcpu_on[core];
        match *event {
            Event::SystemCall { number, arguments: [a, b, c, d, e, f] } => {
                // No call has more than six arguments, but plugins are given all eight registers.
                let [g, h] =
                    [A6, A7].map(|index| context.registers.map_or(0, |registers| registers.gpr[index]));
                each_plugin(
                    |callbacks| &callbacks.system_call,
                    |id, callback| callback(id, vcpu, number as i64, a, b, c, d, e, f, g, h),
                );
            }
            Event::SystemCallReturn { number, result } => {
                let value = result.unwrap_or_else(u64::wrapping_neg) as i64;
                each_plugin(
                    |callbacks| &callbacks.system_call_return,
                    |id, callback| callback(id, vcpu, number as i64, value),
                );
            }
            Event::Thread(change) => {
                if let Some(thread) = context.thread() {
                    self.change_thread(core, thread, change);
                }
            }
            _ => {}
        }
    }

    fn announce_vcpu(&mut self) {
        if let Some(index) = self.unannounced.take() {
            each_plugin(|callbacks| &callbacks.vcpu_init, |id, callback| callback(id, index));
        }
    }

    fn change_thread(&mut self, core: usize, thread: u32, change: ThreadChange) {
        if change == ThreadChange::Started {
            let index = self.vcpus.values().max().map_or(0, |highest| highest + 1);
            self.vcpus.insert(thread, index);
            registry().vcpus.push(index);
            scoreboard::make_room_for(index);
            self.unannounced = Some(index);
            if registry().code.is_some() {
                self.announce_vcpu();
            }
        }
        let Some(&index) = self.vcpus.get(&thread) else { return };
        self.vcpu_on[core] = index;
        if change == ThreadChange::Exited {
            each_plugin(|callbacks| &callbacks.vcpu_exit, |id, callback| callback(id, index));
            self.vcpus.remove(&thread);
            registry().vcpus.retain(|&other| other != index);
        }
    }
}

impl Drop for Plugins {
    /// After an error of ours there is no run to report on.
    fn drop(&mut self) {
        registry().callbacks = Callbacks::default();
    }
}

fn code_layout(entry: u64, context: &Context<'_>) -> Option<CodeLayout> {
    let (elf, bias) = context.names.program().loaded(context.memory?.mappings())?;
    let code =
        || elf.program_headers.iter().filter(|header| header.p_type == PT_LOAD && header.is_executable());
    Some(CodeLayout {
        start: code().map(|header| header.p_vaddr).min()?.wrapping_add(bias),
        end: code().map(|header| header.p_vaddr.wrapping_add(header.p_filesz)).max()?.wrapping_add(bias),
        entry,
    })
}

fn scene_of<'a>(context: &Context<'a>) -> Scene<'a> {
    // With no registers the thread has left, and the memory may be another process's.
    Scene::Paused { registers: context.registers, memory: context.registers.and(context.memory) }
}

impl Tool for Plugins {
    fn probes_in(&self, group: Group) -> bool {
        group == self.group
    }

    fn probe(&mut self, words: &[u32], context: &Context<'_>, probes: &mut BasicBlockProbes) {
        let Some(start) = context.pc() else { return };
        scene_of(context).show(|| self.announce_vcpu());
        if self.translations.get(&start).is_none_or(|known| known.words != words) {
            registry().code.get_or_insert_with(|| code_layout(start, context).unwrap_or_default());
            scene_of(context).show(|| {
                let basic_block =
                    Instrumented::new(start, words, self.single_steps, context, &self.disassembler);
                self.retired.extend(self.translations.insert(start, basic_block));
            });
        }
        self.translations[&start].attach_to(start, probes);
    }

    fn generation(&mut self) -> u64 {
        if registry::carry_out_resets() {
            self.translations.clear();
            self.retired.clear();
            self.resets += 1;
        }
        self.resets
    }

    fn thread_on(&self, core: CoreId) -> Option<u32> {
        Some(self.vcpu_on[core.index()])
    }
}

impl Observer for Plugins {
    fn interest(&mut self, context: &Context<'_>) -> Interest {
        if context.place.group == self.group { Interest::Events } else { Interest::Nothing }
    }

    fn observe(&mut self, event: &Event<'_>, context: &Context<'_>) {
        scene_of(context).show(|| self.tell(event, context));
    }

    fn wants_to_stop(&self) -> bool {
        registry().failure.is_some()
    }
}
