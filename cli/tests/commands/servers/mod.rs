//! Applications that run as processes of their own.

mod http;
#[cfg(target_os = "linux")]
mod limits;
mod monitoring;
#[cfg(target_os = "linux")]
mod networks;
mod teams;
mod tls;
