//! Ends an HTTP/1 connection so that its caller learns why.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::wire::{Progress, SharedWire, Wire};
use crate::failure::{Code, Failure};
use crate::gateway::Gateway;
use crate::render::Style;

pub enum End {
    Finished(hyper::Result<()>),
    /// No whole request came in time.
    Idle,
    Left,
}

pub async fn close(mut shared: SharedWire, end: End, gateway: &Gateway) {
    {
        let wire = &mut *shared.0.lock();
        let refusal = match end {
            // The wire is a WebSocket's now, or HTTP/2 has said its own goodbye.
            _ if !wire.is_holding => return,
            End::Left => return,
            End::Idle if wire.place.is_none() => Some(gateway.load().connections.refusal()),
            End::Idle if wire.progress == Progress::Nothing => None,
            End::Idle => Some(Code::RequestTimeout.with("the request's head took too long to arrive")),
            End::Finished(Err(error)) if error.is_parse_version_h2() => {
                Some(Code::BadRequest.with("HTTP/2 is served only over TLS; use HTTP/1.1"))
            }
            End::Finished(Err(error)) if error.is_parse() => take_bare_refusal(wire, &error),
            End::Finished(Err(error)) if !error.is_incomplete_message() => return,
            End::Finished(_) => None,
        };
        wire.held.extend(refusal.map(|failure| written(failure, gateway)).unwrap_or_default());
        (wire.is_holding, wire.place) = (false, None);
    }
    if shared.shutdown().await.is_err() {
        return;
    }
    // Closing with input unread sends a reset, which can destroy a refusal before its caller has read it.
    let discard = async {
        let mut scrap = vec![0; 4 << 10];
        while let Ok(Ok(1..)) = timeout(Duration::from_millis(500), shared.read(&mut scrap)).await {}
    };
    let _ = timeout(Duration::from_secs(30), discard).await;
}

/// hyper answers a request that it cannot parse with a bare status. That is still held, so a fuller one can replace it.
fn take_bare_refusal(wire: &mut Wire, error: &hyper::Error) -> Option<Failure> {
    let start = wire.held.len().checked_sub(wire.last_write)?;
    // If the caller is slow to read, that write may also hold the end of the response before.
    let last = &wire.held[start..];
    if !last.starts_with(b"HTTP/1.") || memchr::memmem::find(last, b"\r\n\r\n")? + 4 != last.len() {
        return None;
    }
    let bare = wire.held.split_off(start);
    let is_in_first_line = bare.get(8..12) == Some(b" 414") || wire.progress == Progress::PartOfLine;
    Some(match error.is_parse_too_large() {
        true if is_in_first_line => Code::UrlTooLong.with("the URL is too long; send long values in the body"),
        true => Code::HeadersTooLarge.with("the request has too many headers, or they are too long"),
        false if error.to_string().contains("URI") => {
            Code::BadRequest.with("the URL is not valid; percent-encode characters such as < > \" and spaces")
        }
        false => Code::BadRequest.with(format!("this is not a valid HTTP request: {error}")),
    })
}

fn written(failure: Failure, gateway: &Gateway) -> Vec<u8> {
    let response = Style::from(gateway.config().rules.format.clone()).failure(failure);
    let (status, length) = (response.status(), response.body().len());
    let mut out = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}\r\n").into_bytes();
    for (name, value) in response.headers() {
        out.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
    }
    [&out, &b"\r\n"[..], response.body()].concat()
}
