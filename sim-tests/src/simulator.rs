//! The settings of turmoil, and the wall clock, that all simulations share.
//!
//! turmoil runs every host on one thread, and advances their clocks a tick at a time. A run repeats
//! exactly only if all its randomness comes from the seed. For that, each application takes its own
//! seed from its `Environment` and hands it on to quinn, and its keys are fixed Ed25519 keys.
//! Nothing that is simulated may depend on a real thread, on the iteration order of a `HashMap` or
//! a `DashMap`, or on a `select!` that is not `biased`.

use std::ops::RangeInclusive;
use std::time::Duration;

use turmoil::Sim;

/// The wall clock at the start, in milliseconds since 1970: a day in 2030.
const START_MS: u64 = 1_900_000_000_000;

/// How many datagrams may wait at a socket. turmoil drops any more, and its default of 64 is less
/// than quinn sends in one burst.
const DATAGRAMS_PER_SOCKET: usize = 1 << 20;

/// A simulation without hosts and without a time limit.
///
/// The one-way `latency` must be given, because turmoil's default varies so widely that quinn takes
/// the reordered packets for lost ones.
pub(crate) fn new(seed: u64, tick: Duration, latency: RangeInclusive<Duration>) -> Sim<'static> {
    turmoil::Builder::new()
        .simulation_duration(Duration::MAX)
        .tick_duration(tick)
        .rng_seed(seed)
        .udp_capacity(DATAGRAMS_PER_SOCKET)
        .min_message_latency(*latency.start())
        .max_message_latency(*latency.end())
        .build()
}

/// What a machine's clock shows, `elapsed_ms` after the start, if it is `skew_ms` ahead.
pub(crate) fn wall_clock(elapsed_ms: u64, skew_ms: i64) -> Duration {
    Duration::from_millis((START_MS + elapsed_ms).saturating_add_signed(skew_ms))
}
