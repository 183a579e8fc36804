//! Reads every kind of config file into one tree, laid out as `rules.toml` is, that remembers source positions.

mod address;
mod apache;
mod json;
mod keys;
mod overrides;
mod redis_url;
mod report;
mod schema;
mod settings;
mod shape;
mod source;
mod tls;
mod toml;
mod tree;
mod values;
mod webdis;

use std::path::Path;

pub use address::Address;
pub use overrides::Overrides;
pub use redis_url::{Deployment, RedisUrl};
pub use report::Report;
pub use schema::schema;
pub use settings::{AdminSettings, Fsync, Limits, LogSettings, ProcessSettings, RedisSettings, Settings};
pub use source::{Span, read_text};
pub use toml::print as to_toml;
pub use tree::{Node, Value};
pub use values::{networks, secret};

/// Reads a file in the format that its name suggests. Mistakes go to the report; what they spoil is left out.
pub fn read(path: &Path, bytes: &[u8], report: &mut Report) -> Node {
    let Some(file) = report.add_source(path, bytes) else { return Node::REJECTED };
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let mut root = match extension.to_str() {
        Some("toml") => toml::parse(file, report),
        Some("json") => webdis::parse(file, report),
        _ => apache::parse(file, report),
    };
    shape::check(&mut root, &keys::ROOT, "the file", report);
    root
}
