//! The signals that a command handles. From the call of a function here on, its signals no longer
//! kill the process.

use std::io::IsTerminal;

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Every delivery of one signal. On a system without that signal, it never comes.
pub struct Deliveries {
    #[cfg(unix)]
    signal: Option<Signal>,
}

impl Deliveries {
    #[cfg(unix)]
    fn of(kind: SignalKind) -> Self {
        Self {
            signal: signal(kind).ok(),
        }
    }

    pub async fn next(&mut self) {
        #[cfg(unix)]
        if let Some(signal) = &mut self.signal
            && signal.recv().await.is_some()
        {
            return;
        }
        std::future::pending().await
    }
}

/// SIGHUP, which asks a server to read its certificate again.
pub fn hangups() -> Deliveries {
    Deliveries {
        #[cfg(unix)]
        signal: signal(SignalKind::hangup()).ok(),
    }
}

/// Resolves on Ctrl-C or SIGTERM, or when the terminal that the command was started in is closed.
///
/// This is no `async fn`, so that the signals are handled from the call on, and not only from the
/// first poll.
pub fn interruption() -> impl Future<Output = ()> {
    let asked = stop_request();
    let closed = terminal_closed();
    async move {
        tokio::select! {
            () = asked => {}
            () = closed => {}
        }
    }
}

#[cfg(unix)]
fn stop_request() -> impl Future<Output = ()> {
    let mut interrupts = Deliveries::of(SignalKind::interrupt());
    let mut terminations = Deliveries::of(SignalKind::terminate());
    async move {
        tokio::select! {
            () = interrupts.next() => {}
            () = terminations.next() => {}
        }
    }
}

#[cfg(not(unix))]
async fn stop_request() {
    let _ = tokio::signal::ctrl_c().await;
}

fn terminal_closed() -> impl Future<Output = ()> {
    let mut hangups = hangups();
    let had_terminal = std::io::stderr().is_terminal();
    async move {
        // A closed terminal sends the same signal as an operator does, but then it is no terminal
        // any more.
        while !had_terminal || std::io::stderr().is_terminal() {
            hangups.next().await;
        }
    }
}

/// Passes a SIGHUP on to a child.
pub fn hang_up(child: &tokio::process::Child) {
    #[cfg(unix)]
    if let Some(id) = child.id()
        && let Some(pid) = rustix::process::Pid::from_raw(id as i32)
    {
        // It fails only if the child has ended.
        let _ = rustix::process::kill_process(pid, rustix::process::Signal::HUP);
    }
    #[cfg(not(unix))]
    let _ = child;
}

/// Makes a write past `ulimit -f` fail as one to a full disk does.
pub fn survive_file_size_limit() {
    // The handler stays when this listener is dropped.
    #[cfg(unix)]
    let _ = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()));
}
