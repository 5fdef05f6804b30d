//! An orderly end on Ctrl-C, or when a batch system asks for one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;

/// The signal that has set the flag, if one has.
#[derive(Default)]
pub struct Interrupt(Arc<AtomicUsize>);

impl Interrupt {
    /// The first SIGINT or SIGTERM sets `flag`; a second, if the end takes too long, kills.
    pub fn setting(flag: &Arc<AtomicBool>) -> Interrupt {
        let interrupt = Interrupt::default();
        for signal in [SIGINT, SIGTERM] {
            _ = flag::register_conditional_default(signal, flag.clone());
            _ = flag::register_usize(signal, interrupt.0.clone(), signal as usize);
            _ = flag::register(signal, flag.clone());
        }
        // With a handler, a limit on file size is an error like a full disk, and not the end.
        _ = flag::register(SIGXFSZ, Arc::default());
        interrupt
    }

    /// As a shell would report the signal.
    pub fn exit_status(&self) -> Option<u8> {
        Some(self.0.load(Ordering::Relaxed) as u8).filter(|&signal| signal != 0).map(|signal| 128 + signal)
    }
}
