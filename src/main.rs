//! The binary: an allocator, and the library's command line.

use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    let _ = std::thread::Builder::new().name("keygate-memory".into()).spawn(return_freed_memory);
    keygate::main()
}

/// mimalloc gives freed memory back only in the course of later allocations, so a gateway that falls idle after a burst
/// would keep its peak.
#[expect(unsafe_code, reason = "the allocator's crate has no safe form of this call")]
fn return_freed_memory() {
    loop {
        std::thread::sleep(Duration::from_secs(1));
        // The allocator ignores a thread that has not used it.
        drop(std::hint::black_box(Box::new(0)));
        // SAFETY: it takes no pointer, and may be called from any thread at any time.
        unsafe { libmimalloc_sys::mi_collect(true) };
    }
}
