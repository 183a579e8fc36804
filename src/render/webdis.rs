//! Webdis's formats.

use bytes::Bytes;
use http::header::{CONTENT_DISPOSITION, ETAG};
use http::{HeaderMap, HeaderValue, StatusCode};
use md5::{Digest, Md5};

use super::shape::Shape;
use super::{JAVASCRIPT, JSON, Response, binary, buffer_for, conditional, response};
use crate::resp::{Command, Reply};

#[derive(Debug, Clone)]
pub struct Webdis {
    pub encoding: Encoding,
    pub content_type: HeaderValue,
    pub disposition: Option<HeaderValue>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Encoding {
    Json,
    Jsonp(Box<str>),
    Resp,
    MessagePack,
    Bson,
    /// The value alone. An array's strings are joined with these bytes.
    Bare(Bytes),
}

impl Default for Webdis {
    fn default() -> Self {
        Self { encoding: Encoding::Json, content_type: JSON, disposition: None }
    }
}

impl Webdis {
    pub fn for_suffix(suffix: &[u8]) -> Option<Self> {
        let bare = Encoding::Bare(Bytes::new());
        let (encoding, content_type) = match suffix {
            b"json" => (Encoding::Json, "application/json"),
            b"js" => (Encoding::Json, "application/javascript"),
            b"raw" => (Encoding::Resp, "binary/octet-stream"),
            b"msg" => (Encoding::MessagePack, "application/x-msgpack"),
            b"bson" => (Encoding::Bson, "application/bson"),
            b"txt" => (bare, "text/plain"),
            b"html" => (bare, "text/html"),
            b"xhtml" => (bare, "application/xhtml+xml"),
            b"xml" => (bare, "text/xml"),
            b"css" => (bare, "text/css"),
            b"png" => (bare, "image/png"),
            b"jpg" | b"jpeg" => (bare, "image/jpeg"),
            b"bin" => (bare, "binary/octet-stream"),
            _ => return None,
        };
        Some(Self { encoding, content_type: HeaderValue::from_static(content_type), disposition: None })
    }

    pub fn call(&mut self, callback: Box<str>) {
        (self.encoding, self.content_type) = (Encoding::Jsonp(callback), JAVASCRIPT);
    }

    pub fn reply(&self, command: &Command, reply: &Reply, request: &HeaderMap) -> Response {
        let mut response = response(StatusCode::OK, self.content_type.clone(), self.body(command, reply));
        if matches!(self.encoding, Encoding::Bare(_)) && *reply == Reply::Nil {
            conditional::emptied(&mut response, StatusCode::NOT_FOUND);
            return response;
        }
        let etag = etag(response.body());
        response.headers_mut().extend(self.disposition.clone().map(|value| (CONTENT_DISPOSITION, value)));
        if conditional::is_known(request, &etag) {
            conditional::emptied(&mut response, StatusCode::NOT_MODIFIED);
        }
        response.headers_mut().extend(HeaderValue::from_bytes(&etag).map(|etag| (ETAG, etag)));
        response
    }

    pub fn body(&self, command: &Command, reply: &Reply) -> Bytes {
        if let (Encoding::Bare(_), Reply::String(value)) = (&self.encoding, reply) {
            return value.clone();
        }
        let name = String::from_utf8_lossy(command.name());
        let named = |shape| Shape::Object(vec![(&name, shape)]);
        let mut out = buffer_for(reply);
        match &self.encoding {
            Encoding::Json => named(rich_shape(command, reply)).write_json(&mut out),
            Encoding::Jsonp(callback) => {
                out.extend(callback.bytes().chain(*b"("));
                named(rich_shape(command, reply)).write_json(&mut out);
                out.extend(b");\n");
            }
            Encoding::Resp => binary::resp(&mut out, reply),
            Encoding::MessagePack => out = binary::message_pack(&named(shape(command, reply))),
            Encoding::Bson => out = binary::bson(&named(rich_shape(command, reply))),
            Encoding::Bare(separator) => out = bare(reply, separator),
        }
        out.into()
    }

