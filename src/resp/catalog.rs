//! What each Redis command does, as far as a gateway must know.

use std::sync::LazyLock;

use foldhash::{HashMap, HashMapExt};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    /// Redis marks it read-only.
    Read,
    /// It touches no data: `PING`, `TIME`.
    Harmless,
    /// It may write. Commands that we have never heard of count as this.
    Write,
    /// It would change, block or break the connection, which other callers share.
    Connection,
}

/// Looks up a command by its name and first argument, in any case.
pub fn effect(name: &[u8], subcommand: Option<&[u8]>) -> Effect {
    let Some(entry) = find(&CATALOG, name) else { return unlisted(name) };
    match subcommand {
        Some(word) if !entry.subcommands.is_empty() => match find(&entry.subcommands, word) {
            Some(effect) => *effect,
            None if unlisted(word) == Effect::Connection => Effect::Connection,
            None => entry.effect,
        },
        _ => entry.effect,
    }
}

/// Whether a name is one of Redis's own, or has the dot that modules put in theirs.
pub fn is_known(name: &str) -> bool {
    let is_word =
        |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    find(&CATALOG, name.as_bytes()).is_some() || (name.contains('.') && name.split('.').all(is_word))
}

/// Redis compares names as C strings, so `MULTI\0x` can be taken for `MULTI`.
fn unlisted(name: &[u8]) -> Effect {
    if name.contains(&0) { Effect::Connection } else { Effect::Write }
}

fn find<'a, T>(table: &'a Table<T>, name: &[u8]) -> Option<&'a T> {
    let mut buffer = [0; 24];
    let upper = buffer.get_mut(..name.len())?;
    upper.copy_from_slice(name);
    upper.make_ascii_uppercase();
    table.get(&*upper)
}

type Table<T> = HashMap<&'static [u8], T>;

struct Entry {
    effect: Effect,
    subcommands: Table<Effect>,
}

static CATALOG: LazyLock<Table<Entry>> = LazyLock::new(|| {
    let mut catalog = Table::new();
    for (effect, names) in
        [(Effect::Write, WRITE), (Effect::Read, READ), (Effect::Harmless, HARMLESS), (Effect::Connection, CONNECTION)]
    {
        for name in names.split_whitespace() {
            let (name, subcommand) = name.split_once('|').unwrap_or((name, ""));
            let unknown = || Entry { effect: Effect::Write, subcommands: Table::new() };
            let entry = catalog.entry(name.as_bytes()).or_insert_with(unknown);
            if subcommand.is_empty() {
                entry.effect = effect;
            } else {
                entry.subcommands.insert(subcommand.as_bytes(), effect);
            }
        }
    }
    catalog
});

const READ: &str = "
    BITCOUNT BITFIELD_RO BITPOS DBSIZE DUMP EVALSHA_RO EVAL_RO EXISTS EXPIRETIME FCALL_RO GEODIST GEOHASH GEOPOS
    GEORADIUSBYMEMBER_RO GEORADIUS_RO GEOSEARCH GET GETBIT GETRANGE HEXISTS HEXPIRETIME HGET HGETALL HKEYS HLEN HMGET
    HPEXPIRETIME HPTTL HRANDFIELD HSCAN HSTRLEN HTTL HVALS KEYS LCS LINDEX LLEN LOLWUT LPOS LRANGE MEMORY|USAGE MGET
    OBJECT|ENCODING OBJECT|FREQ OBJECT|IDLETIME OBJECT|REFCOUNT PEXPIRETIME PFCOUNT PTTL RANDOMKEY SCAN SCARD SDIFF
    SINTER SINTERCARD SISMEMBER SMEMBERS SMISMEMBER SORT_RO SRANDMEMBER SSCAN STRLEN SUBSTR SUNION TOUCH TTL TYPE
    XINFO|CONSUMERS XINFO|GROUPS XINFO|STREAM XLEN XPENDING XRANGE XREAD XREVRANGE ZCARD ZCOUNT ZDIFF ZINTER ZINTERCARD
    ZLEXCOUNT ZMSCORE ZRANDMEMBER ZRANGE ZRANGEBYLEX ZRANGEBYSCORE ZRANK ZREVRANGE ZREVRANGEBYLEX ZREVRANGEBYSCORE
    ZREVRANK ZSCAN ZSCORE ZUNION
    JSON.ARRINDEX JSON.ARRLEN JSON.GET JSON.MGET JSON.OBJKEYS JSON.OBJLEN JSON.RESP JSON.STRLEN JSON.TYPE";

