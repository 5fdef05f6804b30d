//! Every setting, in one table: its key, default, range and meaning.

mod file;
mod rules;
mod values;

use std::collections::BTreeMap;

pub use values::{
    ChecksumKind, Code, CoreModel, LinkProtection, OrderFilter, PeriodLog, Replacement, parse_size,
};
use values::{Count, Flag, Frequency, Kind, PageSize, Size};

use crate::text;

/// A setting that is unknown, out of range, or at odds with another.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SettingsError(String);

/// Rises whenever a change gives a program other cycle counts under the same settings.
pub const TIMING_MODEL: u64 = 2;

const KB: u64 = 1 << 10;
const MB: u64 = 1 << 20;
const GB: u64 = 1 << 30;

/// A row of the table.
struct Entry {
    key: &'static str,
    help: &'static str,
    get: fn(&Settings) -> String,
    set: fn(&mut Settings, &str) -> Result<(), String>,
}

macro_rules! settings {
    ($( #[doc = $help:literal] $key:literal $field:ident: $type:ty = $default:expr, $kind:expr; )*) => {
        /// The parameters of the chip, the protection scheme and the emulator.
        ///
        /// The defaults are the paper's Godson-3. `reptfd config` lists the keys.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct Settings {
            $( #[doc = $help] pub(crate) $field: $type, )*
        }

        impl Default for Settings {
            fn default() -> Settings {
                Settings { $( $field: $default, )* }
            }
        }

        const ENTRIES: &[Entry] = &[$(
            Entry {
                key: $key,
                help: $help,
                get: |settings| $kind.show(settings.$field),
                set: |settings, text| $kind.parse(text).map(|value| settings.$field = value),
            },
        )*];
    };
}

settings! {
    /// The most cycles that a core runs before the next has its turn; 1 is the slow reference.
    "quantum" quantum: u64 = 512, Count(1..=1 << 20);
    /// The sampling span, in cycles.
    "span" span: u64 = 512, Count(1..=1 << 20);
    /// Cycles of the first-run between checkpoints.
    "segment" segment: u64 = 262_144, Count(1..=1 << 30);
    /// The first-run waits while this many finished segments are unverified.
    "lead" lead: u64 = 3, Count(1..=64);
    /// Rollbacks to one checkpoint before the run stops; with 0 the first mismatch stops it.
    "retries" retries: u64 = 5, Count(0..=1000);
    /// Cycles without an answer, or without progress in a replay, that count as a detection.
    "watchdog" watchdog: u64 = 10_000, Count(1..=1 << 30);
    /// "crc32c" of whole results, stores and control flow, or the paper's "xor32" of 32-bit results.
    "checksum" checksum: ChecksumKind = ChecksumKind::Crc32c, ChecksumKind::NAMES;
    /// Bytes in a line of every cache.
    "line" line: u64 = 32, Size(1..=4 * KB);
    /// The chip's clock, which turns cycles into the guest's time.
    "frequency" frequency: u64 = 1_000_000_000, Frequency(1_000_000..=100_000_000_000);
    /// The size of a page, as the guest is told and the TLB maps it: "4KB", or a Loongson's "16KB".
    "page_size" page_size: u64 = 4 * KB, PageSize;
    /// Each miss takes up to this many cycles more, drawn from the seed.
    "jitter" jitter: u64 = 1, Count(0..=10_000);

    /// What times the instructions: "interval" is fast, and "pipeline" is the slow reference.
    "core.model" core_model: CoreModel = CoreModel::Interval, CoreModel::NAMES;
    /// Instructions fetched in a cycle, and committed.
    "core.width" width: u64 = 4, Count(1..=16);
    /// Instructions in flight: the places in the reorder queue.
    "core.window" window: u64 = 64, Count(1..=1024);
    /// Physical registers in each of the two files; 32 of them hold what has committed.
    "core.physical_registers" physical_registers: u64 = 64, Count(34..=1024);
    /// Places in the queue where integer instructions and loads wait to be issued.
    "core.integer_queue" integer_queue: u64 = 16, Count(1..=256);
    /// Places in the queue where floating-point instructions wait to be issued.
    "core.fp_queue" fp_queue: u64 = 16, Count(1..=256);
    /// Places in the load and store queue.
    "core.memory_queue" memory_queue: u64 = 24, Count(1..=256);
    /// Misses in flight.
    "core.miss_queue" miss_queue: u64 = 8, Count(1..=64);
    /// Pipeline stages, and so the cycles from a mispredicted branch's issue to its successor's.
    "core.stages" stages: u64 = 9, Count(0..=100);
    /// Cycles that fetching loses to a taken branch that was predicted.
    "core.taken_branch_penalty" taken_branch_penalty: u64 = 1, Count(0..=100);
    /// Integer units; only the first resolves branches, and only the last multiplies and divides.
    "core.integer_units" integer_units: u64 = 2, Count(1..=16);
    /// Floating-point units; all add, multiply and run multimedia instructions, and the first does the rest.
    "core.fp_units" fp_units: u64 = 2, Count(1..=16);
    /// Load and store units; they also move values between the register files.
    "core.memory_units" memory_units: u64 = 1, Count(1..=16);
    /// Cycles for a multiplication into HI and LO, which holds its unit.
    "core.multiply_latency" multiply_latency: u64 = 7, Count(1..=1000);
    /// Cycles for a multiplication into one register, which does not hold its unit.
    "core.pipelined_multiply_latency" pipelined_multiply_latency: u64 = 5, Count(1..=1000);
    /// Cycles for a 64-bit integer division, which holds its unit.
    "core.divide_latency" divide_latency: u64 = 25, Count(1..=1000);
    /// The same for 32 bits.
    "core.word_divide_latency" word_divide_latency: u64 = 12, Count(1..=1000);
    /// Cycles that the kernel takes to fix up an unaligned load or store, which traps.
    "core.unaligned_latency" unaligned_latency: u64 = 2000, Count(0..=100_000);

    /// Two-bit counters that predict conditional branches; a power of two.
    "predictor.counters" predictor_counters: u64 = 2048, Count(1..=1 << 14);
    /// How many of the last branches' directions choose the counter, with the branch's address.
    "predictor.history" predictor_history: u64 = 9, Count(0..=14);
    /// Return addresses on the stack that predicts returns; a power of two.
    "predictor.returns" predictor_returns: u64 = 4, Count(1..=64);
    /// Other jumps through registers whose last targets are remembered.
    "predictor.targets" predictor_targets: u64 = 16, Count(1..=256);

    /// Cycles for an addition or a multiplication.
    "fpu.latency" fp_latency: u64 = 6, Count(1..=1000);
    /// Cycles for a multiply-add.
    "fpu.madd_latency" madd_latency: u64 = 6, Count(1..=1000);
    /// Cycles for a conversion.
    "fpu.convert_latency" convert_latency: u64 = 4, Count(1..=1000);
    /// Cycles for a move, a comparison, a change of sign or a multimedia instruction.
    "fpu.move_latency" fp_move_latency: u64 = 2, Count(1..=1000);
    /// Cycles for a double-precision division, which holds its unit.
    "fpu.divide_latency" fp_divide_latency: u64 = 19, Count(1..=1000);
    /// The same in single precision.
    "fpu.single_divide_latency" single_divide_latency: u64 = 12, Count(1..=1000);
    /// Cycles for a double-precision square root, which holds its unit.
    "fpu.sqrt_latency" sqrt_latency: u64 = 31, Count(1..=1000);
    /// The same in single precision.
    "fpu.single_sqrt_latency" single_sqrt_latency: u64 = 16, Count(1..=1000);
    /// Round madd.fmt once, as GCC assumes of Loongson-3, and not twice, as MIPS64r2 and QEMU do.
    "fpu.fused_madd" fused_madd: bool = false, Flag;

    /// Each core's data cache.
    "l1d.size" l1d_size: u64 = 32 * KB, Size(1..=4 * MB);
    /// Its associativity.
    "l1d.ways" l1d_ways: u64 = 4, Count(1..=64);
    /// Which line a full set gives up: "random", "lru" or "fifo".
    "l1d.replacement" l1d_replacement: Replacement = Replacement::Random, Replacement::NAMES;
    /// Load-to-use cycles of a hit; a floating-point load takes one more.
    "l1d.latency" l1d_latency: u64 = 3, Count(1..=1000);
    /// Cycles that an L1 takes to answer an invalidation or a recall.
    "l1d.probe_latency" probe_latency: u64 = 10, Count(0..=10_000);

    /// Each core's instruction cache.
    "l1i.size" l1i_size: u64 = 64 * KB, Size(1..=4 * MB);
    /// Its associativity.
    "l1i.ways" l1i_ways: u64 = 4, Count(1..=64);
    /// Which line a full set gives up: "random" or "fifo".
    "l1i.replacement" l1i_replacement: Replacement = Replacement::Random, Replacement::BLIND_TO_HITS;

    /// Entries in each core's TLB. Each maps a pair of pages, and a new one replaces any at random.
    "tlb.entries" tlb_entries: u64 = 64, Count(1..=256);
    /// Cycles for the kernel to refill an entry.
    "tlb.refill" tlb_refill: u64 = 40, Count(0..=100_000);

    /// The shared cache, all banks together.
    "l2.size" l2_size: u64 = 8 * MB, Size(1..=256 * MB);
    /// Banks, interleaved by line and spread over the nodes.
    "l2.banks" l2_banks: u64 = 16, Count(1..=256);
    /// Its associativity.
    "l2.ways" l2_ways: u64 = 4, Count(1..=64);
    /// Which line a full set gives up: "random", "lru" or "fifo".
    "l2.replacement" l2_replacement: Replacement = Replacement::Random, Replacement::NAMES;
    /// Load-to-use cycles from an idle bank on the core's own node.
    "l2.latency" l2_latency: u64 = 30, Count(1..=10_000);
    /// Cycles for which a request keeps its bank busy.
    "l2.occupancy" l2_occupancy: u64 = 2, Count(1..=64);

    /// Nodes across the mesh; each is a crossbar for its cores, banks and memory controller.
    "noc.width" noc_width: u64 = 2, Count(1..=8);
    /// Nodes down the mesh.
    "noc.height" noc_height: u64 = 2, Count(1..=8);
    /// Cycles from one node to the next.
    "noc.hop_latency" hop_latency: u64 = 1, Count(0..=1000);
    /// Bytes that a link carries in a cycle.
    "noc.link_bytes" link_bytes: u64 = 16, Size(4..=256);
    /// With "retry", a message has a CRC and a sequence number, and is sent again until it arrives intact.
    "noc.protection" link_protection: LinkProtection = LinkProtection::None, LinkProtection::NAMES;
    /// Cycles that sending a message again takes.
    "noc.retry_cycles" retry_cycles: u64 = 64, Count(0..=100_000);

    /// Memory controllers.
    "memory.controllers" controllers: u64 = 4, Count(1..=64);
    /// Load-to-use cycles from an idle controller on the core's own node.
    "memory.latency" memory_latency: u64 = 120, Count(1..=100_000);
    /// Cycles for which a line keeps its controller busy: 32 bytes over 64-bit DDR at 333 MHz.
    "memory.occupancy" memory_occupancy: u64 = 6, Count(1..=64);

    /// With false, each group has half the uncore, and the replay-run has a host thread of its own.
    "uncore.shared" uncore_shared: bool = true, Flag;

    /// The code on the integer and floating-point registers, HI and LO: "none", "parity", "secded" or "tmr".
    "ecc.registers" ecc_registers: Code = Code::None, Code::NAMES;
    /// The same for the data caches, with their tags and states.
    "ecc.l1d" ecc_l1d: Code = Code::None, Code::NAMES;
    /// The same for the instruction caches.
    "ecc.l1i" ecc_l1i: Code = Code::None, Code::NAMES;
    /// The same for the L2, with its tags, states and directory.
    "ecc.l2" ecc_l2: Code = Code::None, Code::NAMES;
    /// The same for memory, and for lines on their way through its controllers.
    "ecc.dram" ecc_dram: Code = Code::None, Code::NAMES;
    /// The same for just the bit that says which group an entry of the L2 or a message belongs to.
    "ecc.group" ecc_group: Code = Code::None, Code::NAMES;
    /// This many neighbouring bits belong to different code words; a power of two.
    "ecc.interleave" ecc_interleave: u64 = 1, Count(1..=16);

    /// Under --scheme pair: places in the queue of load values.
    "pair.queue" pair_queue: u64 = 128, Count(1..=1 << 16);
    /// Cycles from one core of a pair to the other.
    "pair.latency" pair_latency: u64 = 4, Count(0..=10_000);

    /// Under --scheme reunion: cycles to exchange fingerprints and compare them.
    "reunion.latency" reunion_latency: u64 = 10, Count(0..=10_000);
    /// With false, a stale load is not repeated, and is taken for a fault.
    "reunion.repeats_loads" reunion_repeats_loads: bool = true, Flag;

    /// Under --scheme dcc: the most cycles between a pair's short checkpoints.
    "dcc.interval" dcc_interval: u64 = 10_000, Count(1..=1 << 30);
    /// Cycles to compare at one.
    "dcc.latency" dcc_latency: u64 = 20, Count(0..=10_000);
    /// The fewest cycles by which the trailer follows.
    "dcc.slack" dcc_slack: u64 = 20, Count(0..=10_000);
    /// With false, no store waits for another pair's trailer.
    "dcc.windows" dcc_windows: bool = true, Flag;

    /// Under --scheme tdb: lines that a pair can keep for its trailer.
    "tdb.buffer" tdb_buffer: u64 = 32, Count(1..=1 << 16);
    /// Cycles by which an answer reaches the trailer later than the leader.
    "tdb.latency" tdb_latency: u64 = 4, Count(0..=10_000);
    /// With false, the trailer is sent nothing, and asks for itself.
    "tdb.multicast" tdb_multicast: bool = true, Flag;

    /// "reptfd" logs each block's exact length, and "lreplay" only its whole units.
    "orders.periods" period_log: PeriodLog = PeriodLog::Exact, PeriodLog::NAMES;
    /// The steps in such a unit; a power of two.
    "orders.unit" period_unit: u64 = 256, Count(2..=1 << 16);
    /// What finds the execution orders to record: the paper's "cam", or "bloom" filters.
    "orders.filter" order_filter: OrderFilter = OrderFilter::Cam, OrderFilter::NAMES;
    /// Bits in each of a core's four Bloom filters: of loads and of stores, in its last two blocks.
    "orders.bloom_bits" bloom_bits: u64 = 2048, Count(1..=1 << 20);
    /// Bits that a line sets in a Bloom filter.
    "orders.bloom_hashes" bloom_hashes: u64 = 4, Count(1..=16);
    /// Also count the orders that pending periods imply. It costs host time, and changes no result.
    "orders.count_all" count_all_orders: bool = false, Flag;

    /// Cycles that a group pauses at each checkpoint.
    "checkpoint.cycles" checkpoint_cycles: u64 = 100, Count(0..=1 << 30);
    /// Further cycles for each KB that the segment wrote.
    "checkpoint.cycles_per_kb" checkpoint_cycles_per_kb: u64 = 4, Count(0..=1 << 20);

    /// Cycles to restore both groups; they also restart with empty caches.
    "rollback.cycles" rollback_cycles: u64 = 10_000, Count(0..=1 << 30);
    /// The guest's clocks, timers and deadlines leave out the cycles that a rollback lost.
    "rollback.hides_time" rollback_hides_time: bool = true, Flag;

    /// Cycles for a system call, an interrupt or a change of thread.
    "kernel.latency" kernel_latency: u64 = 200, Count(1..=1 << 20);
    /// Cycles for a page's first touch or its copy on write, besides those to clear or copy it.
    "kernel.page_fault" page_fault_cycles: u64 = 500, Count(0..=1 << 20);
    /// Cycles for each KB that the kernel copies or clears.
    "kernel.cycles_per_kb" kernel_cycles_per_kb: u64 = 128, Count(0..=1 << 20);
    /// Cycles that a thread keeps its core while another waits.
    "kernel.time_slice" time_slice: u64 = 1_000_000, Count(100..=1 << 40);

    /// The most instructions that a core runs in one turn in functional mode.
    "functional.quantum" functional_quantum: u64 = 20_000, Count(1..=1 << 30);

    /// Times that a basic block is interpreted before it is translated.
    "jit.threshold" jit_threshold: u64 = 40, Count(0..=1 << 30);

    /// Memory that the guest may touch.
    "limit.memory" memory_limit: u64 = 4 * GB, Size(MB..=1024 * GB);
    /// Threads alive at once.
    "limit.threads" thread_limit: u64 = 4096, Count(1..=1 << 20);
    /// Processes at once, with those that have ended and not been waited for.
    "limit.processes" process_limit: u64 = 1024, Count(1..=1 << 20);
    /// Output held back before a segment is ended early to release it.
    "limit.held_output" held_output_limit: u64 = 16 * MB, Size(1..=GB);
}

impl Settings {
    /// Changes one setting, as `--set KEY=VALUE` does.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), SettingsError> {
        let value = value.trim().trim_matches(['"', '\'']);
        (entry(key)?.set)(self, value)
            .map_err(|expected| SettingsError(format!("{key} cannot be \"{value}\": it must be {expected}")))
    }

    /// One setting's value, as TOML.
    pub fn get(&self, key: &str) -> Result<String, SettingsError> {
        Ok((entry(key)?.get)(self))
    }

    /// Applies `KEY=VALUE`.
    pub(crate) fn assign(&mut self, assignment: &str) -> Result<(), SettingsError> {
        let (key, value) = assignment.split_once('=').ok_or_else(|| {
            SettingsError(format!("\"{assignment}\" has no value: write KEY=VALUE, as in l1d.size=64KB"))
        })?;
        self.set(key.trim(), value)
    }

    /// Those that are not the default, as `--set` takes them.
    pub(crate) fn changed(&self) -> BTreeMap<String, String> {
        let defaults = Settings::default();
        let changed = self.pairs().zip(defaults.pairs()).filter(|(ours, default)| ours != default);
        changed.map(|((key, value), _)| (key.into(), value.trim_matches('"').into())).collect()
    }

    /// Every key with its value, as TOML.
    pub(crate) fn pairs(&self) -> impl Iterator<Item = (&'static str, String)> {
        ENTRIES.iter().map(|entry| (entry.key, (entry.get)(self)))
    }
}

fn entry(key: &str) -> Result<&'static Entry, SettingsError> {
    ENTRIES.iter().find(|entry| entry.key == key).ok_or_else(|| {
        let nearest = text::nearest(key, ENTRIES.iter().map(|entry| entry.key));
        let remedy = match key {
            "cores" | "seed" | "mode" | "scheme" => format!("use the option --{key}"),
            "program" => "a file of programs is a suite, which is for `reptfd evaluate`".to_owned(),
            _ => format!("did you mean {nearest}? `reptfd config` lists them all"),
        };
        SettingsError(format!("there is no setting \"{key}\"; {remedy}"))
    })
}
