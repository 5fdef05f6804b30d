//! Why a program cannot be started, and what to do about it.

use std::path::PathBuf;

use crate::linux::abi::errno::Errno;

const COMPILER: &str = "mips64el-linux-gnuabi64-gcc";

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct LoadError {
    pub(super) path: PathBuf,
    pub(super) problem: Problem,
}

impl LoadError {
    /// As a shell has it: 127 for what is not there, 126 for what cannot be run.
    pub fn exit_status(&self) -> u8 {
        match self.problem {
            Problem::NotFound | Problem::NoInterpreter { .. } => 127,
            _ => 126,
        }
    }

    /// What `execve` fails with.
    pub(in crate::linux) fn errno(&self) -> Errno {
        match self.problem {
            Problem::NotFound | Problem::NoInterpreter { .. } => Errno::ENOENT,
            Problem::Unreadable(_) | Problem::Folder | Problem::NotRegular => Errno::EACCES,
            Problem::StackTooSmall(_) => Errno::E2BIG,
            Problem::TooLarge(_) | Problem::StackTooLarge(_) => Errno::ENOMEM,
            _ => Errno::ENOEXEC,
        }
    }

    /// What to tell the user when `execve` fails so. A file of text is nothing to tell of: shells
    /// try to execute one before they read it as a script.
    pub(in crate::linux) fn warning(&self) -> Option<String> {
        let remedy = match self.problem {
            Problem::Empty | Problem::NotElf => return None,
            Problem::Architecture(_) | Problem::LoongArch => {
                ", or name with -L a sysroot that has a MIPS64 build at that path"
            }
            _ => "",
        };
        Some(format!("the guest cannot execute {self}{remedy}"))
    }
}

pub const MISPLACED_SEGMENT: Problem = Problem::Malformed("a segment does not fit the address space");

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("no such file; give the path of a MIPS64 executable")]
    NotFound,
    #[error("cannot be read: {0}")]
    Unreadable(std::io::Error),
    #[error("is a folder; give the path of an executable inside it")]
    Folder,
    #[error("is not a regular file; give the path of a MIPS64 executable")]
    NotRegular,
    #[error("is empty; build it again with {COMPILER}")]
    Empty,
    #[error("is a script; run a MIPS64 build of its interpreter, with the script as an argument")]
    Script,
    #[error("is not an ELF executable; if it is source code, compile it with {COMPILER}")]
    NotElf,
    #[error("is truncated; copy or build it again")]
    Truncated,
    #[error("is an object file; link it into an executable with {COMPILER}")]
    ObjectFile,
    #[error("is an ELF file but not an executable; give the path of a program")]
    NotExecutable,
    #[error("is a shared library with no entry point; run a program that uses it")]
    Library,
    #[error("is built for {0}, not MIPS64; rebuild it with {COMPILER}")]
    Architecture(String),
    #[error(
        "is built for LoongArch, which is not MIPS although Loongson makes both; rebuild it with {COMPILER}"
    )]
    LoongArch,
    #[error("is big-endian MIPS, and only little-endian is supported; rebuild it with {COMPILER}")]
    BigEndian,
    #[error("uses the 32-bit {0} ABI, and only n64 is supported; rebuild it with {COMPILER} -mabi=64")]
    Abi(&'static str),
    #[error("is built for MIPS R6, whose encodings differ; rebuild it with {COMPILER} -march=mips64r2")]
    Release6,
    #[error("uses {feature}, which Loongson-3 lacks; rebuild it with {COMPILER} {option}")]
    Feature { feature: &'static str, option: &'static str },
    #[error("is a damaged ELF file ({0}); copy or build it again")]
    Malformed(&'static str),
    #[error("is linked for pages of 4 KB; run it with page_size=4KB, or link it with -z max-page-size=65536")]
    SmallPages,
    #[error("has more contents than the memory limit of {0} bytes; raise limit.memory")]
    TooLarge(u64),
    #[error(
        "needs the interpreter {}, which is not in {}; name the folder that holds the MIPS64 libraries with -L \
         or QEMU_LD_PREFIX, install libc6-mips64el-cross, or link with -static",
        interpreter.display(),
        sysroot.display()
    )]
    NoInterpreter { interpreter: PathBuf, sysroot: PathBuf },
    #[error("its arguments and environment do not fit a stack of {0} bytes; give a larger one with -s")]
    StackTooSmall(u64),
    #[error("a stack of {0} bytes does not fit the address space; give a smaller one with -s")]
    StackTooLarge(u64),
}
