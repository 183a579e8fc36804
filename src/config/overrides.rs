//! What the command line says instead of the file.

use super::source::Span;
use super::tree::{Node, Value};

#[derive(Clone, Default)]
pub struct Overrides {
    pub listen: Vec<String>,
    pub redis: Option<String>,
    pub admin: Option<String>,
    /// The config is only being translated, so what it needs from this machine may be missing.
    pub is_translating: bool,
}

impl Overrides {
    pub fn apply(&self, root: &mut Node) {
        let text = |text: &String| Value::Text(text.clone()).at(Span::NOWHERE);
        // An environment variable that is set to nothing overrides nothing.
        if self.listen.iter().any(|address| !address.is_empty()) {
            root.set("server.listen", Value::List(self.listen.iter().map(text).collect()).at(Span::NOWHERE));
        }
        if let Some(address) = &self.admin {
            root.set("admin.listen", text(address));
        }
        if let Some(url) = self.redis.as_ref().filter(|url| !url.is_empty()) {
            root.set("redis.url", text(url));
        }
    }
}
