//! The process's allocator, and the return of its unused memory to the system.

use std::time::Duration;

/// It takes memory from the system in huge pages, so a growing graph causes far fewer page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const RELEASE_INTERVAL: Duration = Duration::from_secs(1);

/// mimalloc returns freed memory only in the course of later allocations. Without this, a server
/// that fell idle after heavy calls was measured to keep 375 MiB, where it needed under 100.
pub async fn release_unused_memory() {
    loop {
        tokio::time::sleep(RELEASE_INTERVAL).await;
        // SAFETY: it takes no pointer, and any thread may call it at any time. It is unsafe only
        // for being foreign.
        #[allow(unsafe_code)]
        unsafe {
            libmimalloc_sys::mi_collect(false);
        }
    }
}
