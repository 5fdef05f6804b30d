//! What an instruction needs from the machine around it, and how it can end.

/// What an address was used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Load,
    Store,
    Fetch,
}

/// Why an instruction did not complete. It has changed nothing but the FCSR, though a misaligned
/// `gssq` may have stored its first half.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    Syscall,
    /// `break`, with its 20-bit code field.
    Break(u32),
    /// A conditional trap, with its 10-bit code field (zero for the immediate forms).
    Conditional(u32),
    IntegerOverflow,
    /// An enabled floating-point exception; the FCSR's cause field says which.
    FloatingPoint,
    ReservedInstruction,
    /// The address is not mapped, or not for this access.
    Memory {
        address: u64,
        access: Access,
    },
    /// A misaligned access that Linux does not fix up, such as `ll`, `sc` or a fetch.
    Misaligned {
        address: u64,
        access: Access,
    },
    /// `rdhwr` of the core's number (0) or the cycle counter (2) into `gpr[target]`. Timing
    /// decides these, so the kernel supplies them.
    HardwareRead {
        register: u8,
        target: u8,
    },
}

/// Where control goes after an instruction that completed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// Not a branch.
    Next,
    /// Run the delay slot, then go to this address.
    Taken(u64),
    /// Run the delay slot, then carry on after it.
    NotTaken,
    /// A branch-likely that is not taken: skip the delay slot.
    Annulled,
}

/// Memory, and an observer of results. Values are little-endian and zero-extended.
pub trait Environment {
    /// Reads `size` bytes: 1, 2, 4 or 8. A misaligned address works, as Linux fixes it up.
    fn load(&mut self, address: u64, size: usize) -> Result<u64, Trap>;

    /// Writes the low `size` bytes of `value`, 1 to 8 of them, at any alignment.
    fn store(&mut self, address: u64, size: usize, value: u64) -> Result<(), Trap>;

    /// An aligned load that also sets the link.
    fn load_linked(&mut self, address: u64, size: usize) -> Result<u64, Trap>;

    /// An aligned store, made only if the link holds. Returns whether it was made.
    fn store_conditional(&mut self, address: u64, size: usize, value: u64) -> Result<bool, Trap>;

    /// Sees each value on its way to a register other than `$zero`; the register gets what it
    /// returns.
    fn result(&mut self, value: u64) -> u64;

    /// Whether `madd.fmt` and its kin round once, as GCC assumes of Loongson-3, or twice.
    fn fuses_multiply_add(&self) -> bool;
}
