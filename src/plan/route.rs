//! Finds the first rule that fits a request, and everything that can be settled before its body is read.

use http::Method;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ALLOW};

use super::path::{self, Path};
use super::{Request, access, fields, shown};
use crate::failure::{Code, Failure};
use crate::render::{Format, Response, Style, Upstash, Webdis};
use crate::resp::{Reply, Work};
use crate::rules::{Groups, Identity, Kind, Rule, Rules};

pub struct Route<'a> {
    pub rule: &'a Rule,
    pub request: Request<'a>,
    pub path: Path<'a>,
    pub style: Style,
    pub db: Option<u32>,
    pub(super) rules: &'a Rules,
    pub(super) identity: Identity,
    /// The request only asks whether a browser may send another.
    pub(super) is_preflight: bool,
    groups: Groups,
}

/// Why no rule takes a request, and how to say so.
pub struct Unrouted {
    pub style: Style,
    pub failure: Failure,
}

pub fn route<'a>(rules: &'a Rules, request: Request<'a>) -> Result<Route<'a>, Box<Unrouted>> {
    let refuse = |default: &Format, failure| Box::new(Unrouted { style: format(request, default).into(), failure });
    let Some(mut path) = Path::below(&rules.mount, request.head.uri.path()) else {
        return Err(refuse(
            &rules.format,
            Code::NoRule.with(format!("every rule's path starts with {}/", rules.mount)),
        ));
    };
    let method = &request.head.method;
    let asked_about =
        (method == Method::OPTIONS).then(|| request.head.headers.get(ACCESS_CONTROL_REQUEST_METHOD)).flatten();
    let preflight = asked_about.and_then(|method| first(rules, &path, &Method::from_bytes(method.as_bytes()).ok()?));
    let preflight = preflight.filter(|(rule, _)| rule.cors.is_some());
    let is_preflight = preflight.is_some();
    if let Some((rule, groups)) = preflight.or_else(|| first(rules, &path, method)) {
        let is_preflight = is_preflight || (method == Method::OPTIONS && matches!(rule.kind, Kind::Webdis(_)));
        if let Some(indexed) = indexed(rule, &path) {
            path = indexed;
        }
        let (style, identity) = (style(rule, request, rules), access::identify(rules, rule, request));
        return Ok(Route { rule, request, path, style, db: rule.db, rules, identity, is_preflight, groups });
    }
    let others: Vec<_> = candidates(rules, &path).filter(|rule| captures(rule, &path).is_some()).collect();
    let Some(first) = others.first() else {
        return Err(refuse(&rules.format, Code::NoRule.with("no rule matches this path")));
    };
    let allowed = allowed_methods(&others);
    let failure =
        Code::WrongMethod.with(format!("this path takes {allowed}, not {}", shown(method.as_str().as_bytes())));
    Err(Box::new(Unrouted { style: style(first, request, rules), failure: failure.header(ALLOW, allowed) }))
}

fn candidates<'a>(rules: &'a Rules, path: &Path) -> impl Iterator<Item = &'a Rule> + use<'a> {
    rules.index.candidates(&path.subject).into_iter().map(|position| &rules.list[position])
}

fn first<'a>(rules: &'a Rules, path: &Path, method: &Method) -> Option<(&'a Rule, Groups)> {
    // Once a GET rule that can write has claimed the path, no later GET rule may answer HEAD in its place.
    let mut head_is_get = method == Method::HEAD;
    for rule in candidates(rules, path) {
        let as_get = !rule.takes(method);
        if as_get && !(head_is_get && rule.takes(&Method::GET)) {
            continue;
        }
        match captures(rule, path) {
            Some(_) if as_get && rule.kind.can_write() => head_is_get = false,
            Some(groups) => return Some((rule, groups)),
            None => {}
        }
    }
    None
}

/// The part of the path that a rule's pattern sees.
pub fn subject<'p>(rule: &Rule, path: &'p Path) -> &'p [u8] {
    let suffix = path::suffix(path.raw).filter(|_| rule.takes_suffix());
    &path.subject[..path.subject.len() - suffix.map_or(0, str::len)]
}

/// The path of a folder with the rule's index file added, if the rule has one and takes that path.
fn indexed<'a>(rule: &Rule, path: &Path<'a>) -> Option<Path<'a>> {
    let Kind::AsIs(as_is) = &rule.kind else { return None };
    let index = as_is.index.as_ref().filter(|_| path.raw.is_empty() || path.raw.ends_with('/'))?;
    Some(path.followed_by(index)).filter(|longer| rule.pattern.regex.is_match(&longer.subject))
}

pub fn captures(rule: &Rule, path: &Path) -> Option<Groups> {
    rule.pattern.find(subject(rule, indexed(rule, path).as_ref().unwrap_or(path)))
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
        Kind::Command(command) if !rule.takes_suffix() => Style::Rule(command.format.clone(), command.statuses),
        Kind::Command(command) => Style::Rule(format(request, &command.format), command.statuses),
        Kind::AsIs(_) => format(request, &rules.format).into(),
        Kind::Upstash => Style::Upstash(Upstash::default()),
        Kind::Webdis(_) => Style::Webdis(Webdis::default()),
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

impl<'a> Route<'a> {
    pub fn respond(&self, work: &Work, reply: &Reply) -> Response {
        self.style.reply(work, reply, &self.request.head.headers)
    }

    /// Answers a pipeline. If Redis was not there for any of it, that is the answer to the whole.
    pub fn respond_to_each(&self, outcomes: Vec<Result<Reply, Failure>>) -> Result<Response, Failure> {
        let mut troubles =
            outcomes.iter().filter_map(|it| it.as_ref().err()).filter(|it| it.code != Code::CommandRefused);
        if let Some(trouble) = troubles.next().filter(|_| outcomes.iter().all(Result::is_err)) {
            return Err(trouble.clone());
        }
        let replies = outcomes.into_iter().map(|it| it.unwrap_or_else(|failure| Reply::Error(failure.message)));
        Ok(self.respond(&Work::Transaction(Vec::new()), &Reply::Array(replies.collect())))
    }

    /// The path as it was sent, without the rule's prefix.
    pub fn below_prefix(&self) -> &'a str {
        self.path.raw.splitn(self.rule.depth + 1, '/').nth(self.rule.depth).unwrap_or_default()
    }

    /// A group that took no part is empty.
    pub fn group(&self, number: usize) -> &[u8] {
        self.groups.get(number).and_then(|range| self.path.decoded.get(range.clone())).unwrap_or_default()
    }
}
