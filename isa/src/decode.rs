//! From a word to its row, by a decision tree that is built from the table on first use.

use std::sync::LazyLock;

use crate::{Class, Instruction, Op, Operand};

/// Decodes any word.
///
/// Two cases are settled here so that nothing later need check for them. A load into `$zero` is a
/// prefetch on Loongson and becomes [`Op::Pref`]. A bit field that does not fit its register becomes
/// [`Op::Reserved`].
pub fn decode(word: u32) -> Instruction {
    let inst = Instruction { word, op: look_up(word) };
    let row = inst.op.row();
    let op = if row.class == Class::Load && row.writes == [Operand::Rt] && inst.rt() == 0 {
        Op::Pref
    } else if bit_field_fits(inst) {
        inst.op
    } else {
        Op::Reserved
    };
    Instruction { word, op }
}

fn bit_field_fits(inst: Instruction) -> bool {
    match inst.op {
        Op::Ext | Op::Dextm | Op::Dextu => inst.sa() + inst.rd() < 32,
        Op::Ins | Op::Dins | Op::Dinsu => inst.sa() <= inst.rd(),
        _ => true,
    }
}

/// The operation whose encoding `word` matches.
pub(crate) fn look_up(word: u32) -> Op {
    static TREE: LazyLock<Node> = LazyLock::new(|| Node::new(Op::ALL));
    let mut node = &*TREE;
    loop {
        match node {
            Node::Switch { shift, children } => {
                node = &children[(word >> shift) as usize & (children.len() - 1)];
            }
            Node::Leaf(op) if word & op.row().mask == op.row().bits => return *op,
            Node::Leaf(_) => return Op::Reserved,
        }
    }
}

enum Node {
    /// The only operation that the word can be.
    Leaf(Op),
    /// One child for each value of the field at `shift`.
    Switch { shift: u32, children: Box<[Node]> },
}

impl Node {
    const WIDEST_FIELD: u32 = 6;

    /// Switches on the lowest field that all of `ops` fix and that tells some of them apart.
    fn new(ops: &[Op]) -> Node {
        let first = match ops {
            [] => return Node::Leaf(Op::Reserved),
            [only] => return Node::Leaf(*only),
            [first, ..] => first.row(),
        };
        let fixed = ops.iter().fold(!0, |fixed, op| fixed & op.row().mask);
        let telling = fixed & ops.iter().fold(0, |differing, op| differing | (op.row().bits ^ first.bits));
        assert!(telling != 0, "no bit tells {ops:?} apart");

        let shift = telling.trailing_zeros();
        let values = 1 << (fixed >> shift).trailing_ones().min(Self::WIDEST_FIELD);
        let child = |value| {
            let has_value = |op: &Op| op.row().bits >> shift & (values - 1) == value;
            Node::new(&ops.iter().copied().filter(has_value).collect::<Vec<_>>())
        };
        Node::Switch { shift, children: (0..values).map(child).collect() }
    }
}
