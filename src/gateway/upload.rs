//! Reads a request's body, within the limits.

use std::pin::pin;
use std::sync::Arc;

use axum::body::HttpBody;
use bytes::Bytes;
use bytesize::ByteSize;
use http_body_util::BodyExt;

use super::load::Gauge;
use crate::config::Limits;
use crate::failure::{Code, Failure};

/// Any request body.
pub trait Upload: HttpBody<Data = Bytes, Error: Send> + Send + 'static {}
impl<B: HttpBody<Data = Bytes, Error: Send> + Send + 'static> Upload for B {}

/// A body that is not `wanted` is still read to its end, so that a request which is cut short runs nothing.
pub async fn read(body: impl Upload, wanted: bool, limits: &Limits, buffered: &Arc<Gauge>) -> Result<Bytes, Failure> {
    if body.is_end_stream() { Ok(Bytes::new()) } else { Box::pin(read_frames(body, wanted, limits, buffered)).await }
}

async fn read_frames(
    body: impl Upload,
    wanted: bool,
    limits: &Limits,
    buffered: &Arc<Gauge>,
) -> Result<Bytes, Failure> {
    let too_large =
        || Code::BodyTooLarge.with(format!("the body is over the limit of {}", ByteSize(limits.body as u64)));
    if body.size_hint().lower() > limits.body as u64 {
        return Err(too_large());
    }
    // Only bytes that have arrived are counted, so that announcing a large body reserves nothing.
    let mut share = buffered.nothing();
    if wanted {
        share.buffer(body.size_hint().lower() as usize, limits.buffered)?;
        share.release();
    }
    let (mut body, mut kept, mut length) = (pin!(body), Vec::new(), 0);
    loop {
        let data = match tokio::time::timeout(limits.body_timeout, body.frame()).await {
            Ok(Some(Ok(frame))) => frame.into_data().unwrap_or_default(),
            Ok(None) => return Ok(share.tied_to(kept.into())),
            Ok(Some(Err(_))) => return Err(Code::BadBody.with("the body is cut short or badly framed; nothing ran")),
            Err(_) => return Err(Code::RequestTimeout.with("the body stopped arriving; nothing ran")),
        };
        length += data.len();
        if length > limits.body {
            return Err(too_large());
        } else if wanted {
            share.buffer(data.len(), limits.buffered)?;
            kept.extend_from_slice(&data);
        }
    }
}
