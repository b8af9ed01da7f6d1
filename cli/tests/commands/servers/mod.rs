//! Applications that run as processes of their own.

mod http;
mod operating;
#[cfg(target_os = "linux")]
mod resilience;
mod teams;
