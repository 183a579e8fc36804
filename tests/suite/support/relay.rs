use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::Redis;

/// Stands between keygate and Redis, to cut or stall the link.
pub struct Relay {
    port: u16,
    pub state: Arc<RelayState>,
}

#[derive(Default)]
pub struct RelayState {
    /// Connections are numbered from 0. Those below this number pass nothing on.
    stalled_below: AtomicU64,
    connections: AtomicU64,
    /// If it is not 0, each connection is cut after a number of bytes that follows from it.
    seed: AtomicU64,
    pub cuts: AtomicU64,
    /// How often the talk has turned from Redis to keygate.
    pub round_trips: AtomicU64,
    redis_has_the_word: AtomicU64,
}

impl Relay {
    pub fn to(redis: &Redis) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), redis.port);
        let relay = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = relay.state.clone();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", target)) else { continue };
                let number = state.connections.fetch_add(1, SeqCst);
                for (is_reply, from, to) in [(false, near.try_clone(), far.try_clone()), (true, Ok(far), Ok(near))] {
                    let state = state.clone();
                    std::thread::spawn(move || state.pump(number, is_reply, from.unwrap(), to.unwrap()));
                }
            }
        });
        relay
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn cut_at_random(&self, seed: u64) {
        self.state.seed.store(seed, SeqCst);
    }

    /// The connections that are open now go silent for good. New ones work.
    pub fn stall(&self) {
        self.state.stalled_below.store(self.state.connections.load(SeqCst), SeqCst);
    }
}

impl RelayState {
    fn pump(&self, number: u64, is_reply: bool, mut from: TcpStream, mut to: TcpStream) {
        let (mut buffer, mut passed) = (vec![0; 1 << 20], 0);
        let _ = to.set_nodelay(true);
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            if number < self.stalled_below.load(SeqCst) {
                continue;
            }
            if self.redis_has_the_word.swap(is_reply.into(), SeqCst) == 0 && is_reply {
                self.round_trips.fetch_add(1, SeqCst);
            }
            let allowed = match self.seed.load(SeqCst) {
                0 => usize::MAX,
                seed => {
                    let chance =
                        xxhash_rust::xxh3::xxh3_64_with_seed(&number.to_le_bytes(), seed + u64::from(is_reply));
                    (20 + chance as usize % if is_reply { 1000 } else { 3000 }).saturating_sub(passed)
                }
            };
            passed += count;
            if to.write_all(&buffer[..count.min(allowed)]).is_err() || count > allowed {
                self.cuts.fetch_add(1, SeqCst);
                break;
            }
        }
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
    }
}
