//! Shows on a terminal that long work goes on. Short work, and a pipe, show nothing.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const PATIENCE: Duration = Duration::from_millis(400);

/// It is wiped out when it is dropped.
pub struct Progress(pub ProgressBar);

fn start(length: Option<u64>, template: &str, message: &str) -> Progress {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    let bar = ProgressBar::with_draw_target(length, ProgressDrawTarget::hidden()).with_style(style);
    bar.set_message(crate::output::harmless(message));
    let later = bar.downgrade();
    std::thread::spawn(move || {
        std::thread::sleep(PATIENCE);
        for bar in later.upgrade().filter(|bar| !bar.is_finished()).iter() {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            bar.enable_steady_tick(PATIENCE / 4);
        }
    });
    Progress(bar)
}

pub fn spinner(message: &str) -> Progress {
    start(None, "{spinner} {msg} ({elapsed})", message)
}

pub fn bar(length: u64, message: &str) -> Progress {
    start(
        Some(length),
        "{bar:30} {percent:>3}% {msg} ({elapsed})",
        message,
    )
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
