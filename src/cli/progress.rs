//! A progress bar with the time left, on a terminal, and an orderly end on Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::interrupt::Interrupt;
use crate::batch::Monitor;

/// The exit status of a job that was given up, as a shell gives it for Ctrl-C.
pub const INTERRUPTED: u8 = 130;

const COUNTING: &str = "{msg:>16} {wide_bar} {human_pos}/{human_len}, {eta} left";

pub struct Progress {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
}

impl Progress {
    /// A spinner, until there is something to `count`.
    pub fn new(quiet: bool) -> Progress {
        let interrupted = Arc::new(AtomicBool::new(false));
        Interrupt::setting(&interrupted);
        let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new_spinner() };
        bar.enable_steady_tick(Duration::from_millis(200));
        Progress { bar: bar.with_finish(ProgressFinish::AndClear), interrupted }
    }

    /// Shows `done` of `total` units of work.
    pub fn count(&self, done: u64, total: u64) {
        self.bar.set_style(ProgressStyle::with_template(COUNTING).expect("the template is valid"));
        // It may have been cleared.
        self.bar.reset();
        self.bar.set_length(total);
        self.bar.set_position(done);
        self.bar.reset_eta();
    }

    /// Takes the bar off the terminal.
    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}

impl Monitor for Progress {
    fn stage(&self, doing: &str) {
        log::info!("{doing}");
        self.bar.set_message(doing.to_owned());
        self.bar.reset_eta();
    }

    fn advance(&self) {
        self.bar.inc(1);
    }

    fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}
