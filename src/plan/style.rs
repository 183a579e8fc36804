//! Chooses the format of an answer from the rule, the path's suffix and the JSONP callback.

use super::{Request, fields, path};
use crate::failure::{Code, Failure};
use crate::render::{Format, Style, Upstash, Webdis};
use crate::rules::{Kind, Rule, Rules};

pub fn of(rule: &Rule, request: Request, rules: &Rules) -> Style {
    match &rule.kind {
        Kind::Command(command) if !rule.takes_suffix() => Style::Rule(command.format.clone(), command.statuses),
        Kind::Command(command) => Style::Rule(format(request, &command.format), command.statuses),
        Kind::AsIs(_) => format(request, &rules.format).into(),
        Kind::Upstash => Style::Upstash(Upstash::default()),
        Kind::Webdis(_) => Style::Webdis(Webdis::default()),
    }
}

/// JSONP with no usable callback is refused in plain JSON.
pub fn format(request: Request, default: &Format) -> Format {
    match path::suffix(request.head.uri.path()) {
        Some(".xml") => Format::Xml,
        Some(".json") => Format::Json,
        Some(_) => callback(request).map_or(Format::Json, Format::Jsonp),
        None => default.clone(),
    }
}

pub fn callback(request: Request) -> Result<Box<str>, Failure> {
    let query = fields::Fields::from_urlencoded(request.head.uri.query().unwrap_or_default().as_bytes());
    let name = query.last("callback").ok_or_else(|| Code::BadCallback.with("JSONP needs ?callback=name"))?;
    checked_callback(name)
}

/// Admits a JavaScript name with optional dots and indexes, which is all that is safe to put before a `(`.
pub fn checked_callback(name: &[u8]) -> Result<Box<str>, Failure> {
    static NAME: std::sync::LazyLock<regex::Regex> = std::sync::LazyLock::new(|| {
        let pattern = r#"(?-u)^[A-Za-z_$][\w$]*(\.[A-Za-z_$][\w$]*|\[(\d+|"[\w$-]*"|'[\w$-]*')\])*$"#;
        regex::Regex::new(pattern).expect("a valid constant")
    });
    let name = str::from_utf8(name).ok().filter(|name| NAME.is_match(name));
    name.map(Box::from)
        .ok_or_else(|| Code::BadCallback.with("the callback must be a JavaScript name, such as app.show"))
}
