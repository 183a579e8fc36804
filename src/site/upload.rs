//! Turns files into the commands that store them, a few at a time so that memory stays bounded.

use std::io::Write;
use std::time::{SystemTime, UNIX_EPOCH};

use super::Result;
use super::files::File;
use super::layout::Layout;
use crate::render::{self, Coding, Page};
use crate::resp::{Command, command};

const GROUP_FILES: usize = 200;
const GROUP_BYTES: u64 = 2 << 20;

pub fn groups(mut files: &[File]) -> impl Iterator<Item = &[File]> {
    std::iter::from_fn(move || {
        let totals = files.iter().take(GROUP_FILES).scan(0, |total, file| {
            *total += file.size;
            Some(*total)
        });
        files.split_off(..totals.take_while(|total| *total <= GROUP_BYTES).count().max(1))
    })
}

/// `site` is every file, in order of name.
pub fn writes(group: &[File], site: &[File], layout: &Layout, revision: &str) -> Result<Vec<Command>> {
    let mut writes = Vec::new();
    for file in group {
        let unreadable = |error| format!("cannot read {}: {error}", file.path.display());
        let (body, (key, headers)) =
            (std::fs::read(&file.path).map_err(unreadable)?, layout.keys(&file.name, revision)?);
        let modified = file.path.metadata().and_then(|it| it.modified()).map_err(unreadable)?;
        let content_type = content_type(&file.name, &body);
        // A copy that the site brings itself is published like any other file.
        let is_brought =
            |coding: &Coding| site.binary_search_by(|other| other.name[..].cmp(&coding.key(&file.name))).is_ok();
        for coding in Coding::ALL.iter().filter(|coding| layout.as_is.precompressed && !is_brought(coding)) {
            let copy = is_compressible(&content_type).then(|| compress(*coding, &body)).flatten();
            match copy.filter(|copy| copy.len() < body.len()) {
                Some(copy) => writes.push(command!["SET", coding.key(&key), copy]),
                // A copy of what the file held before must not be served in its place.
                None if revision.is_empty() => writes.push(command!["DEL", coding.key(&key)]),
                None => {}
            }
        }
        let (etag, date) =
            (Page::etag(&body), httpdate::fmt_http_date(modified.min(SystemTime::now()).max(UNIX_EPOCH)));
        writes.push(command!["SET", key, body]);
        writes.push(command![
            "HSET",
            headers,
            "Content-Type",
            content_type,
            "ETag",
            etag.as_bytes().to_vec(),
            "Last-Modified",
            date
        ]);
    }
    Ok(writes)
}

fn content_type(name: &[u8], body: &[u8]) -> String {
    match render::guess_type(name).unwrap_or("application/octet-stream") {
        text if text.starts_with("text/") && str::from_utf8(body).is_ok() => format!("{text}; charset=utf-8"),
        other => other.to_owned(),
    }
}

fn is_compressible(content_type: &str) -> bool {
    ["text/", "json", "xml", "javascript", "wasm", "font/ttf", "font/otf", "icon"]
        .iter()
        .any(|it| content_type.contains(it))
}

fn compress(coding: Coding, body: &[u8]) -> Option<Vec<u8>> {
    if coding == Coding::Gzip {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        return encoder.write_all(body).and_then(|()| encoder.finish()).ok();
    }
    // Setting up a window costs more than compressing a small file, so it is no larger than the file needs. But below
    // 17 bits the encoder falls back to tables that are larger still.
    let window = (body.len().max(1).ilog2() + 1).clamp(17, 22) as i32;
    let options =
        brotli::enc::BrotliEncoderParams { quality: 5, lgwin: window, size_hint: body.len(), ..Default::default() };
    let mut copy = Vec::new();
    brotli::BrotliCompress(&mut &*body, &mut copy, &options).ok().map(|_| copy)
}
