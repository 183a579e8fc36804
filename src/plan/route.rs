//! Finds the first rule that fits a request, and everything that can be settled before its body is read.

use std::ops::Range;

use http::Method;
use http::header::{ALLOW, CACHE_CONTROL, EXPIRES};
use smallvec::SmallVec;

use super::path::{self, Path};
use super::{Request, fields, shown};
use crate::failure::{Code, Failure};
use crate::render::{Format, Response, Style};
use crate::rules::{Kind, Rule, Rules};

pub struct Route<'a> {
    pub rule: &'a Rule,
    pub request: Request<'a>,
    pub path: Path<'a>,
    pub style: Style,
    groups: SmallVec<[Range<usize>; 4]>,
}

/// The error is the whole answer to a request that no rule takes.
pub fn route<'a>(rules: &'a Rules, request: Request<'a>) -> Result<Route<'a>, Box<Response>> {
    let refuse = |default: &Format, failure| Box::new(Style::from(format(request, default)).failure(failure));
    let Some(path) = Path::below(&rules.mount, request.head.uri.path()) else {
        return Err(refuse(
            &rules.format,
            Code::NoRule.with(format!("every rule's path starts with {}/", rules.mount)),
        ));
    };
    let method = &request.head.method;
    // Once a GET rule that can write has claimed the path, no later GET rule may answer HEAD in its place.
    let mut head_is_get = method == Method::HEAD;
    for rule in &rules.list {
        let as_get = head_is_get && rule.methods.contains(&Method::GET);
        if !as_get && !rule.methods.contains(method) {
            continue;
        }
        let Some(groups) = captures(rule, &path) else { continue };
        if as_get && rule.kind.can_write() {
            head_is_get = false;
            continue;
        }
        return Ok(Route { rule, request, style: style(rule, request, rules), path, groups });
    }
    let others: Vec<_> = rules.list.iter().filter(|rule| captures(rule, &path).is_some()).collect();
    let Some(first) = others.first() else {
        return Err(refuse(&rules.format, Code::NoRule.with("no rule matches this path")));
    };
    let allowed = allowed_methods(&others);
    let failure =
        Code::WrongMethod.with(format!("this path takes {allowed}, not {}", shown(method.as_str().as_bytes())));
    Err(Box::new(style(first, request, rules).failure(failure.header(ALLOW, allowed))))
}

/// The part of the path that a rule's pattern sees.
pub fn subject<'p>(rule: &Rule, path: &'p Path) -> &'p [u8] {
    let suffix = path::suffix(path.raw).filter(|_| rule.takes_suffix());
    &path.subject[..path.subject.len() - suffix.map_or(0, str::len)]
}

fn captures(rule: &Rule, path: &Path) -> Option<SmallVec<[Range<usize>; 4]>> {
    let (regex, subject) = (&rule.pattern.regex, subject(rule, path));
    if rule.pattern.groups() == 0 {
        return regex.find(subject).map(|found| SmallVec::from_iter([found.range()]));
    }
    Some(regex.captures(subject)?.iter().map(|group| group.map_or(0..0, |group| group.range())).collect())
}

fn allowed_methods(rules: &[&Rule]) -> String {
    let mut methods: Vec<_> = rules.iter().flat_map(|rule| &rule.methods).map(Method::as_str).collect();
    if rules.iter().find(|rule| rule.methods.contains(&Method::GET)).is_some_and(|rule| !rule.kind.can_write()) {
        methods.push("HEAD");
    }
    methods.sort_unstable();
    methods.dedup();
    methods.join(", ")
}

fn style(rule: &Rule, request: Request, rules: &Rules) -> Style {
    match &rule.kind {
        Kind::Command(command) => Style::Rule(format(request, &command.format), command.statuses),
        Kind::AsIs(_) => format(request, &rules.format).into(),
    }
}

/// JSONP with no usable callback is refused in plain JSON.
fn format(request: Request, default: &Format) -> Format {
    match path::suffix(request.head.uri.path()) {
        Some(".xml") => Format::Xml,
        Some(".json") => Format::Json,
        Some(_) => callback(request).map_or(Format::Json, Format::Jsonp),
        None => default.clone(),
    }
}

fn callback(request: Request) -> Result<Box<str>, Failure> {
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

impl Route<'_> {
    /// Refuses what can be refused without reading the body.
    pub fn admit(&self) -> Result<(), Failure> {
        if self.rule.takes_suffix() && self.path.raw.ends_with(".jsonp") {
            callback(self.request)?;
        }
        Ok(())
    }

    /// A group that took no part is empty.
    pub fn group(&self, number: usize) -> &[u8] {
        self.groups.get(number).and_then(|range| self.path.decoded.get(range.clone())).unwrap_or_default()
    }

    /// Adds the rule's fixed headers. An as-is rule's pages have them already, beneath the stored ones.
    pub fn finish(&self, response: &mut Response) {
        let status = response.status();
        let is_error = status.as_u16() >= 400 || response.extensions().get::<crate::render::RedisError>().is_some();
        if matches!(self.rule.kind, Kind::AsIs(_)) && !response.headers().contains_key("keygate-error") {
            return;
        }
        for (name, value) in &self.rule.headers {
            // An error may quote the request, so it must not be labelled as HTML; nor may an outage be cached.
            let describes_value =
                is_error && name.as_str().starts_with("content-") && name != "content-security-policy";
            if !describes_value && !(status.is_server_error() && (name == CACHE_CONTROL || name == EXPIRES)) {
                response.headers_mut().insert(name, value.clone());
            }
        }
    }
}
