//! What n64 fixes: the numbers of calls and errors, how structures are laid out, and how a call returns.

pub mod description;
pub mod errno;
pub mod record;
pub mod registers;
pub mod syscall;
