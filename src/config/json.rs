//! JSON into the tree. Comments and trailing commas, which people add, are allowed.

use std::sync::LazyLock;

use regex::bytes::{Captures, Regex};
use serde_json::value::RawValue;

use super::report::Report;
use super::source::Span;
use super::tree::{Entry, Node, Value};
use crate::raw_json;

pub fn parse(file: usize, report: &mut Report) -> Node {
    let text = strict(&report.source(file).text);
    match serde_json::from_str::<&RawValue>(&text) {
        Ok(raw) => node(file, &text, raw, 0),
        Err(error) => {
            let line_start: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
            let at = (0..=line_start + error.column().saturating_sub(1)).rfind(|at| text.is_char_boundary(*at));
            let cause = error.to_string();
            let cause = cause.split(" at line ").next().unwrap_or_default();
            report
                .error(Span::new(file, at.unwrap_or(0)..at.unwrap_or(0)), format!("this is not JSON: {cause}"))
                .help("names and strings take straight double quotes, and a comma stands between entries");
            Node::REJECTED
        }
    }
}

/// Blanks out comments and trailing commas, so that every offset stays as it is.
fn strict(text: &str) -> String {
    static LOOSE: LazyLock<[Regex; 2]> = LazyLock::new(|| {
        [r"(//[^\n]*|#[^\n]*|/\*.*?\*/)", r"(,)\s*[\]}]"]
            .map(|loose| Regex::new(&format!(r#"(?s-u)"(?:[^"\\]|\\.)*"|{loose}"#)).expect("a valid constant"))
    });
    let blank = |found: &Captures| {
        let (mut kept, loose) = (found[0].to_vec(), found.get(1).map_or(0, |loose| loose.len()));
        kept[..loose].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
        kept
    };
    let strict =
        LOOSE.iter().fold(text.as_bytes().to_vec(), |text, loose| loose.replace_all(&text, blank).into_owned());
    String::from_utf8_lossy(&strict).into_owned()
}

fn node(file: usize, text: &str, raw: &RawValue, depth: usize) -> Node {
    let place = |raw: &RawValue| {
        let start = raw.get().as_ptr().addr() - text.as_ptr().addr();
        Span::new(file, start..start + raw.get().len())
    };
    let entry = |(key, value): (&RawValue, &RawValue)| Entry {
        key: serde_json::from_str(key.get()).unwrap_or_default(),
        key_span: place(key),
        node: node(file, text, value, depth + 1),
    };
    let value = match raw.get().as_bytes().first() {
        _ if depth > 8 => Some(Value::Other("so deeply nested")),
        Some(b'{') => raw_json::members(raw).map(|members| Value::Table(members.into_iter().map(entry).collect())),
        Some(b'[') => raw_json::items(raw)
            .map(|items| Value::List(items.into_iter().map(|item| node(file, text, item, depth + 1)).collect())),
        Some(b'"') => serde_json::from_str(raw.get()).ok().map(Value::Text),
        Some(b't' | b'f') => Some(Value::Flag(raw.get() == "true")),
        Some(b'n') => Some(Value::Other("null")),
        _ => Some(raw.get().parse().map_or(Value::Other("a fraction"), Value::Integer)),
    };
    value.unwrap_or(Value::Other("a string that is not Unicode")).at(place(raw))
}
