//! The binary: an allocator, and the library's command line.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    keygate::main(return_freed_memory)
}

/// mimalloc gives freed memory back only in the course of later allocations, so a gateway that falls idle after a burst
/// would keep its peak.
#[expect(unsafe_code, reason = "the allocator's crate has no safe form of this call")]
fn return_freed_memory() {
    // SAFETY: it takes no pointer, and may be called from any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) };
}
