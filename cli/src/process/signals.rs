//! The signals that a command handles. From the call of a function here on, its signals no longer
//! kill the process.

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Every delivery of one signal. On a system without that signal, it never comes.
pub struct Deliveries(#[cfg(unix)] Option<Signal>);

impl Deliveries {
    pub async fn next(&mut self) {
        #[cfg(unix)]
        if let Some(signal) = &mut self.0
            && signal.recv().await.is_some()
        {
            return;
        }
        std::future::pending().await
    }
}

/// SIGHUP, which asks a server to read its certificate again.
pub fn hangups() -> Deliveries {
    Deliveries(
        #[cfg(unix)]
        signal(SignalKind::hangup()).ok(),
    )
}

/// Resolves on Ctrl-C or SIGTERM, or when the terminal that the command was started in is closed.
pub fn interruption() -> impl Future<Output = ()> {
    use std::io::IsTerminal;
    #[cfg(unix)]
    let [mut interrupts, mut terminations] = [SignalKind::interrupt(), SignalKind::terminate()]
        .map(|kind| Deliveries(signal(kind).ok()));
    let mut hangups = hangups();
    let had_terminal = std::io::stderr().is_terminal();
    async move {
        let terminal_closed = async {
            // A closed terminal sends the same signal as an operator does, but then it is no
            // terminal any more.
            while !had_terminal || std::io::stderr().is_terminal() {
                hangups.next().await;
            }
        };
        #[cfg(unix)]
        let asked = async {
            tokio::select! { () = interrupts.next() => {}, () = terminations.next() => {} }
        };
        #[cfg(not(unix))]
        let asked = async { drop(tokio::signal::ctrl_c().await) };
        tokio::select! { () = asked => {}, () = terminal_closed => {} }
    }
}

/// Passes a SIGHUP on to a child.
pub fn hang_up(child: &tokio::process::Child) {
    #[cfg(unix)]
    if let Some(pid) = child
        .id()
        .and_then(|id| rustix::process::Pid::from_raw(id as i32))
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
