//! The path below the mount, decoded once, with `%2F` kept apart from `/`.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

/// What a pattern sees in place of `%2F`: a byte that `[^/]` and `.` match, and `/` and `\w` do not.
const ESCAPED_SLASH: u8 = 0;

pub struct Path<'a> {
    /// As it was sent.
    pub raw: &'a str,
    /// What patterns are run on.
    pub subject: Cow<'a, [u8]>,
    /// What captures are cut from. It lines up with the subject, byte for byte.
    pub decoded: Cow<'a, [u8]>,
}

impl<'a> Path<'a> {
    /// `None` if the path is not below the mount.
    pub fn below(mount: &str, full: &'a str) -> Option<Self> {
        let mut raw = full.strip_prefix('/')?;
        for expected in mount.as_bytes().split(|byte| *byte == b'/').skip(1) {
            let (segment, rest) = raw.split_once('/').unwrap_or((raw, ""));
            if segment.as_bytes() != expected && !percent_decode_str(segment).eq(expected.iter().copied()) {
                return None;
            }
            raw = rest;
        }
        if !raw.contains('%') {
            return Some(Self { raw, subject: raw.as_bytes().into(), decoded: raw.as_bytes().into() });
        }
        let hide_slash = |byte| if byte == b'/' { ESCAPED_SLASH } else { byte };
        let segments: Vec<Vec<u8>> =
            raw.split('/').map(|raw| percent_decode_str(raw).map(hide_slash).collect()).collect();
        Some(Self { raw, subject: segments.join(&b'/').into(), decoded: percent_decode_str(raw).into() })
    }

    /// `raw` stays as it was sent.
    pub fn followed_by(&self, name: &[u8]) -> Self {
        Self {
            raw: self.raw,
            subject: [&self.subject, name].concat().into(),
            decoded: [&self.decoded, name].concat().into(),
        }
    }
}

/// The format suffix that a raw path ends in, with its dot.
pub fn suffix(raw: &str) -> Option<&'static str> {
    [".xml", ".json", ".jsonp"].into_iter().find(|suffix| raw.ends_with(suffix))
}
