//! Which keys each kind of rule takes, and the reading of those that hold HTTP's own names.

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::config::{Node, Report, Span};
use crate::render;

/// The key that makes a rule of each kind, and the keys that this kind takes beside those of every rule.
const KINDS: &[(&str, &str)] = &[
    ("command", "match method require format status"),
    ("commands", "match method require format status"),
    ("script", "match method require format status keys args"),
    ("as_is", "match method require"),
    ("webdis", "prefix acl"),
    ("upstash", "prefix acl"),
];
const EVERY_RULE: &str = "name description headers db timeout allow cors rate_limit";

pub const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/// Finds the rule's kind, and adds the defaults that this kind can use.
pub fn with_defaults(own: &Node, defaults: &Node, report: &mut Report) -> Option<(&'static str, Node)> {
    let is_set = |key: &str| own[key].is_present() && own[key].flag() != Some(false);
    let Some((kind, keys)) = KINDS.iter().find(|(key, _)| is_set(key)) else {
        if !own.is_spoilt() {
            let kinds: Vec<_> = KINDS.iter().map(|(key, _)| *key).collect();
            report.error(own.span, "this rule does nothing").help(format!("give it one of: {}", kinds.join(", ")));
        }
        return None;
    };
    let takes = |key: &str| key == *kind || keys.split(' ').chain(EVERY_RULE.split(' ')).any(|known| known == key);
    for entry in own.entries().iter().filter(|entry| !takes(&entry.key) && is_set(&entry.key)) {
        if !entry.node.is_rejected() {
            report
                .error(entry.key_span, format!("a rule with `{kind}` cannot have `{}`", entry.key))
                .help("remove one of the two");
        }
    }
    let mut rule = own.clone();
    for entry in
        defaults.entries().iter().filter(|entry| takes(&entry.key) && entry.key != "name" && entry.key != "description")
    {
        rule.inherit(&entry.key, &entry.node);
    }
    Some((kind, rule))
}

pub fn methods(node: &Node, report: &mut Report) -> Vec<Method> {
    if !node.is_present() {
        return vec![Method::GET];
    } else if node.items().is_empty() && !node.is_rejected() {
        report.error(node.span, "this rule has no method").help("name one, or remove `method` for GET");
    }
    let read = |(name, span): (&str, Span)| {
        let known = METHODS.iter().find(|known| known.eq_ignore_ascii_case(name.trim()));
        if known.is_none() {
            report.error(span, format!("unknown method `{name}`")).suggest(name, METHODS);
        }
        known?.parse().ok()
    };
    node.texts().filter_map(read).collect()
}

pub fn headers(node: &Node, report: &mut Report) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for entry in node.entries() {
        let Some(value) = entry.node.text() else { continue };
        match (HeaderName::try_from(&entry.key), HeaderValue::try_from(value)) {
            (Err(_), _) => {
                report.error(entry.key_span, "this is not a header's name").help("use letters, digits and hyphens");
            }
            (_, Err(_)) => {
                report.error(entry.node.span, "a header cannot hold control characters").help("keep it to one line");
            }
            (Ok(name), _) if render::is_framing(&name) => {
                report.warning(entry.key_span, format!("`{name}` is ignored: keygate sets it")).help("remove it");
            }
            // A rule's own headers come before those of [defaults], and win in whatever case they are written.
            (Ok(name), Ok(value)) => drop(headers.entry(name).or_insert(value)),
        }
    }
    headers
}
