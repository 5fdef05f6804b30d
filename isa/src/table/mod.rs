//! The one list of instructions. The decoder, operand uses, timing classes, assembly text and the
//! tests' generators all derive from it; adding an instruction is a row here and its meaning in
//! `execute`.
//!
//! The columns are the [`Op`], the mnemonic, the encoding from bit 31 down with `.` for an operand
//! bit, the [`Class`], the [`Operand`]s written, those read, and the [`Address`] if there is one.

mod base;
mod ext;
mod fpu;
mod mmi;

use {base::base, ext::ext, fpu::fpu, mmi::mmi};

/// The kind of work an instruction gives a pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Includes conditional traps and `rdhwr`.
    Alu,
    Multiply,
    Divide,
    /// Includes prefetches.
    Load,
    Store,
    Branch,
    /// A jump to an address in the instruction.
    Jump,
    JumpRegister,
    /// Includes comparisons and conversions.
    FpAdd,
    FpMultiply,
    FpMultiplyAdd,
    FpDivide,
    FpSqrt,
    FpMove,
    Media,
    /// `syscall`, `break`, `sync`, `synci` and reserved words.
    System,
}

/// The part of the architecture that defines an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extension {
    Base,
    Fpu,
    /// Loongson EXT and EXT2.
    Ext,
    /// Loongson MMI.
    Mmi,
}

/// A register that an instruction uses, named for the field that selects it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Rs,
    Rt,
    Rd,
    /// The upper register of a pair, in bits 0 to 4.
    Rq,
    /// The link register, `$31`.
    Ra,
    Fs,
    Ft,
    Fd,
    Fr,
    /// The upper register of a floating-point pair, in bits 0 to 4.
    Fq,
    Hi,
    Lo,
    /// The floating-point condition codes.
    Cc,
    /// The floating-point control register that `fs` selects.
    Fcr,
}

/// What an instruction adds to `rs` to form an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    /// The 16-bit immediate.
    Offset,
    /// `rt`.
    Index,
    /// Sixteen times the 9-bit offset in bits 6 to 14.
    Quad,
    /// The 8-bit offset in bits 6 to 13.
    Short,
    /// `rd` and the 8-bit offset in bits 3 to 10.
    ShortIndex,
}

/// All that the table says of one instruction.
#[derive(Debug)]
pub struct Row {
    pub mnemonic: &'static str,
    pub extension: Extension,
    /// The bits of the word that the encoding fixes.
    pub mask: u32,
    /// Their values.
    pub bits: u32,
    pub class: Class,
    pub writes: &'static [Operand],
    /// Apart from those that form the address.
    pub reads: &'static [Operand],
    pub address: Option<Address>,
}

/// The bits of `pattern` that are written as `symbol`.
const fn positions(pattern: &str, symbol: u8) -> u32 {
    let (mut rest, mut found, mut width) = (pattern.as_bytes(), 0, 0);
    while let [first, tail @ ..] = rest {
        if *first != b' ' {
            found = found << 1 | (*first == symbol) as u32;
            width += 1;
        }
        rest = tail;
    }
    assert!(width == 32, "an encoding has 32 bits");
    found
}

const RESERVED: Row = Row {
    mnemonic: "reserved",
    extension: Extension::Base,
    mask: 0,
    bits: 0,
    class: Class::System,
    writes: &[],
    reads: &[],
    address: None,
};

macro_rules! define {
    (@address) => { None };
    (@address $address:ident) => { Some(Address::$address) };
    ($($extension:ident { $(
        $op:ident $mnemonic:literal $pattern:literal $class:ident
        [$($write:ident)*] [$($read:ident)*] $($address:ident)?;
    )* })*) => {
        /// What an instruction does: one variant for each row of the table.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u16)]
        pub enum Op {
            $($(#[doc = concat!("`", $mnemonic, "`")] $op,)*)*
            /// A word that is no user-mode instruction.
            Reserved,
        }

        impl Op {
            /// Every operation but [`Op::Reserved`], in order of discriminant.
            pub const ALL: &[Op] = &[$($(Op::$op,)*)*];
        }

        static ROWS: [Row; Op::ALL.len() + 1] = [
            $($(Row {
                mnemonic: $mnemonic,
                extension: Extension::$extension,
                mask: !positions($pattern, b'.'),
                bits: positions($pattern, b'1'),
                class: Class::$class,
                writes: &[$(Operand::$write),*],
                reads: &[$(Operand::$read),*],
                address: define!(@address $($address)?),
            },)*)*
            RESERVED,
        ];
    };
}

// Each macro appends its rows and calls the next.
base!(fpu ext mmi define);

impl Op {
    /// This operation's row of the table.
    #[inline]
    pub fn row(self) -> &'static Row {
        &ROWS[self as usize]
    }
}
