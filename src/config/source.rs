//! Turns a file's bytes into text, however an editor saved it.

use std::ops::Range;
use std::path::{Path, PathBuf};

/// A stretch of one source file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub file: usize,
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// The place of what no file says: a default, or a command-line flag.
    pub const NOWHERE: Self = Self { file: usize::MAX, start: 0, end: 0 };

    pub fn new(file: usize, range: Range<usize>) -> Self {
        Self { file, start: range.start, end: range.end }
    }
}

#[derive(Debug)]
pub struct Source {
    pub path: PathBuf,
    /// UTF-8 with `\n` line ends.
    pub text: String,
    /// Where bytes that were not UTF-8 stood. They are harmless in a comment, and a mistake in a value.
    pub damage: Vec<usize>,
}

impl Source {
    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self, &'static str> {
        let utf8 = match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err("it is saved as UTF-32"),
            [0xEF, 0xBB, 0xBF, rest @ ..] => rest.to_vec(),
            [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
            [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
            [1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
            [0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes)?,
            _ => bytes.to_vec(),
        };
        if utf8.contains(&0) {
            return Err("it holds NUL bytes, so it is not a text file");
        }
        let (mut text, mut damage) = (String::new(), Vec::new());
        for chunk in utf8.utf8_chunks() {
            text.push_str(&chunk.valid().replace("\r\n", "\n").replace('\r', "\n"));
            if !chunk.invalid().is_empty() {
                damage.push(text.len());
                text.push(char::REPLACEMENT_CHARACTER);
            }
        }
        Ok(Self { path: path.to_owned(), text, damage })
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, &'static str> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    match text {
        Ok(text) if odd_byte.is_empty() => Ok(text.into_bytes()),
        _ => Err("it starts as UTF-16, but is not UTF-16 throughout"),
    }
}

/// The text of a file that a config names. The error is a whole message.
pub fn read_text(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|error| error.to_string());
    let source = bytes.and_then(|bytes| Source::decode(path, &bytes).map_err(str::to_owned));
    let source = source.and_then(|it| if it.damage.is_empty() { Ok(it.text) } else { Err("it is not UTF-8".into()) });
    source.map_err(|cause| format!("cannot read {}: {cause}", path.display()))
}
