//! The origins whose pages may read a rule's answers.

use crate::config::{Node, Report, Span};

pub enum Cors {
    Everyone,
    Only(Vec<String>),
}

impl Cors {
    pub fn compile(node: &Node, report: &mut Report) -> Option<Self> {
        if node.texts().any(|(origin, _)| origin == "*") {
            return Some(Self::Everyone);
        }
        let read = |(origin, span): (&str, Span)| {
            let origin = origin.trim_end_matches('/');
            if origin.split_once("://").is_none_or(|(_, host)| host.is_empty() || host.contains(['/', '*', ' '])) {
                report
                    .error(span, format!("`{origin}` is not an origin"))
                    .help(r#"write "https://example.org", or "*""#);
            }
            origin.to_owned()
        };
        Some(node.texts().map(read).collect::<Vec<_>>()).filter(|origins| !origins.is_empty()).map(Self::Only)
    }

    pub fn allows(&self, origin: &[u8]) -> bool {
        match self {
            Self::Everyone => true,
            Self::Only(origins) => origins.iter().any(|allowed| allowed.as_bytes().eq_ignore_ascii_case(origin)),
        }
    }
}
