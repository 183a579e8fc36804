//! Rules that serve a key's value as it is: `RedisAsIs`.

use bytes::Bytes;

use super::pattern::Pattern;
use super::template::{self, Piece, Word};
use super::variable::{Source, Variable};
use crate::config::{Node, Report};

pub struct AsIsRule {
    pub content: Word,
    pub headers: Word,
    pub default_headers: Option<Word>,
    pub not_found: Option<Word>,
    pub index: Option<Bytes>,
    pub fallback: Option<Bytes>,
    /// The key of the pointer.
    pub revision: Option<Word>,
    pub preview: Option<String>,
    pub precompressed: bool,
    pub cache: bool,
}

impl AsIsRule {
    pub fn compile(rule: &Node, pattern: &Pattern, report: &mut Report) -> Option<Self> {
        let options = &rule["as_is"];
        if !options["content_key"].is_present() && !options.is_spoilt() && pattern.groups() != 1 {
            report
                .error(rule["match"].span, format!("the key is $1, but this pattern has {} groups", pattern.groups()))
                .help("give the pattern exactly one group, or set as_is.content_key");
        }
        let has_revision = options["revision"].is_present();
        let mut key = |name: &str| {
            let (word, span) = (template::word(&options[name], pattern, report)?, options[name].span);
            if word.list().is_some() {
                report.error(span, "a key cannot be a list of values").help("use a single value, such as ${QSA:field}");
            } else if word.uses(Source::Revision) && (!has_revision || name == "revision") {
                report.error(span, "${REVISION} has no value here").help("set as_is.revision to the key that holds it");
            } else if name == "content_key" && has_revision && !word.uses(Source::Revision) {
                report.warning(span, "this key is the same in every revision").help("put ${REVISION} in it");
            }
            Some(word)
        };
        let content = key("content_key").unwrap_or_else(|| Word(vec![Piece::Variable(Variable::of(Source::Group(1)))]));
        let headers = key("response_headers").unwrap_or_else(|| {
            let mut headers = content.clone();
            headers.push_text(".headers");
            headers
        });
        let name =
            |option: &str| options[option].text().map(|name| Bytes::from(name.trim_start_matches('/').to_owned()));
        let compiled = Self {
            content,
            headers,
            default_headers: key("default_response_headers"),
            not_found: key("default_404_content"),
            revision: key("revision"),
            index: name("index"),
            fallback: name("fallback"),
            preview: options["preview"].text().map(String::from),
            cache: options["cache"].flag() == Some(true),
            precompressed: options["precompressed"].flag() == Some(true),
        };
        if compiled.preview.is_some() && !has_revision {
            report.error(options["preview"].span, "there is no revision to preview").help("set as_is.revision");
        }
        Some(compiled)
    }

    pub fn words(&self) -> Vec<&Word> {
        [&self.content, &self.headers]
            .into_iter()
            .chain(&self.default_headers)
            .chain(&self.not_found)
            .chain(&self.revision)
            .collect()
    }
}
