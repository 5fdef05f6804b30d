//! A progress bar with the time left, on a terminal, and an orderly end on Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

use crate::campaign::Monitor;

const COUNTING: &str = "{msg:>16} {wide_bar} {human_pos}/{human_len}, {eta} left";

pub struct Progress {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
}

impl Progress {
    /// A spinner, until there is something to `count`.
    pub fn new(quiet: bool) -> Progress {
        let interrupted = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            // The first asks for an orderly end; a second, if that takes too long, kills.
            _ = signal_hook::flag::register_conditional_default(signal, interrupted.clone());
            _ = signal_hook::flag::register(signal, interrupted.clone());
        }
        // With a handler, a limit on file size is an error like a full disk, and not the end.
        _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
        let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::new_spinner() };
        bar.enable_steady_tick(Duration::from_millis(200));
        Progress { bar: bar.with_finish(ProgressFinish::AndClear), interrupted }
    }

    /// Shows `done` of `total` units of work.
    pub fn count(&self, done: u64, total: u64) {
        self.bar.set_style(ProgressStyle::with_template(COUNTING).expect("the template is valid"));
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
