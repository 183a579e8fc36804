//! Reads commands in RESP from input that arrives in any pieces.

use bytes::{Buf, Bytes, BytesMut};

use super::Command;

/// `*` or `$`, a 64-bit number and a line end fit in this.
const LONGEST_LINE: usize = 24;
/// Each word costs memory beyond its text, and is counted as at least this.
const WORD_COST: usize = 32;

/// Every size is checked as soon as it is announced, and no byte is looked at twice.
pub struct CommandParser {
    input: BytesMut,
    words: Vec<Bytes>,
    /// Words still to come of the current command.
    missing: usize,
    /// The announced length of the next word.
    length: Option<usize>,
    size: usize,
    limit: usize,
}

impl CommandParser {
    /// `limit` bounds the size of one command.
    pub fn new(limit: usize) -> Self {
        Self { input: BytesMut::new(), words: Vec::new(), missing: 0, length: None, size: 0, limit }
    }

    pub fn feed(&mut self, piece: &[u8]) {
        self.input.extend_from_slice(piece);
    }

    /// How many bytes it holds of a command that is not yet whole.
    pub fn buffered(&self) -> usize {
        self.input.len() + if self.missing > 0 { self.size - self.length.unwrap_or(0) } else { 0 }
    }

    /// The next whole command, if there is one yet. After an error, the rest of the input has no meaning.
    pub fn command(&mut self) -> Result<Option<Command>, &'static str> {
        loop {
            let word = match self.length {
                Some(length) if self.input.len() < length + 2 => return Ok(None),
                Some(length) if &self.input[length..length + 2] != b"\r\n" => {
                    return Err("a string is longer than announced");
                }
                Some(length) => {
                    let word = Bytes::copy_from_slice(&self.input[..length]);
                    self.input.advance(length + 2);
                    word
                }
                None => match (self.missing, self.line()?) {
                    (_, None) => return Ok(None),
                    (0, Some((b'*', count))) => {
                        self.size = 0;
                        self.missing = self.reserve(count, WORD_COST)?;
                        continue;
                    }
                    (0, _) => return Err("a command must be an array"),
                    (_, Some((b'$', length))) => {
                        self.length = Some(self.reserve(length, 1)?);
                        continue;
                    }
                    (_, Some((b':', number))) => number.to_string().into(),
                    _ => return Err("a command holds only strings and integers"),
                },
            };
            self.words.push(word);
            (self.length, self.missing) = (None, self.missing - 1);
            if self.missing == 0 {
                if self.input.is_empty() {
                    // Lets go of the room that a large command needed.
                    self.input = BytesMut::new();
                }
                return Ok(Some(Command::new(std::mem::take(&mut self.words))));
            }
        }
    }

    /// Takes a line such as `$5`.
    fn line(&mut self) -> Result<Option<(u8, i64)>, &'static str> {
        const NOT_RESP: &str = "this is not RESP";
        let start = &self.input[..self.input.len().min(LONGEST_LINE)];
        let Some(&kind) = start.first() else { return Ok(None) };
        let Some(end) = memchr::memchr(b'\n', start) else {
            return if start.len() < LONGEST_LINE && b"*$:".contains(&kind) { Ok(None) } else { Err(NOT_RESP) };
        };
        let digits = start.get(1..end).and_then(|line| line.strip_suffix(b"\r")).filter(|_| b"*$:".contains(&kind));
        let number = digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok()).ok_or(NOT_RESP)?;
        self.input.advance(end + 1);
        Ok(Some((kind, number)))
    }

    fn reserve(&mut self, count: i64, cost: usize) -> Result<usize, &'static str> {
        let count = usize::try_from(count).map_err(|_| "a command holds no nil")?;
        self.size = self.size.saturating_add(count.saturating_mul(cost));
        if self.size > self.limit.min(isize::MAX as usize) { Err("the command is too large") } else { Ok(count) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::TestRunner;

    use super::*;

    fn parse(input: &[u8], piece: usize) -> (Vec<Vec<Bytes>>, Option<&'static str>) {
        let (mut parser, mut commands) = (CommandParser::new(1000), Vec::new());
        for piece in input.chunks(piece) {
            parser.feed(piece);
            while let Some(outcome) = parser.command().transpose() {
                match outcome {
                    Ok(command) => commands.push(command.words().to_vec()),
                    Err(error) => return (commands, Some(error)),
                }
            }
        }
        (commands, None)
    }

    #[test]
    fn commands_survive_in_any_pieces() {
        let commands = vec(vec(vec(any::<u8>(), 0..40), 1..6), 0..6);
        let outcome = TestRunner::deterministic().run(&(commands, 1..200usize), |(commands, piece)| {
            let input: Vec<u8> = commands.iter().flat_map(|words| redis::pack_command(words)).collect();
            let (parsed, error) = parse(&input, piece);
            prop_assert_eq!(error, None);
            prop_assert_eq!(parsed, commands);
            Ok(())
        });
        outcome.unwrap();
    }

    #[test]
    fn garbage_is_read_the_same_in_any_pieces() {
        let parts = prop::sample::select(vec![
            "*1\r\n", "*2\r\n", "*0\r\n", "$1\r\n", "a\r\n", ":7\r\n", "\n", "\r", "-1", "$", "9",
        ]);
        let outcome = TestRunner::deterministic().run(&(vec(parts, 0..30), 1..20usize), |(parts, piece)| {
            let input = parts.concat().into_bytes();
            prop_assert_eq!(parse(&input, piece), parse(&input, usize::MAX));
            Ok(())
        });
        outcome.unwrap();
    }

    #[test]
    fn the_oversized_and_the_nested_are_refused_at_their_first_line() {
        for (input, error) in [
            ("*9223372036854775807\r\n", "the command is too large"),
            ("*1\r\n$1000\r\n", "the command is too large"),
            ("*1\r\n*1\r\n", "a command holds only strings and integers"),
            ("*1111111111111111111111111111", "this is not RESP"),
        ] {
            assert_eq!(parse(input.as_bytes(), 1).1, Some(error));
        }
    }
}
