//! Stored content with its merged headers.

use bytes::Bytes;
use http::header::{ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_TYPE, ETAG, LAST_MODIFIED, VARY};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::{Response, conditional};
use crate::resp::Reply;

#[derive(Debug, Clone)]
pub struct Page {
    is_found: bool,
    headers: HeaderMap,
    body: Bytes,
}

/// A compressed copy of a page.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Coding {
    Brotli,
    Gzip,
}

impl Coding {
    /// The one that compresses best comes first.
    pub const ALL: [Self; 2] = [Self::Brotli, Self::Gzip];

    pub fn name(self) -> &'static str {
        if self == Self::Brotli { "br" } else { "gzip" }
    }

    /// Where the copy of the page at `key` is.
    pub fn key(self, key: &[u8]) -> Bytes {
        [key, if self == Self::Brotli { b".br" } else { b".gz" }].concat().into()
    }
}

/// Whether a header describes one connection or one transfer, so that a stored copy of it would be a lie.
pub fn is_framing(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "content-length"
            | "content-range"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

impl Page {
    pub fn new(body: Bytes, rule_headers: &HeaderMap) -> Self {
        Self { is_found: true, headers: rule_headers.clone(), body }
    }

    /// Lays the reply to `HGETALL key` over the headers so far.
    pub fn merge(&mut self, key: &[u8], hash: &Reply) {
        let key = key.escape_ascii();
        if let Reply::Error(error) = hash {
            tracing::warn!("the headers in \"{key}\" are skipped: {}", error.escape_debug());
        }
        for [name, value] in hash.items().as_chunks().0 {
            let (Some(name), Some(value)) = (name.bytes(), value.bytes()) else { continue };
            match (HeaderName::from_bytes(name), HeaderValue::from_bytes(value.trim_ascii())) {
                (Ok(name), _) if is_framing(&name) => {}
                (Ok(name), Ok(value)) => {
                    // A full map refuses more, where `insert` would panic.
                    if self.headers.try_insert(name, value).is_err() || self.headers.len() >= MOST_HEADERS {
                        return tracing::warn!("\"{key}\" has too many headers; the rest are skipped");
                    }
                }
                _ => tracing::warn!("the header \"{}\" in \"{key}\" is not valid, and is skipped", name.escape_ascii()),
            }
        }
    }

    /// Completes the headers of content that was found under the file name `name`.
    pub fn found(mut self, name: &[u8]) -> Self {
        self.headers.entry(CONTENT_TYPE).or_insert_with(|| content_type(name, "application/octet-stream"));
        self.headers.entry(ACCEPT_RANGES).or_insert(HeaderValue::from_static("bytes"));
        let stored = self.headers.get(ETAG).and_then(|tag| quoted(tag.as_bytes()));
        self.headers.insert(ETAG, stored.unwrap_or_else(|| Self::etag(&self.body)));
        self
    }

    /// For a rule that has compressed copies: takes this one's bytes, if there is one, and a tag of its own.
    pub fn compressed(mut self, copy: Option<(Coding, Bytes)>) -> Self {
        let varies = |value: &HeaderValue| value.to_str().is_ok_and(|it| it.to_lowercase().contains("accept-encoding"));
        if !self.headers.get(VARY).is_some_and(varies) {
            self.headers.append(VARY, HeaderValue::from_static("Accept-Encoding"));
        }
        if let Some((coding, body)) = copy.filter(|_| !self.headers.contains_key(CONTENT_ENCODING)) {
            let tag = self
                .headers
                .get(ETAG)
                .and_then(|tag| quoted(&[tag.as_bytes(), b"-", coding.name().as_bytes()].concat()));
            self.headers.insert(ETAG, tag.unwrap_or_else(|| Self::etag(&body)));
            self.headers.insert(CONTENT_ENCODING, HeaderValue::from_static(coding.name()));
            self.body = body;
        }
        self
    }

    /// Completes the headers of the 404 page stored at `key`.
    pub fn not_found(mut self, key: &[u8]) -> Self {
        self.is_found = false;
        self.headers.entry(CONTENT_TYPE).or_insert_with(|| content_type(key, "text/html"));
        self.headers.remove(ETAG);
        self.headers.remove(LAST_MODIFIED);
        self
    }

    /// About how much memory it takes.
    pub fn size(&self) -> usize {
        self.body.len()
            + self.headers.iter().map(|(name, value)| 128 + name.as_str().len() + value.len()).sum::<usize>()
    }

    pub fn etag(body: &[u8]) -> HeaderValue {
        HeaderValue::try_from(format!("\"{:032x}\"", xxhash_rust::xxh3::xxh3_128(body))).expect("hex is a valid header")
    }

    pub fn respond(self, method: &Method, path: &str, request: &HeaderMap) -> Response {
        let is_readable = !self.headers.contains_key(CONTENT_ENCODING);
        let mut response = Response::new(self.body);
        *response.headers_mut() = self.headers;
        if self.is_found {
            conditional::apply(method, request, &mut response);
        } else {
            *response.status_mut() = StatusCode::NOT_FOUND;
            if is_readable {
                *response.body_mut() = naming(path, response.body());
            }
        }
        response
    }
}

const MOST_HEADERS: usize = 1000;

/// The content type that a file name's extension stands for.
pub fn guess_type(name: &[u8]) -> Option<&'static str> {
    let extension = str::from_utf8(&name[memchr::memrchr(b'.', name)? + 1..]).ok()?;
    mime_guess::from_ext(extension).first_raw()
}

fn content_type(name: &[u8], otherwise: &'static str) -> HeaderValue {
    HeaderValue::from_static(guess_type(name).unwrap_or(otherwise))
}

fn quoted(tag: &[u8]) -> Option<HeaderValue> {
    let (weak, opaque) = tag.split_at(if tag.starts_with(b"W/") { 2 } else { 0 });
    let opaque: Vec<u8> = opaque.iter().copied().filter(|byte| *byte != b'"').collect();
    HeaderValue::try_from([weak, b"\"", &opaque, b"\""].concat()).ok().filter(|_| !opaque.is_empty())
}

/// Replaces each `$1` with the path, encoded so that it is inert in HTML, JavaScript and JSON.
fn naming(path: &str, body: &[u8]) -> Bytes {
    const UNSAFE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'_').remove(b'~').remove(b'-');
    let encode = |segment| percent_encode(&percent_decode_str(segment).collect::<Vec<_>>(), UNSAFE).to_string();
    let path = path.split('/').map(encode).collect::<Vec<_>>().join("/");
    let (mut out, mut done) = (Vec::with_capacity(body.len()), 0);
    for at in memchr::memmem::find_iter(body, b"$1") {
        out.extend(&body[done..at]);
        out.extend(path.as_bytes());
        done = at + 2;
    }
    out.extend(&body[done..]);
    out.into()
}
