//! The events of a subscription, as pieces of a response that stays open.

use bytes::Bytes;
use http::header::CACHE_CONTROL;
use http::{HeaderValue, StatusCode};

use super::{Response, Style, response, upstash};
use crate::resp::{Command, Event};

pub struct Feed {
    pub style: Style,
    /// The `SUBSCRIBE` or `PSUBSCRIBE` that was asked for.
    pub command: Command,
    /// Server-sent events, rather than bare chunks.
    pub is_event_stream: bool,
}

impl Feed {
    /// The response, without its body.
    pub fn head(&self) -> Response {
        let content_type = match &self.style {
            Style::Webdis(webdis) if !self.is_event_stream => webdis.content_type.clone(),
            _ => HeaderValue::from_static("text/event-stream"),
        };
        let mut response = response(StatusCode::OK, content_type, Bytes::new());
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        // Tells nginx to pass each event on at once.
        response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
        response
    }

    pub fn event(&self, event: &Event) -> Bytes {
        let data = match (&self.style, event) {
            (Style::Webdis(webdis), _) => webdis.body(&self.command, &event.reply()),
            (Style::Upstash(_), _) => upstash::event(event),
            (Style::Rule(..), Event::Message(message)) => message.payload.clone(),
            (Style::Rule(..), _) => return Bytes::from_static(b": subscribed\n\n"),
        };
        if self.is_event_stream { server_sent(&data) } else { data }
    }

    /// A comment, which keeps proxies from closing a quiet stream. Bare chunks have no way to say nothing.
    pub fn heartbeat(&self) -> Option<Bytes> {
        self.is_event_stream.then_some(Bytes::from_static(b":\n\n"))
    }
}

/// One event, whatever line breaks the data holds. A reader gets each of them back as `\n`.
fn server_sent(mut data: &[u8]) -> Bytes {
    let mut out = Vec::with_capacity(data.len() + 8);
    loop {
        let end = memchr::memchr2(b'\r', b'\n', data).unwrap_or(data.len());
        [b"data: ", &data[..end], b"\n"].iter().for_each(|part| out.extend_from_slice(part));
        data = match &data[end..] {
            [b'\r', b'\n', rest @ ..] | [_, rest @ ..] => rest,
            [] => break,
        };
    }
    out.push(b'\n');
    out.into()
}
