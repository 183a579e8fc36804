//! The pieces of JSON that every JSON format shares.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

const BLOCK: usize = 32;

/// Writes a quoted string. The escapes are spelt as Webdis spells them, since its ETags depend on that.
pub fn string(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    let (bytes, mut copied) = (text.as_bytes(), 0);
    // Looking at a whole block, with no early exit, lets the compiler use vector instructions.
    let is_clean = |block: &[u8; BLOCK]| block.iter().fold(0, |found, byte| found | u8::from(needs_escape(*byte))) == 0;
    let (blocks, _) = bytes.as_chunks();
    for block in (0..=blocks.len()).filter(|block| !blocks.get(*block).is_some_and(is_clean)) {
        for at in (block * BLOCK..bytes.len()).take(BLOCK).filter(|at| needs_escape(bytes[*at])) {
            out.extend_from_slice(&bytes[copied..at]);
            escape(out, bytes[at]);
            copied = at + 1;
        }
    }
    out.extend_from_slice(&bytes[copied..]);
    out.push(b'"');
}

fn needs_escape(byte: u8) -> bool {
    (byte < 0x20) | (byte == b'"') | (byte == b'\\')
}

fn escape(out: &mut Vec<u8>, byte: u8) {
    let letter = match byte {
        b'"' | b'\\' => byte,
        b'\n' => b'n',
        b'\r' => b'r',
        b'\t' => b't',
        0x08 => b'b',
        0x0C => b'f',
        _ => return out.extend([b'\\', b'u', b'0', b'0', b'0' + (byte >> 4), b"0123456789ABCDEF"[byte as usize & 15]]),
    };
    out.extend([b'\\', letter]);
}

pub fn integer(out: &mut Vec<u8>, number: i64) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// Writes bytes in base64, with no quotes.
pub fn base64(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(BASE64_STANDARD.encode(bytes).as_bytes());
}

pub fn quoted_base64(out: &mut Vec<u8>, bytes: &[u8]) {
    out.push(b'"');
    base64(out, bytes);
    out.push(b'"');
}

pub fn array<T>(out: &mut Vec<u8>, items: impl IntoIterator<Item = T>, write: impl FnMut(&mut Vec<u8>, T)) {
    out.push(b'[');
    joined(out, items, write);
    out.push(b']');
}

/// Writes each item, with commas between.
pub fn joined<T>(out: &mut Vec<u8>, items: impl IntoIterator<Item = T>, mut write: impl FnMut(&mut Vec<u8>, T)) {
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write(out, item);
    }
}
