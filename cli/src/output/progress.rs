//! Shows on a terminal that long work goes on. Short work, and a pipe, show nothing.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::words::harmless;

/// Work that ends sooner is not shown.
const DELAY: Duration = Duration::from_millis(400);
const TICK: Duration = Duration::from_millis(100);

/// It is wiped out when it is dropped.
pub struct Progress {
    bar: ProgressBar,
}

impl Progress {
    /// For work of unknown length.
    pub fn spinner(message: &str) -> Self {
        Self::start(None, "{spinner} {msg} ({elapsed})", message)
    }

    pub fn bar(length: u64, message: &str) -> Self {
        Self::start(
            Some(length),
            "{bar:30} {percent:>3}% {msg} ({elapsed})",
            message,
        )
    }

    fn start(length: Option<u64>, template: &'static str, message: &str) -> Self {
        let style = ProgressStyle::with_template(template).expect("both templates are valid");
        let bar =
            ProgressBar::with_draw_target(length, ProgressDrawTarget::hidden()).with_style(style);
        bar.set_message(harmless(message));
        let weak = bar.downgrade();
        std::thread::spawn(move || {
            std::thread::sleep(DELAY);
            if let Some(bar) = weak.upgrade()
                && !bar.is_finished()
            {
                bar.set_draw_target(ProgressDrawTarget::stderr());
                bar.enable_steady_tick(TICK);
            }
        });
        Self { bar }
    }

    pub fn advance(&self, amount: u64) {
        self.bar.inc(amount);
    }

    pub fn position(&self) -> u64 {
        self.bar.position()
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
