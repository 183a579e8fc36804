//! Where a command's keys stand. A wrong guess costs only a redirection.

use bytes::Bytes;

use crate::resp::Command;

const KEYLESS: &str = "ACL BGREWRITEAOF BGSAVE CLIENT CLUSTER COMMAND CONFIG DBSIZE DEBUG ECHO FLUSHALL FLUSHDB FUNCTION \
    INFO KEYS LASTSAVE LATENCY LOLWUT MODULE PING PUBLISH PUBSUB RANDOMKEY ROLE SAVE SCAN SCRIPT SLOWLOG TIME WAIT WAITAOF";

/// Their first key picks the node, but they may name more.
const SEVERAL: &str = "BITOP BLMOVE BLPOP BRPOP BRPOPLPUSH BZPOPMAX BZPOPMIN COPY GEOSEARCHSTORE LCS LMOVE MSET MSETNX \
    PFCOUNT PFMERGE RENAME RENAMENX RPOPLPUSH SDIFF SDIFFSTORE SINTER SINTERSTORE SMOVE SORT SUNION SUNIONSTORE ZDIFFSTORE \
    ZINTERSTORE ZRANGESTORE ZUNIONSTORE";

/// Every argument is a key, and the reply can be put together from the replies for each.
pub const DIVISIBLE: &[&str] = &["MGET", "DEL", "UNLINK", "EXISTS", "TOUCH"];

pub const SCRIPTS: &[&str] = &["EVAL", "EVALSHA", "EVAL_RO", "EVALSHA_RO", "FCALL", "FCALL_RO"];

/// At least the first key, if there is one.
pub fn of(command: &Command) -> &[Bytes] {
    let args = command.args();
    let counted_at = |at: usize| args.get(at + 1..)?.get(..str::from_utf8(args.get(at)?).ok()?.parse().ok()?);
    let keys = if command.is_any(DIVISIBLE) {
        Some(args)
    } else if command.is_any(SCRIPTS) || command.is_any(&["BLMPOP", "BZMPOP"]) {
        counted_at(1)
    } else if command.is_any(&["LMPOP", "ZMPOP", "SINTERCARD", "ZDIFF", "ZINTER", "ZINTERCARD", "ZUNION"]) {
        counted_at(0)
    } else if command.is_any(&["XREAD", "XREADGROUP"]) {
        let (_, keys_and_ids) = command.stream_options();
        keys_and_ids.get(..keys_and_ids.len() / 2)
    } else if command.is_any(&["BITOP", "MEMORY", "OBJECT", "XGROUP", "XINFO"]) {
        args.get(1..2)
    } else {
        args.get(..1).filter(|_| !is_among(command, KEYLESS))
    };
    keys.unwrap_or_default()
}

pub fn may_have_several(command: &Command) -> bool {
    of(command).len() > 1 || is_among(command, SEVERAL)
}

fn is_among(command: &Command, names: &str) -> bool {
    names.split(' ').any(|name| command.is(name))
}
