//! Rules that serve a key's value as it is: `RedisAsIs`.

use super::pattern::Pattern;
use super::template::{self, Piece, Word};
use super::variable::{Source, Variable};
use crate::config::{Node, Report};

#[derive(Debug)]
pub struct AsIsRule {
    pub content: Word,
    pub headers: Word,
    pub default_headers: Option<Word>,
    pub not_found: Option<Word>,
}

impl AsIsRule {
    pub fn compile(rule: &Node, pattern: &Pattern, report: &mut Report) -> Option<Self> {
        let options = &rule["as_is"];
        if !options["content_key"].is_present() && !options.is_rejected() && pattern.groups() != 1 {
            report
                .error(rule["match"].span, format!("the key is $1, but this pattern has {} groups", pattern.groups()))
                .help("give the pattern exactly one group, or set as_is.content_key");
        }
        let mut key = |name: &str| {
            let word = template::word(&options[name], pattern, report)?;
            if word.variables().any(Variable::reads_body) {
                report.error(options[name].span, "an as-is rule has no request body to read").help("use ${QSA:field}");
            }
            Some(word)
        };
        let content = key("content_key").unwrap_or_else(|| Word(vec![Piece::Variable(Variable::of(Source::Group(1)))]));
        let headers = key("response_headers").unwrap_or_else(|| {
            let mut headers = content.clone();
            headers.push_text(".headers");
            headers
        });
        Some(Self {
            content,
            headers,
            default_headers: key("default_response_headers"),
            not_found: key("default_404_content"),
        })
    }
}
