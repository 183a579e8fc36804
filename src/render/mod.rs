//! Turns replies and failures into responses, with no I/O.

mod binary;
mod conditional;
mod feed;
mod json;
mod page;
mod plain;
mod shape;
mod tagged;
mod upstash;
mod webdis;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use http::{HeaderMap, StatusCode};

pub use feed::Feed;
pub use page::{Coding, Page, guess_type, is_framing};
pub use upstash::Upstash;
pub use webdis::{Encoding, Webdis};

use crate::failure::Failure;
use crate::resp::{Reply, Work, error_code};

pub type Response = http::Response<Bytes>;

pub const KEYGATE_ERROR: HeaderName = HeaderName::from_static("keygate-error");

/// Marks a response that holds a Redis error, whatever status its rule gave it.
#[derive(Clone)]
pub struct RedisError;

impl RedisError {
    fn mark(mut response: Response, is_error: bool) -> Response {
        if is_error {
            response.extensions_mut().insert(Self);
        }
        response
    }
}

/// How one request is to be answered.
#[derive(Debug, Clone)]
pub enum Style {
    Rule(Format, Statuses),
    Webdis(Webdis),
    Upstash(Upstash),
}

/// The formats of a command rule.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Xml,
    Json,
    /// With the name of its callback, which has been checked.
    Jsonp(Box<str>),
    Plain,
    Bytes,
}

/// A rule's own statuses for kinds of reply.
#[derive(Debug, Clone, Copy, Default)]
pub struct Statuses {
    pub ok: Option<StatusCode>,
    pub nil: Option<StatusCode>,
    pub empty: Option<StatusCode>,
    pub error: Option<StatusCode>,
}

impl Style {
    pub fn reply(&self, work: &Work, reply: &Reply, request: &HeaderMap) -> Response {
        let error = match work {
            Work::Transaction(_) => reply.items().iter().chain([reply]).find(|reply| reply.is_error()),
            _ => reply.is_error().then_some(reply),
        };
        let response = match self {
            Self::Rule(format, statuses) => {
                format.render(statuses.of(error.unwrap_or(reply), format), Some(work), reply)
            }
            Self::Upstash(upstash) => upstash.reply(reply, matches!(work, Work::Transaction(_))),
            Self::Webdis(webdis) => webdis.reply(&work.commands()[0], reply, request),
        };
        RedisError::mark(response, error.is_some())
    }

    /// An error from Redis that answers no command of the caller's own.
    pub fn redis_error(&self, error: &str) -> Response {
        RedisError::mark(self.error(error_status(error), error.to_owned()), true)
    }

    pub fn failure(&self, failure: Failure) -> Response {
        let status = match (self, failure.code.status()) {
            // Webdis's clients know one status for every trouble with Redis.
            (Self::Webdis(_), _) if failure.code.is_outage() => StatusCode::SERVICE_UNAVAILABLE,
            (_, status) => status,
        };
        let mut response = self.error(status, failure.message);
        let headers = response.headers_mut();
        headers.insert(KEYGATE_ERROR, HeaderValue::from_static(failure.code.name()));
        headers.extend(failure.header.map(|header| *header));
        if failure.code.status() == StatusCode::SERVICE_UNAVAILABLE {
            headers.entry(http::header::RETRY_AFTER).or_insert(HeaderValue::from_static("1"));
        }
        response
    }

    fn error(&self, status: StatusCode, message: String) -> Response {
        match self {
            Self::Rule(format, _) => format.render(status, None, &Reply::Error(message)),
            Self::Upstash(_) => Upstash::error(status, &message),
            Self::Webdis(webdis) => webdis.failure(status, &message),
        }
    }
}

impl From<Format> for Style {
    fn from(format: Format) -> Self {
        Self::Rule(format, Statuses::default())
    }
}

impl Format {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "xml" => Some(Self::Xml),
            "json" => Some(Self::Json),
            "plain" => Some(Self::Plain),
            "bytes" => Some(Self::Bytes),
            _ => None,
        }
    }

    /// Whether a request may choose another format with a suffix.
    pub fn yields_to_suffix(&self) -> bool {
        !matches!(self, Self::Plain | Self::Bytes)
    }

    fn render(&self, status: StatusCode, work: Option<&Work>, reply: &Reply) -> Response {
        if let Some((content_type, value)) = (*self == Self::Bytes).then(|| plain::bare(reply)).flatten() {
            return response(status, HeaderValue::from_static(content_type), value);
        }
        let mut out = buffer_for(reply);
        let content_type = match self {
            Self::Xml => {
                tagged::xml_document(&mut out, reply);
                const { HeaderValue::from_static("text/xml") }
            }
            Self::Json => {
                tagged::json(&mut out, reply);
                JSON
            }
            Self::Plain | Self::Bytes => {
                plain::shape(work, reply).write_json(&mut out);
                JSON
            }
            Self::Jsonp(callback) => {
                out.extend(callback.bytes().chain(*b"("));
                tagged::json(&mut out, reply);
                out.extend(b");");
                JAVASCRIPT
            }
        };
        response(status, content_type, out)
    }
}

impl Statuses {
    fn of(&self, reply: &Reply, format: &Format) -> StatusCode {
        match reply {
            Reply::Error(error) => self.error.unwrap_or_else(|| error_status(error)),
            Reply::Nil if *format == Format::Bytes => self.nil.unwrap_or(StatusCode::NOT_FOUND),
            Reply::Nil => self.nil.unwrap_or(StatusCode::OK),
            Reply::Array(items) if items.is_empty() => self.empty.or(self.ok).unwrap_or(StatusCode::OK),
            _ => self.ok.unwrap_or(StatusCode::OK),
        }
    }
}

fn error_status(error: &str) -> StatusCode {
    match error_code(error) {
        "WRONGTYPE" => StatusCode::CONFLICT,
        "OOM" => StatusCode::INSUFFICIENT_STORAGE,
        "NOAUTH" | "WRONGPASS" | "NOPERM" => StatusCode::BAD_GATEWAY,
        "LOADING" | "BUSY" | "READONLY" | "CLUSTERDOWN" | "MASTERDOWN" | "TRYAGAIN" | "MISCONF" | "NOREPLICAS"
        | "UNBLOCKED" => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::BAD_REQUEST,
    }
}

const JSON: HeaderValue = HeaderValue::from_static("application/json");
const JAVASCRIPT: HeaderValue = HeaderValue::from_static("application/javascript");

/// Room for a typical rendering, so that most replies are written without growing.
fn buffer_for(reply: &Reply) -> Vec<u8> {
    Vec::with_capacity(128 + reply.bytes().map_or(reply.items().len() * 32, |bytes| bytes.len() + bytes.len() / 16))
}

pub fn response(status: StatusCode, content_type: HeaderValue, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}
