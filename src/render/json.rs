//! The pieces of JSON that every JSON format shares.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

/// Writes a quoted string. The escapes are spelt as Webdis spells them, since its ETags depend on that.
pub fn string(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    let mut rest = text.as_bytes();
    // A block of fixed size is copied and examined with a few vector instructions.
    while let Some(block) = rest.first_chunk::<16>() {
        out.extend_from_slice(block);
        let marks = u128::from_le_bytes(std::array::from_fn(|at| u8::from(needs_escape(block[at])).wrapping_neg()));
        if marks == 0 {
            rest = &rest[block.len()..];
        } else {
            let clean = marks.trailing_zeros() as usize / 8;
            out.truncate(out.len() - block.len() + clean);
            escape(out, block[clean]);
            rest = &rest[clean + 1..];
        }
    }
    while let Some(clean) = rest.iter().position(|byte| needs_escape(*byte)) {
        out.extend_from_slice(&rest[..clean]);
        escape(out, rest[clean]);
        rest = &rest[clean + 1..];
    }
    out.extend_from_slice(rest);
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