const HARMLESS: &str = "
    COMMAND ECHO INFO LASTSAVE PING PUBSUB ROLE TIME CONFIG|GET SCRIPT|EXISTS SLOWLOG|GET SLOWLOG|LEN
    CLIENT|GETNAME CLIENT|GETREDIR CLIENT|HELP CLIENT|ID CLIENT|INFO CLIENT|LIST CLIENT|TRACKINGINFO
    CLUSTER|INFO CLUSTER|KEYSLOT CLUSTER|NODES CLUSTER|SHARDS CLUSTER|SLOTS";

/// `CLIENT` stands for every subcommand not listed above, so that new ones are refused until we know them.
/// Redis hangs up on `POST` and `HOST:`, which it takes for a stray browser.
const CONNECTION: &str = "
    ASKING AUTH CLIENT DISCARD EXEC HELLO HOST: MONITOR MULTI POST PSUBSCRIBE PSYNC PUNSUBSCRIBE QUIT READONLY
    READWRITE REPLCONF RESET SCRIPT|DEBUG SELECT SSUBSCRIBE SUBSCRIBE SUNSUBSCRIBE SYNC UNSUBSCRIBE UNWATCH WATCH";

/// Listed only so that a misspelt name can be noticed.
const WRITE: &str = "
    ACL APPEND BGREWRITEAOF BGSAVE BITFIELD BITOP BLMOVE BLMPOP BLPOP BRPOP BRPOPLPUSH BZMPOP BZPOPMAX BZPOPMIN
    CLUSTER CONFIG COPY DEBUG DECR DECRBY DEL EVAL EVALSHA EXPIRE EXPIREAT FAILOVER FCALL FLUSHALL FLUSHDB FUNCTION
    GEOADD GEORADIUS GEORADIUSBYMEMBER GEOSEARCHSTORE GETDEL GETEX GETSET HDEL HEXPIRE HEXPIREAT HGETDEL HGETEX
    HINCRBY HINCRBYFLOAT HMSET HPERSIST HPEXPIRE HPEXPIREAT HSET HSETEX HSETNX INCR INCRBY INCRBYFLOAT LATENCY LINSERT
    LMOVE LMPOP LPOP LPUSH LPUSHX LREM LSET LTRIM MEMORY MIGRATE MODULE MOVE MSET MSETNX OBJECT PERSIST PEXPIRE
    PEXPIREAT PFADD PFDEBUG PFMERGE PFSELFTEST PSETEX PUBLISH RENAME RENAMENX REPLICAOF RESTORE RESTORE-ASKING RPOP
    RPOPLPUSH RPUSH RPUSHX SADD SAVE SCRIPT SDIFFSTORE SET SETBIT SETEX SETNX SETRANGE SHUTDOWN SINTERSTORE SLAVEOF
    SLOWLOG SMOVE SORT SPOP SPUBLISH SREM SUNIONSTORE SWAPDB UNLINK WAIT WAITAOF XACK XACKDEL XADD XAUTOCLAIM XCLAIM
    XDEL XDELEX XGROUP XINFO XREADGROUP XSETID XTRIM ZADD ZDIFFSTORE ZINCRBY ZINTERSTORE ZMPOP ZPOPMAX ZPOPMIN
    ZRANGESTORE ZREM ZREMRANGEBYLEX ZREMRANGEBYRANK ZREMRANGEBYSCORE ZUNIONSTORE";
