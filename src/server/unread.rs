//! Notices an HTTP/2 response that its caller has stopped reading. The socket does not show it, as flow control stops
//! that one stream while the connection goes on.

use std::sync::{Arc, Weak};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use futures_util::{StreamExt, stream};
use http::Response;
use http::header::CONTENT_LENGTH;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A response is handed over in pieces of this size, each of which must be taken within the write timeout.
const PIECE: usize = 64 << 10;

/// For each open response: since when its last piece has been waiting, if it is.
#[derive(Default)]
pub struct Unread(Mutex<Vec<Weak<Mutex<Option<Instant>>>>>);

impl Unread {
    pub fn watch(&self, mut response: Response<Body>) -> Response<Body> {
        match response.body().size_hint().exact() {
            Some(length) if length <= PIECE as u64 => return response,
            length => response.headers_mut().extend(length.map(|length| (CONTENT_LENGTH, length.into()))),
        }
        let (since, mut all) = (Arc::new(Mutex::new(Some(Instant::now()))), self.0.lock());
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&since));
        response.map(|body| {
            let start = (body.into_data_stream(), bytes::Bytes::new(), since);
            Body::from_stream(stream::unfold(start, async |(mut body, mut rest, since)| {
                *since.lock() = None;
                if rest.is_empty() {
                    match body.next().await? {
                        Ok(more) => rest = more,
                        Err(error) => return Some((Err(error), (body, rest, since))),
                    }
                }
                *since.lock() = Some(Instant::now());
                Some((Ok(rest.split_to(rest.len().min(PIECE))), (body, rest, since)))
            }))
        })
    }

    /// Completes when a piece has waited for longer than `timeout`.
    pub async fn overdue(&self, timeout: Duration) {
        loop {
            let oldest = self.0.lock().iter().filter_map(|since| *since.upgrade()?.lock()).min();
            match oldest.unwrap_or_else(Instant::now) + timeout {
                due if due <= Instant::now() => return,
                due => tokio::time::sleep_until(due).await,
            }
        }
    }
}
