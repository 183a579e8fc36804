//! Commands whose answer is put together from several nodes.

use bytes::Bytes;
use futures_util::future::join_all;

use super::{Cluster, Outcome, keys, slots};
use crate::resp::{Command, Reply, command};
use crate::store::Fault;

/// A `SCAN` cursor is a node's own cursor times this, plus that node's index.
const MOST_MASTERS: u64 = 1000;

pub fn spans_masters(command: &Command) -> bool {
    let has_subcommand = |names: &[&str]| {
        command.args().first().is_some_and(|given| names.iter().any(|name| given.eq_ignore_ascii_case(name.as_bytes())))
    };
    command.is_any(&["DBSIZE", "KEYS", "SCAN", "FLUSHALL", "FLUSHDB"])
        || (command.is_any(&["SCRIPT", "FUNCTION"])
            && has_subcommand(&["LOAD", "EXISTS", "FLUSH", "DELETE", "RESTORE"]))
}

impl Cluster<'_> {
    pub(super) async fn alone(&self, command: &Command) -> Outcome {
        let keys = keys::of(command);
        let parts = if command.is("SCAN") {
            return self.scan(command).await;
        } else if spans_masters(command) {
            join_all(self.slots.masters.iter().map(|master| self.pool.run(master, command, self.call))).await
        } else {
            let is_divisible = command.is_any(keys::DIVISIBLE);
            if !is_divisible || keys.iter().all(|key| slots::slot(key) == slots::slot(&keys[0])) {
                let whole = self.wave(std::slice::from_ref(command)).await.remove(0)?;
                // While their slot moves, the keys may be on two nodes for as long as that takes.
                if !is_divisible || whole.error_code() != Some("TRYAGAIN") {
                    return Ok(whole);
                }
            }
            let each: Vec<_> = keys.iter().map(|key| command![command.words()[0].clone(), key.clone()]).collect();
            self.wave(&each).await
        };
        // A write that has reached some nodes must not look like one that was never sent.
        let has_written = !command.is_repeatable() && parts.iter().any(Result::is_ok);
        let parts: Vec<_> = parts
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(|fault| if has_written { Fault::Broken } else { fault })?;
        Ok(parts.into_iter().reduce(|whole, part| combine(command, whole, part)).unwrap_or(Reply::Nil))
    }

    /// Walks the masters one after another.
    async fn scan(&self, command: &Command) -> Outcome {
        let masters = &self.slots.masters;
        let cursor = command.args().first().and_then(|cursor| str::from_utf8(cursor).ok()?.parse::<u64>().ok());
        let Some((cursor, node)) = cursor.and_then(|it| Some((it, masters.get((it % MOST_MASTERS) as usize)?))) else {
            return Ok(Reply::Error("ERR invalid cursor".into()));
        };
        let mut words = command.words().to_vec();
        words[1] = (cursor / MOST_MASTERS).to_string().into();
        let mut reply = self.pool.run(node, &Command::new(words), self.call).await?;
        if let Reply::Array(parts) = &mut reply
            && let Some(own) = parts.first().and_then(|own| own.text()?.parse::<u64>().ok())
        {
            let index = cursor % MOST_MASTERS;
            let next = if own == 0 {
                (index + 1) % masters.len() as u64
            } else {
                own.saturating_mul(MOST_MASTERS).saturating_add(index)
            };
            parts[0] = Reply::String(Bytes::from(next.to_string()));
        }
        Ok(reply)
    }
}

fn combine(command: &Command, whole: Reply, part: Reply) -> Reply {
    match (whole, part) {
        (error @ Reply::Error(_), _) | (_, error @ Reply::Error(_)) => error,
        (Reply::Integer(sum), Reply::Integer(more)) => Reply::Integer(sum.saturating_add(more)),
        // A script exists if every master has it.
        (Reply::Array(all), Reply::Array(more)) if command.is("SCRIPT") => {
            Reply::Array(all.into_iter().zip(more).map(|(a, b)| if a == Reply::Integer(0) { a } else { b }).collect())
        }
        (Reply::Array(mut all), Reply::Array(more)) => {
            all.extend(more);
            Reply::Array(all)
        }
        (whole, _) => whole,
    }
}
