//! The checked group: its cores, the kernel's way to them, and what each process has run on them.

pub mod first_run;
pub mod port;
pub mod processes;
