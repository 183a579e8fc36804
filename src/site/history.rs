//! The record of a site's revisions, kept in Redis beside its pointer. `docs/sites.md` gives the format.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;

use super::{Result, Site};
use crate::resp::{Command, Reply, Script, command};

/// Long enough for a visitor who has just read the old pointer to fetch the old page.
const GRACE: Duration = Duration::from_secs(1);

const BEGIN: &str = "redis.call('SET', KEYS[3], ARGV[1]) redis.call('RPUSH', KEYS[4], ARGV[1])";

const CHECK: &str = "if redis.call('GET', KEYS[3]) ~= ARGV[1] then
    return redis.error_reply('another publish of this site has begun, so this one stops')
end";

/// The revision that was live goes next to last, so that a rollback finds it even after an earlier rollback.
const COMMIT: &str = "local live = redis.call('GET', KEYS[1])
if live then redis.call('LREM', KEYS[2], 0, live) redis.call('RPUSH', KEYS[2], live) end
redis.call('RPUSH', KEYS[2], ARGV[1])
redis.call('LREM', KEYS[4], 0, ARGV[1])
redis.call('SET', KEYS[1], ARGV[1])";

/// Moves all but the newest revisions, and never the live one, to the unused. Gives their number.
const RETIRE: &str = "local live, all, count = redis.call('GET', KEYS[1]), redis.call('LRANGE', KEYS[2], 0, -1), 0
for i = 1, #all - ARGV[1] do
    if all[i] ~= live then redis.call('LREM', KEYS[2], 0, all[i]) redis.call('RPUSH', KEYS[4], all[i]) count = count + 1 end
end
return count";

/// The unused revisions, but for the one that may be being written.
const UNUSED: &str = "local writing, unused = redis.call('GET', KEYS[3]), {}
for _, name in ipairs(redis.call('LRANGE', KEYS[4], 0, -1)) do if name ~= writing then table.insert(unused, name) end end
return unused";

const ROLL_BACK: &str = "local live, earlier = redis.call('GET', KEYS[1])
for _, name in ipairs(redis.call('LRANGE', KEYS[2], 0, -1)) do
    if name == live then break end
    earlier = name
end
if not earlier then return redis.error_reply('there is no earlier revision') end
redis.call('SET', KEYS[1], earlier)
return earlier";

pub struct History<'a> {
    site: &'a Site<'a>,
    pointer: Bytes,
}

impl<'a> History<'a> {
    pub fn new(site: &'a Site<'a>, pointer: Bytes) -> Self {
        Self { site, pointer }
    }

    /// Names a new revision. It counts as unused until it is committed, so that a later publish clears it if it is not.
    pub async fn begin(&self) -> Result<String> {
        let now = SystemTime::now();
        let time = humantime::format_rfc3339_seconds(now).to_string().replace(['-', ':', 'Z'], "").replace('T', "-");
        let nanoseconds = now.duration_since(UNIX_EPOCH).unwrap_or_default().subsec_nanos();
        let revision = format!("{time}-{nanoseconds:08x}");
        self.script(BEGIN, &revision).await.map(|_| revision)
    }

    /// Notes keys before they are written, so that none is ever written and forgotten.
    pub async fn record(&self, revision: &str, writes: &[Command]) -> Result<()> {
        self.script(CHECK, revision).await?;
        let keys = writes.iter().map(|write| write.args()[0].clone());
        let words = ["RPUSH".into(), self.key(&format!("keys:{revision}"))].into_iter().chain(keys);
        self.site.run(Command::new(words.collect())).await.map(drop)
    }

    pub async fn commit(&self, revision: &str) -> Result<()> {
        self.script(&format!("{CHECK}\n{COMMIT}"), revision).await.map(drop)
    }

    pub async fn roll_back(&self) -> Result<String> {
        Ok(self.script(ROLL_BACK, "").await?.text().unwrap_or_default().to_owned())
    }

    /// Deletes the recorded keys of old and of abandoned revisions, and nothing else.
    pub async fn prune(&self, keep: usize) -> Result<()> {
        if self.script(RETIRE, &keep.to_string()).await? != Reply::Integer(0) && keep == 1 {
            tokio::time::sleep(GRACE).await;
        }
        for revision in self.script(UNUSED, "").await?.items().iter().filter_map(Reply::text) {
            let record = self.key(&format!("keys:{revision}"));
            loop {
                let keys = self.site.run(command!["LRANGE", record.clone(), "0", "999"]).await?;
                if keys.items().is_empty() {
                    break;
                }
                let words = ["UNLINK".into()].into_iter().chain(keys.items().iter().filter_map(Reply::bytes).cloned());
                self.site.run(Command::new(words.collect())).await?;
                self.site.run(command!["LTRIM", record.clone(), keys.items().len().to_string(), "-1"]).await?;
            }
            self.site.run(command!["LREM", self.key("unused"), "0", revision.to_owned()]).await?;
        }
        Ok(())
    }

    async fn script(&self, source: &str, argument: &str) -> Result<Reply> {
        let keys = vec![self.pointer.clone(), self.key("revisions"), self.key("writing"), self.key("unused")];
        self.site.perform(Script::new(source.to_owned()).call(keys, vec![argument.to_owned().into()])).await
    }

    /// The braces put it in the pointer's slot of a Cluster. A pointer with braces of its own brings its slot along.
    fn key(&self, name: &str) -> Bytes {
        let [open, close] = if self.pointer.contains(&b'{') { ["", ""] } else { ["{", "}"] };
        [b"keygate:site:", open.as_bytes(), &self.pointer, close.as_bytes(), b":", name.as_bytes()].concat().into()
    }
}
