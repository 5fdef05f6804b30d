//! What the table says an instruction reads and writes is what `execute` does.

mod common;

use common::{PC, Random, Recorder};
use reptfd_isa::{
    Class, Fcsr, Flow, Instruction, Op, Operand, RegisterSet, Registers, Trap, decode, execute,
};

const REGISTERS: std::ops::RangeInclusive<usize> = 1..=RegisterSet::CONDITION_CODES;
const CONDITIONS: u32 = 0xfe80_0000;

fn get(regs: &Registers, register: usize) -> u64 {
    match register {
        0..32 => regs.gpr[register],
        32..64 => regs.fpr[register - 32],
        RegisterSet::HI => regs.hi,
        RegisterSet::LO => regs.lo,
        _ => (regs.fcsr.get() & CONDITIONS).into(),
    }
}

fn set(regs: &mut Registers, register: usize, value: u64) {
    match register {
        0..32 => regs.gpr[register] = value,
        32..64 => regs.fpr[register - 32] = value,
        RegisterSet::HI => regs.hi = value,
        RegisterSet::LO => regs.lo = value,
        _ => regs.fcsr.set(regs.fcsr.get() & !CONDITIONS | value as u32 & CONDITIONS),
    }
}

fn members(set: RegisterSet) -> impl Iterator<Item = usize> {
    REGISTERS.filter(move |&register| set.contains(register))
}

/// Calls `check` with many words of every row.
fn for_each_instruction(words_per_row: usize, mut check: impl FnMut(Instruction, &mut Random)) {
    let mut random = Random::new(1);
    for &op in Op::ALL {
        for _ in 0..words_per_row {
            check(decode(random.word(op)), &mut random);
        }
    }
}

/// Everything an instruction can be seen to do, apart from the Cause and flags it leaves.
fn effects(inst: Instruction, regs: &Registers) -> (Result<Flow, Trap>, Recorder) {
    let mut env = Recorder::default();
    (env.run(inst.word, &mut regs.clone()), env)
}

#[test]
fn exactly_the_listed_registers_are_written_and_each_through_result() {
    for_each_instruction(300, |inst, random| {
        let before = random.registers(inst.op);
        let (mut after, mut env) = (before.clone(), Recorder { flip: 1 << 40, ..Recorder::default() });
        let completed = env.run(inst.word, &mut after).is_ok();

        let mut expected = before;
        expected.fcsr = after.fcsr;
        let row = inst.op.row();
        if matches!(row.writes, [Operand::Cc | Operand::Fcr]) {
            let reported = if inst.op == Op::CCondPs { 2 } else { 1 };
            assert!(!completed || env.results.len() == reported, "{inst:x?}");
        } else if completed {
            let mut written: Vec<_> = members(inst.writes()).collect();
            if let [Operand::Rq | Operand::Fq, _] = row.writes {
                let file = if inst.op == Op::Gslq { 0 } else { RegisterSet::FIRST_FPR };
                written = [file + inst.rt(), file + inst.rq()].into_iter().filter(|&r| r != 0).collect();
            }
            assert_eq!(env.results.len(), written.len(), "{inst:x?}");
            for (register, value) in written.into_iter().zip(&env.results) {
                assert!(inst.writes().contains(register), "{inst:x?}");
                set(&mut expected, register, value ^ env.flip);
            }
        }
        assert_eq!(after, expected, "{inst:x?}");
    });
}

#[test]
fn condition_codes_change_only_where_listed_and_take_what_result_returns() {
    for_each_instruction(300, |inst, random| {
        let before = random.registers(inst.op);
        let [plain, flipped] = [0, 1].map(|flip| {
            let mut regs = before.clone();
            let outcome = Recorder { flip, ..Recorder::default() }.run(inst.word, &mut regs);
            (outcome, get(&regs, RegisterSet::CONDITION_CODES))
        });
        if !inst.writes().contains(RegisterSet::CONDITION_CODES) {
            assert_eq!(plain.1, get(&before, RegisterSet::CONDITION_CODES), "{inst:x?}");
        } else if inst.op != Op::Ctc1 && plain.0.is_ok() {
            let changed = (plain.1 ^ flipped.1) as u32;
            assert_ne!(changed & Fcsr::condition_bit(inst.compared_cc()), 0, "{inst:x?}");
        }
    });
}

