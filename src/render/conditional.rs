//! Preconditions and ranges, in the order that RFC 9110 section 13.2.2 gives them.

use std::ops::Range;
use std::time::SystemTime;

use bytes::Bytes;
use http::header::*;
use http::{Method, StatusCode};

use super::Response;

/// Turns a whole 200 response into the 206, 304, 412 or 416 that the request's headers call for.
pub fn apply(method: &Method, request: &HeaderMap, response: &mut Response) {
    let etag = response.headers().get(ETAG).map_or(&[][..], HeaderValue::as_bytes);
    let changed_since = |name| {
        let asked = date(request.get(name)?)?;
        Some(date(response.headers().get(LAST_MODIFIED)?)? > asked)
    };
    let is_refused = match request.contains_key(IF_MATCH) {
        true => !lists(request, IF_MATCH, |tag| tag == etag && !is_weak(tag)),
        false => changed_since(IF_UNMODIFIED_SINCE) == Some(true),
    };
    let is_fresh = match request.contains_key(IF_NONE_MATCH) {
        true => is_known(request, etag),
        false => changed_since(IF_MODIFIED_SINCE) == Some(false),
    };
    if is_refused {
        return emptied(response, StatusCode::PRECONDITION_FAILED);
    } else if is_fresh {
        return emptied(response, StatusCode::NOT_MODIFIED);
    }
    let Some(range) = request.get(RANGE).filter(|_| method == Method::GET) else { return };
    let is_same = |known: &HeaderValue| match date(known) {
        Some(known) => response.headers().get(LAST_MODIFIED).and_then(date) == Some(known),
        None => known == etag && !is_weak(etag),
    };
    let length = response.body().len();
    let content_range = match single_range(range, length).filter(|_| request.get(IF_RANGE).is_none_or(is_same)) {
        None => return,
        Some(range) if range.is_empty() => {
            emptied(response, StatusCode::RANGE_NOT_SATISFIABLE);
            format!("bytes */{length}")
        }
        Some(range) => {
            *response.status_mut() = StatusCode::PARTIAL_CONTENT;
            *response.body_mut() = response.body().slice(range.clone());
            format!("bytes {}-{}/{length}", range.start, range.end - 1)
        }
    };
    response.headers_mut().extend(HeaderValue::try_from(content_range).map(|value| (CONTENT_RANGE, value)));
}

/// Whether `If-None-Match` names this tag.
pub fn is_known(request: &HeaderMap, etag: &[u8]) -> bool {
    lists(request, IF_NONE_MATCH, |tag| opaque(tag) == opaque(etag))
}

pub fn emptied(response: &mut Response, status: StatusCode) {
    *response.status_mut() = status;
    *response.body_mut() = Bytes::new();
    let headers = response.headers_mut();
    for name in [CONTENT_TYPE, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_DISPOSITION] {
        headers.remove(name);
    }
    if status != StatusCode::NOT_MODIFIED {
        // The content's freshness must not make a cache keep this refusal.
        headers.remove(CACHE_CONTROL);
        headers.remove(EXPIRES);
    }
}

fn lists(request: &HeaderMap, name: HeaderName, fits: impl Fn(&[u8]) -> bool) -> bool {
    request.get_all(name).iter().any(|line| {
        let mut quoted = false;
        let is_separator = |byte: &u8| {
            quoted ^= *byte == b'"';
            *byte == b',' && !quoted
        };
        line.as_bytes().split(is_separator).map(<[u8]>::trim_ascii).any(|tag| tag == b"*" || fits(tag))
    })
}

fn is_weak(tag: &[u8]) -> bool {
    tag.starts_with(b"W/")
}

fn opaque(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

fn date(value: &HeaderValue) -> Option<SystemTime> {
    httpdate::parse_http_date(value.to_str().ok()?).ok()
}

/// The bytes asked for, which are none if the range lies past the end. `None` means that the header is to be ignored.
fn single_range(header: &HeaderValue, length: usize) -> Option<Range<usize>> {
    let (unit, range) = header.to_str().ok()?.split_once('=')?;
    let (first, last) = range.trim().split_once('-').filter(|_| unit.eq_ignore_ascii_case("bytes"))?;
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(usize::MAX))
    };
    match (first, last) {
        ("", _) => number(last).filter(|n| length > 0 || *n == 0).map(|n| length.saturating_sub(n)..length),
        (_, "") => Some(number(first)?..length),
        _ => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(length))
        }
    }
}
