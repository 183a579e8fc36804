//! Processes and clients for the tests.

mod cluster;
mod http;
mod keygate;
mod redis;
mod relay;
mod socket;
mod tls;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

pub use self::cluster::*;
pub use self::http::*;
pub use self::keygate::*;
pub use self::redis::*;
pub use self::relay::*;
pub use self::tls::*;
pub use nix::sys::signal::Signal;
pub use serde_json::json;

pub const PATIENCE: Duration = Duration::from_secs(30);

/// A Webdis rule that allows everything.
pub const WEBDIS: &str = "rule = [{ prefix = '', webdis.websockets = true, acl = [{ enabled = ['*'] }] }]\n";

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A port below the range that outgoing connections use, so that it stays free across a restart.
/// The port 10,000 above it, which a Cluster node needs, is free too.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let next = || (10_000 + (std::process::id() % 1000 * 997 + NEXT.fetch_add(1, Ordering::Relaxed)) % 10_000) as u16;
    // The probe must not listen: a child that another test is starting holds it for a moment, and would pass for the server.
    let is_free = |port: u16| {
        let probe = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        probe.set_reuse_address(true).unwrap();
        probe.bind(&SocketAddr::from(([127, 0, 0, 1], port)).into()).is_ok()
    };
    std::iter::repeat_with(next).take(10_000).find(|port| is_free(*port) && is_free(port + 10_000)).unwrap()
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        pause(10);
    }
}

pub fn pause(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}

pub fn signal(pid: u32, signal: Signal) {
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid as i32), signal).unwrap();
}

pub fn escaped(bytes: impl AsRef<[u8]>) -> String {
    percent_encoding::percent_encode(bytes.as_ref(), percent_encoding::NON_ALPHANUMERIC).to_string()
}

/// Runs `work` on that many threads at once, each with its number.
pub fn in_parallel(threads: usize, work: impl Fn(usize) + Sync) {
    std::thread::scope(|scope| {
        for number in 0..threads {
            let work = &work;
            scope.spawn(move || work(number));
        }
    });
}

/// Runs `step` over and over on each of `threads`, with the thread's number and a connection, while `during` runs.
pub fn under_load<T>(
    keygate: &Keygate,
    threads: usize,
    step: impl Fn(usize, &mut Client) + Sync,
    during: impl FnOnce() -> T,
) -> T {
    struct Done<'a>(&'a AtomicBool);
    impl Drop for Done<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let (done, deadline) = (AtomicBool::new(false), Instant::now() + 4 * PATIENCE);
    let repeat = |thread| {
        let mut client = keygate.connect();
        while !done.load(Ordering::Relaxed) && Instant::now() < deadline {
            step(thread, &mut client);
            pause(1);
        }
    };
    std::thread::scope(|scope| {
        let _done = Done(&done);
        scope.spawn(|| in_parallel(threads, repeat));
        during()
    })
}

/// The same cases on every run.
pub fn seeded(cases: u32) -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
    let config = Config { cases, failure_persistence: None, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
}

/// A child that ends with its test.
pub struct Process(pub Child);

impl Process {
    pub fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

#[macro_export]
macro_rules! assert_contains {
    ($text:expr, $($part:expr),+ $(,)?) => {{
        let text = $text.to_string();
        $(assert!(text.contains($part), "expected {:?} in:\n{text}", $part);)+
    }};
}
