//! Random cases: a short sequence built around one row of the table, and the state it starts from.

use reptfd_isa::{Address, Class, Instruction, Op, Operand, Registers, decode};

use crate::encode::{NOP, RECORD, TEMPORARY, immediate, jump, with_field};
use crate::quirks;
use crate::random::Random;
use crate::record::{self, Record};

/// Where the guest saves a case's record. The cases follow.
pub const SAVE: u64 = 0x1_3000_0000;
pub const FIRST_CASE: u64 = 0x1000;

const SCHED_YIELD: i64 = 5023;

pub struct Case {
    /// The row that the case is built around, and where its instruction is.
    pub subject: Op,
    pub subject_address: u64,
    pub address: u64,
    pub code: Vec<u32>,
    /// The same for QEMU, with stand-ins for what it lacks.
    pub reference_code: Vec<u32>,
    pub start: Record,
}

/// `per_row` cases for each row of the table, and more where it rounds, laid out one after another.
pub fn cases(seed: u64, per_row: usize) -> Vec<Case> {
    let mut random = Random::new(seed);
    let mut address = SAVE + FIRST_CASE;
    let weighted = |&op: &Op| {
        use Class::*;
        let rounds = matches!(op.row().class, FpAdd | FpMultiply | FpMultiplyAdd | FpDivide | FpSqrt);
        std::iter::repeat_n(op, if rounds { 6 } else { 1 })
    };
    let subjects = (0..per_row).flat_map(|_| Op::ALL).flat_map(weighted);
    let build = |subject| {
        let case = Builder::new(subject, address, &mut random).build();
        address += 4 * case.code.len() as u64;
        case
    };
    subjects.map(build).collect()
}

struct Builder<'a> {
    random: &'a mut Random,
    subject: Op,
    address: u64,
    regs: Registers,
    /// The few register numbers that the case uses, so that its instructions depend on each other.
    pool: [usize; 5],
    code: Vec<u32>,
    reference_code: Vec<u32>,
}

impl<'a> Builder<'a> {
    fn new(subject: Op, address: u64, random: &'a mut Random) -> Self {
        let mut regs = random.registers(subject);
        regs.fcsr.set(regs.fcsr.get() & !quirks::ENABLE_UNDERFLOW);
        let free: Vec<_> = (1..32).filter(|r| ![TEMPORARY, RECORD].contains(r)).collect();
        let mut pool = [0; 5];
        for i in 0..pool.len() {
            let unused: Vec<_> = free.iter().copied().filter(|r| !pool.contains(r)).collect();
            pool[i] = random.pick(&unused);
        }
        Builder { random, subject, address, regs, pool, code: Vec::new(), reference_code: Vec::new() }
    }

    /// Half the cases are the subject alone, since later instructions hide its Cause and earlier ones
    /// wear its operands down.
    fn build(mut self) -> Case {
        let subject = self.draw(self.subject);
        let must_lead = quirks::tame(subject, &mut self.regs);
        let others = if self.random.one_in(2) { 0 } else { 1 + self.random.below(6) };
        let before = if must_lead { 0 } else { self.random.below(others + 1) };
        (0..before).for_each(|_| self.filler());
        let subject_address = self.place(subject);
        (before..others).for_each(|_| self.filler());
        self.emit(&[jump(Op::J.row().bits, SAVE), NOP]);

        let start = Record::new(&self.regs, self.address, || self.random.fpr(self.subject));
        let Builder { subject, address, code, reference_code, .. } = self;
        Case { subject, subject_address, address, code, reference_code, start }
    }

    fn here(&self) -> u64 {
        self.address + 4 * self.code.len() as u64
    }

    fn emit(&mut self, words: &[u32]) {
        self.code.extend(words);
        self.reference_code.extend(words);
    }

    /// A usable instruction of the row, with its registers from the pool. It decodes to the row, or
    /// now and then to a prefetch or a reserved word.
    fn draw(&mut self, op: Op) -> Instruction {
        use Operand::*;
        let row = op.row();
        let address_operands: &[Operand] = match row.address {
            None => &[],
            Some(Address::Index) => &[Rs, Rt],
            Some(Address::ShortIndex) => &[Rs, Rd],
            Some(_) => &[Rs],
        };
        loop {
            let mut word = self.random.word(op);
            if row.mask & 0xffff == 0 && self.random.one_in(2) {
                word = with_field(word, 0, 16, self.random.integer());
            }
            for operand in [row.writes, row.reads, address_operands].concat() {
                let shift = match operand {
                    Rs | Fr => 21,
                    Rt | Ft => 16,
                    Rd | Fs => 11,
                    Fd => 6,
                    Rq | Fq => 0,
                    Ra | Hi | Lo | Cc | Fcr => continue,
                };
                let register = if self.random.one_in(12) { 0 } else { self.random.pick(&self.pool) };
                word = with_field(word, shift, 5, register as u64);
            }
            if op == Op::Rdhwr {
                word = with_field(word, 11, 5, self.random.pick(&[0, 1, 2, 3, 7, 29]));
            }
            let inst = Instruction { word, op };
            if !quirks::is_unusable(inst) && can_be_set_up(inst) {
                return inst;
            }
        }
    }

