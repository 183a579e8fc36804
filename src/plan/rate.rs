//! Rate limits, counted in Redis so that every copy of keygate shares them.

use std::sync::LazyLock;

use http::header::RETRY_AFTER;

use super::route::Route;
use crate::failure::{Code, Failure};
use crate::resp::{Reply, Script, Work};

/// Gives the milliseconds until the window ends if this request is one too many, and otherwise -1.
static COUNT: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "local count = redis.call('INCR', KEYS[1])
        local left = redis.call('PTTL', KEYS[1])
        if left < 0 or left > tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) left = tonumber(ARGV[2]) end
        return count > tonumber(ARGV[1]) and left or -1",
    )
});

impl Route<'_> {
    /// What counts this request, if its rule has a limit.
    pub fn rate_count(&self) -> Option<Work> {
        let limit = self.rule.rate_limit.filter(|_| !self.is_preflight)?;
        // Not by position, so that adding a rule above this one does not reset its counts.
        let rule = format!("{} {} {:?}", self.rules.mount, self.rule.pattern.source(), self.rule.methods);
        let caller = self
            .client()
            .map_or_else(|| format!("ip:{}", self.identity.ip), |client| format!("client:{}", client.name));
        let key = format!("keygate:rate:{:016x}:{caller}", xxhash_rust::xxh3::xxh3_64(rule.as_bytes()));
        Some(COUNT.call(
            vec![key.into()],
            vec![limit.requests.to_string().into(), limit.window.as_millis().to_string().into()],
        ))
    }
}

/// Reads the reply to [`Route::rate_count`]. A limit that cannot be counted lets nobody through.
pub fn rate_verdict(reply: &Reply) -> Result<(), Failure> {
    match reply {
        Reply::Integer(-1) => Ok(()),
        Reply::Integer(milliseconds) => {
            let seconds = milliseconds.unsigned_abs().div_ceil(1000).max(1);
            Err(Code::RateLimited
                .with(format!("too many requests; try again in {seconds} s"))
                .header(RETRY_AFTER, seconds))
        }
        _ => Err(Code::RedisUnavailable
            .with(format!("Redis cannot count requests: {}", reply.error_code().unwrap_or_default()))),
    }
}