#[test]
fn unlisted_registers_do_not_matter() {
    for_each_instruction(200, |inst, random| {
        let regs = random.registers(inst.op);
        let mut scrambled = regs.clone();
        members(RegisterSet(!inst.reads().0))
            .for_each(|register| set(&mut scrambled, register, random.bits()));
        assert_eq!(effects(inst, &regs), effects(inst, &scrambled), "{inst:x?}");

        let others = RegisterSet(!inst.address_reads().0);
        members(others).for_each(|register| set(&mut scrambled, register, random.bits()));
        assert_eq!(effects(inst, &regs).1.accesses, effects(inst, &scrambled).1.accesses, "{inst:x?}");
    });
}

#[test]
fn every_listed_register_can_matter() {
    let mut random = Random::new(2);
    // The address of a hint matters to a cache only.
    for &op in Op::ALL.iter().filter(|op| !matches!(op, Op::Pref | Op::Prefx | Op::Synci)) {
        // Distinct registers, so that none stands in for another, in whichever order is a valid bit field.
        let words =
            [[5, 9, 25, 1], [5, 9, 3, 1]].map(|fields| common::encode(op, fields) | 2 & !op.row().mask);
        let inst = words.map(decode).into_iter().find(|inst| inst.op == op).expect("one of them decodes");
        for register in members(inst.reads()) {
            assert!(matters(inst, register, &mut random), "{inst:x?} ignores register {register}");
        }
    }
}

fn matters(inst: Instruction, register: usize, random: &mut Random) -> bool {
    (0..2000).any(|_| {
        let regs = random.registers(inst.op);
        let mut changed = regs.clone();
        let values = [inst.simm() as u64, random.integer(), random.fpr(inst.op)];
        set(&mut changed, register, random.pick(&values));
        effects(inst, &regs) != effects(inst, &changed)
    })
}

#[test]
fn control_flow_is_as_the_class_says() {
    for_each_instruction(200, |inst, random| {
        let (outcome, env) = effects(inst, &random.registers(inst.op));
        match outcome {
            Ok(Flow::Next) | Err(_) => assert!(!inst.has_delay_slot(), "{inst:x?}"),
            Ok(Flow::Taken(_)) if inst.class() == Class::JumpRegister => assert!(inst.has_delay_slot()),
            Ok(Flow::Taken(target)) => assert_eq!(inst.direct_target(PC), Some(target), "{inst:x?}"),
            Ok(flow) => assert_eq!((inst.class(), inst.is_likely()), (Class::Branch, flow == Flow::Annulled)),
        }
        assert!(env.accesses.is_empty() || matches!(inst.class(), Class::Load | Class::Store), "{inst:x?}");
        assert!(env.stored.is_empty() || inst.class() == Class::Store, "{inst:x?}");
        assert!(outcome != Err(Trap::ReservedInstruction) || matches!(inst.op, Op::Reserved | Op::Rdhwr));
    });
}

#[test]
fn a_memory_fault_leaves_the_registers_alone() {
    for_each_instruction(50, |inst, random| {
        let before = random.registers(inst.op);
        for allowed in 0..effects(inst, &before).1.accesses.len() {
            let mut env = Recorder { accesses_before_fault: Some(allowed), ..Recorder::default() };
            let mut after = before.clone();
            assert!(matches!(env.run(inst.word, &mut after), Err(Trap::Memory { .. })), "{inst:x?}");
            assert_eq!((&after, env.results), (&before, vec![]), "{inst:x?}");
        }
    });
}

#[test]
fn any_operation_on_any_word_and_state_keeps_zero_and_the_pc() {
    let mut random = Random::new(3);
    for &op in Op::ALL {
        for _ in 0..300 {
            let inst = Instruction { word: random.integer() as u32, op };
            let mut regs = random.registers(op);
            regs.fcsr.set(random.bits() as u32);
            let mut env = Recorder { flip: random.bits(), fused: random.one_in(2), ..Recorder::default() };
            execute(inst, random.integer(), &mut regs, &mut env).ok();
            assert_eq!((regs.gpr[0], regs.pc, regs.after_delay_slot), (0, 0, None), "{inst:x?}");
        }
    }
}