    /// An instruction that may go anywhere: half the time of the subject's format or extension.
    fn draw_filler(&mut self) -> Instruction {
        let kind = |op: Op| (op.row().extension, op.row().mnemonic.rsplit_once('.').map(|parts| parts.1));
        let related = self.random.one_in(2);
        loop {
            let op = self.random.pick(Op::ALL);
            if !related || kind(op) == kind(self.subject) {
                let inst = self.draw(op);
                if !quirks::tame(inst, &mut Registers::default()) {
                    return inst;
                }
            }
        }
    }

    fn filler(&mut self) {
        let inst = self.draw_filler();
        self.place(inst);
    }

    /// Emits `inst` with whatever it needs around it, and returns its address.
    fn place(&mut self, inst: Instruction) -> u64 {
        if inst.has_delay_slot() {
            return self.place_branch(inst);
        }
        self.set_up(inst);
        let address = self.here();
        match quirks::stand_in(inst) {
            Some(words) => {
                self.reference_code.extend(words);
                self.code.push(inst.word);
                self.code.resize(self.reference_code.len(), NOP);
            }
            None => self.emit(&[inst.word]),
        }
        address
    }

    fn set_up(&mut self, inst: Instruction) {
        if inst.op == Op::Syscall {
            self.emit(&[immediate(Op::Daddiu, 2, 0, SCHED_YIELD)]);
        }
        let Some(form) = inst.op.row().address else { return };
        let linked = matches!(inst.op, Op::Ll | Op::Lld | Op::Sc | Op::Scd);
        let alignment =
            if linked || quirks::must_be_aligned(inst.op) { 8 } else { self.random.pick(&[1, 1, 4, 8, 16]) };
        let target =
            (record::MEMORY as u64 + self.random.below(record::MEMORY_SIZE as u64 - 15)) & !(alignment - 1);
        let index = self.random.below(200) as i64 - 100;
        let base = target as i64 - inst.offset(form) - if index_register(inst).is_some() { index } else { 0 };
        if let Some(register) = index_register(inst) {
            self.emit(&[immediate(Op::Daddiu, register, 0, index)]);
        }
        // Based on `$zero`, the address is in the unmapped first page.
        let faults = !linked && inst.op != Op::Synci && self.random.one_in(16);
        self.emit(&[
            immediate(Op::Daddiu, inst.rs(), if faults { 0 } else { RECORD }, base / 2),
            immediate(Op::Daddiu, inst.rs(), inst.rs(), base - base / 2),
        ]);
        // Without a link since the last system call, a conditional store fails.
        if matches!(inst.op, Op::Sc | Op::Scd) && (self.code.len() > 2 || self.random.one_in(2)) {
            let link = if inst.op == Op::Sc { Op::Ll } else { Op::Lld };
            self.emit(&[immediate(link, TEMPORARY, inst.rs(), inst.simm())]);
        }
    }

    /// A branch, forwards or backwards, that skips an increment when taken.
    fn place_branch(&mut self, branch: Instruction) -> u64 {
        let slot = loop {
            let slot = self.draw_filler();
            let target_register = if branch.class() == Class::JumpRegister { branch.reads().0 } else { 0 };
            let keeps_address = (branch.writes().0 | target_register) & slot.address_reads().0 == 0;
            let stands_alone =
                !matches!(slot.op, Op::Syscall | Op::Sc | Op::Scd) && quirks::stand_in(slot).is_none();
            if keeps_address && stands_alone && !slot.has_delay_slot() {
                break slot;
            }
        };
        self.set_up(slot);

        let backwards = self.random.one_in(3);
        let lead_in =
            if branch.class() == Class::JumpRegister { 2 } else { 0 } + if backwards { 4 } else { 0 };
        let address = self.here() + 4 * lead_in;
        let target = if backwards { address - 8 } else { address + 12 };
        let word = match branch.class() {
            Class::Branch => with_field(branch.word, 0, 16, target.wrapping_sub(address + 4) >> 2),
            Class::Jump => jump(branch.word, target),
            _ => {
                self.emit(&[
                    immediate(Op::Ld, branch.rs(), RECORD, record::ENTRY as i64),
                    immediate(Op::Daddiu, branch.rs(), branch.rs(), (target - self.address) as i64),
                ]);
                // The only hint is the hazard barrier.
                with_field(branch.word, 6, 4, 0)
            }
        };
        if backwards {
            self.emit(&[immediate(Op::Beq, 0, 0, 3), NOP, immediate(Op::Beq, 0, 0, 4), NOP]);
        }
        let counter = self.random.pick(&self.pool);
        self.emit(&[word, slot.word, immediate(Op::Daddiu, counter, counter, 1)]);
        address
    }
}

fn index_register(inst: Instruction) -> Option<usize> {
    match inst.op.row().address? {
        Address::Index => Some(inst.rt()),
        Address::ShortIndex => Some(inst.rd()),
        _ => None,
    }
    .filter(|&register| register != 0)
}

/// Whether an address that the instruction needs can be put in `rs`.
fn can_be_set_up(inst: Instruction) -> bool {
    let needs_address = inst.op.row().address.is_some() || inst.class() == Class::JumpRegister;
    !needs_address || inst.rs() != 0 && index_register(inst) != Some(inst.rs())
}

impl Case {
    /// Whether the subject's row ran, to completion or to its own trap, in a run that ended in `end`.
    pub fn reached_subject(&self, end: &Record) -> bool {
        let word = self.code[(self.subject_address - self.address) as usize / 4];
        decode(word).op == self.subject && end.signal_pc().is_none_or(|pc| pc >= self.subject_address)
    }
}
