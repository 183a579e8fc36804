//! A command as a list of byte strings.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;

use super::catalog::{self, Effect};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Command {
    words: Vec<Bytes>,
    effect: Effect,
    blocks: bool,
}

/// Builds a [`Command`] from anything that becomes `Bytes`: `command!["GET", key]`.
macro_rules! command {
    ($($word:expr),+ $(,)?) => { $crate::resp::Command::new(vec![$(bytes::Bytes::from($word)),+]) };
}
pub(crate) use command;

impl Command {
    pub fn new(words: Vec<Bytes>) -> Self {
        let effect = match words.first() {
            Some(name) => catalog::effect(name, words.get(1).map(|word| &word[..])),
            // Redis answers an empty command with silence, which would shift every later reply.
            None => Effect::Connection,
        };
        let command = Self { words, effect, blocks: false };
        Self { blocks: command.read_wait().is_some(), ..command }
    }

    pub fn words(&self) -> &[Bytes] {
        &self.words
    }

    /// The name, spelt as it was given.
    pub fn name(&self) -> &[u8] {
        self.words.first().map_or(&[], |name| name)
    }

    pub fn args(&self) -> &[Bytes] {
        self.words.get(1..).unwrap_or_default()
    }

    pub fn is(&self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name.as_bytes())
    }

    pub fn is_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.is(name))
    }

    pub fn effect(&self) -> Effect {
        self.effect
    }

    /// Whether running it twice does no more than running it once.
    pub fn is_repeatable(&self) -> bool {
        matches!(self.effect, Effect::Read | Effect::Harmless)
    }

    /// About how many bytes it takes on the wire.
    pub fn size(&self) -> usize {
        self.words.iter().map(|word| word.len() + 8).sum()
    }

    pub fn blocks(&self) -> bool {
        self.blocks
    }

    /// How long Redis may hold its reply back, if this is a blocking command.
    pub fn wait(&self) -> Option<Duration> {
        if self.blocks { self.read_wait() } else { None }
    }

    fn read_wait(&self) -> Option<Duration> {
        let (limit, unit) = match self.name().first()?.to_ascii_uppercase() {
            b'B' if self.is_any(&["BLPOP", "BRPOP", "BRPOPLPUSH", "BLMOVE", "BZPOPMIN", "BZPOPMAX"]) => {
                (self.args().last(), 1.0)
            }
            b'B' if self.is_any(&["BLMPOP", "BZMPOP"]) => (self.args().first(), 1.0),
            b'W' if self.is_any(&["WAIT", "WAITAOF"]) => (self.args().last(), 0.001),
            b'X' if self.is_any(&["XREAD", "XREADGROUP"]) => (Some(self.stream_options().0?), 0.001),
            _ => return None,
        };
        // Zero means for ever. So does a limit that we cannot read: if Redis cannot either, it answers at once.
        let seconds = limit.and_then(|word| str::from_utf8(word).ok()?.parse::<f64>().ok()).filter(|n| *n > 0.0);
        Some(seconds.and_then(|n| Duration::try_from_secs_f64(n * unit).ok()).unwrap_or(Duration::MAX))
    }

    /// For `XREAD` and `XREADGROUP`: the value of `BLOCK`, and the keys and IDs after `STREAMS`.
    pub fn stream_options(&self) -> (Option<&Bytes>, &[Bytes]) {
        let (mut block, mut rest) = (None, self.args());
        while let [option, after @ ..] = rest {
            // Like Redis, read the option only up to a NUL.
            let option = option.split(|byte| *byte == 0).next().unwrap_or_default().to_ascii_uppercase();
            let values = match &option[..] {
                b"STREAMS" => return (block, after),
                b"GROUP" => 2,
                b"COUNT" => 1,
                b"BLOCK" => {
                    block = after.first();
                    1
                }
                _ => 0,
            };
            rest = after.get(values..).unwrap_or_default();
        }
        (block, &[])
    }
}

/// Bytes in quotes, for a person to read: text as it is, and the rest escaped.
pub fn quoted(bytes: &[u8]) -> String {
    let chunks = bytes.utf8_chunks().map(|it| format!("{}{}", it.valid().escape_debug(), it.invalid().escape_ascii()));
    format!("\"{}\"", chunks.collect::<String>().replace(r"\'", "'"))
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<_> = self.words.iter().map(|word| quoted(word)).collect();
        f.write_str(&words.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &'static str) -> Command {
        Command::new(line.split(' ').map(Bytes::from).collect())
    }

    #[test]
    fn effects() {
        for (line, effect) in [
            ("get k", Effect::Read),
            ("OBJECT encoding k", Effect::Read),
            ("CLIENT LIST", Effect::Harmless),
            ("SCRIPT LOAD x", Effect::Write),
            ("SOME.MODULE.COMMAND.WITH.A.LONG.NAME", Effect::Write),
            ("client Reply OFF", Effect::Connection),
            ("CLIENT NEW-IN-REDIS-99", Effect::Connection),
            ("SCRIPT DEBUG\0x YES", Effect::Connection),
            ("MULTI\0x", Effect::Connection),
            ("Host: x", Effect::Connection),
        ] {
            assert_eq!(parse(line).effect(), effect, "{line}");
        }
    }

    #[test]
    fn waits() {
        for (line, wait) in [
            ("blpop a b 1.5", Some(Duration::from_millis(1500))),
            ("BLPOP a 0", Some(Duration::MAX)),
            ("BLPOP a 1e400", Some(Duration::MAX)),
            ("BLMPOP 2 1 a LEFT", Some(Duration::from_secs(2))),
            ("XREAD COUNT 1 block\0 250 STREAMS s $", Some(Duration::from_millis(250))),
            ("XREADGROUP GROUP streams c BLOCK 0 STREAMS s >", Some(Duration::MAX)),
            ("XREAD STREAMS block 0", None),
            ("BITCOUNT k", None),
        ] {
            assert_eq!(parse(line).wait(), wait, "{line}");
        }
    }
}