    /// The gateway's own errors, which Webdis has a body for only on WebSockets.
    pub fn failure(&self, status: StatusCode, message: &str) -> Response {
        let mut out = Vec::new();
        if self.encoding == Encoding::Resp {
            binary::resp(&mut out, &Reply::Error(format!("ERR {message}")));
            return response(status, self.content_type.clone(), out);
        }
        let number = Shape::Integer(status.as_u16().into());
        Shape::Object(vec![("error", Shape::Flag(true)), ("message", Shape::Text(message)), ("http_status", number)])
            .write_json(&mut out);
        response(status, JSON, out)
    }
}

fn etag(body: &[u8]) -> [u8; 34] {
    let mut etag = [b'"'; 34];
    for (digits, byte) in etag[1..].chunks_exact_mut(2).zip(Md5::digest(body)) {
        digits.copy_from_slice(&[byte >> 4, byte & 15].map(|half| b"0123456789abcdef"[usize::from(half)]));
    }
    etag
}

fn bare(reply: &Reply, separator: &[u8]) -> Vec<u8> {
    match reply {
        Reply::Integer(number) => number.to_string().into(),
        Reply::Status(status) => format!("+{status}").into(),
        Reply::Error(error) => format!("-{error}").into(),
        _ => reply.items().iter().filter_map(|item| Some(&item.bytes()?[..])).collect::<Vec<_>>().join(separator),
    }
}

/// With the objects that every structured format has.
fn shape<'a>(command: &Command, reply: &'a Reply) -> Shape<'a> {
    let value = Shape::of(reply, |error| Shape::List(vec![Shape::Flag(false), Shape::Text(error)]));
    match (reply, value) {
        (Reply::Status(_), status) => Shape::List(vec![Shape::Flag(true), status]),
        (Reply::String(_), Shape::Text(info)) if command.is("INFO") => {
            let fields = info.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split_once(':'));
            Shape::Object(fields.map(|(name, value)| (name, Shape::Text(value))).collect())
        }
        (Reply::Array(_), list) if command.is("HGETALL") => list.paired(),
        (_, value) => value,
    }
}

/// With those for streams and places too.
fn rich_shape<'a>(command: &Command, reply: &'a Reply) -> Shape<'a> {
    let value = shape(command, reply);
    let Reply::Array(items) = reply else { return value };
    let entries = |list: Shape<'a>| list.each(|entry| record(entry, &["id", "msg"], Shape::paired));
    match &command.name().to_ascii_uppercase()[..] {
        b"XRANGE" | b"XREVRANGE" | b"XCLAIM" => entries(value),
        b"XREAD" | b"XREADGROUP" => keyed(value.each(|stream| stream.each(entries))),
        b"XPENDING" if matches!(items.first(), Some(Reply::Integer(_))) => {
            record(value, &["msgs", "idmin", "idmax", "msgsperconsumer"], keyed)
        }
        b"XPENDING" => value.each(|entry| record(entry, &["id", "owner", "elapsedtime", "deliveries"], |part| part)),
        name if name.starts_with(b"GEORADIUS") => value.each(place),
        _ => value,
    }
}

/// Names the parts of a list, and leaves out those that are nil.
fn record<'a>(list: Shape<'a>, names: &[&'a str], change: fn(Shape<'a>) -> Shape<'a>) -> Shape<'a> {
    let Shape::List(parts) = list else { return list };
    let named = names.iter().copied().zip(parts.into_iter().map(change));
    Shape::Object(named.filter(|(_, part)| !matches!(part, Shape::Null)).collect())
}

/// Makes a list of `[name, value]` lists an object.
fn keyed(list: Shape) -> Shape {
    let Shape::List(pairs) = list else { return list };
    let flat = pairs.into_iter().flat_map(|pair| if let Shape::List(parts) = pair { parts } else { vec![pair] });
    Shape::List(flat.collect()).paired()
}

/// Each option of `GEORADIUS` adds a part of another type.
fn place(list: Shape) -> Shape {
    let Shape::List(parts) = list else { return list };
    let name = |(index, part)| match part {
        _ if index == 0 => ("name", part),
        Shape::Integer(_) => ("hash", part),
        Shape::List(_) => ("coords", part),
        _ => ("dist", part),
    };
    Shape::Object(parts.into_iter().enumerate().map(name).collect())
}
