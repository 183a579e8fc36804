//! Finds the first rule that fits a request, and everything that can be settled before its body is read.

use http::Method;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ALLOW};

use super::path::{self, Path};
use super::{Request, access, shown, style};
use crate::failure::{Code, Failure};
use crate::render::{Response, Style};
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
    let Some(mut path) = Path::below(&rules.mount, request.head.uri.path()) else {
        return Err(no_rule(rules, request, format!("every rule's path starts with {}/", rules.mount)));
    };
    let method = &request.head.method;
    let preflight = if method == Method::OPTIONS { asked_about(rules, &path, request) } else { None };
    let is_preflight = preflight.is_some();
    let Some((rule, groups)) = preflight.or_else(|| first(rules, &path, method)) else {
        return Err(unrouted(rules, &path, request));
    };
    let is_preflight = is_preflight || (method == Method::OPTIONS && matches!(rule.kind, Kind::Webdis(_)));
    if let Some(indexed) = indexed(rule, &path) {
        path = indexed;
    }
    let (style, identity) = (style::of(rule, request, rules), access::identify(rules, rule, request));
    Ok(Route { rule, request, path, style, db: rule.db, rules, identity, is_preflight, groups })
}

/// The rule for the request that a browser asks leave to send, if that rule has `cors`.
fn asked_about<'a>(rules: &'a Rules, path: &Path, request: Request) -> Option<(&'a Rule, Groups)> {
    let method = Method::from_bytes(request.head.headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.as_bytes()).ok()?;
    first(rules, path, &method).filter(|(rule, _)| rule.cors.is_some())
}

/// A 405 if some rules take the path with other methods, and otherwise a 404.
fn unrouted(rules: &Rules, path: &Path, request: Request) -> Box<Unrouted> {
    let others: Vec<_> = candidates(rules, path).filter(|rule| captures(rule, path).is_some()).collect();
    let Some(first) = others.first() else { return no_rule(rules, request, "no rule matches this path".into()) };
    let (allowed, given) = (allowed_methods(&others), shown(request.head.method.as_str().as_bytes()));
    let failure = Code::WrongMethod.with(format!("this path takes {allowed}, not {given}")).header(ALLOW, allowed);
    Box::new(Unrouted { style: style::of(first, request, rules), failure })
}

fn no_rule(rules: &Rules, request: Request, message: String) -> Box<Unrouted> {
    Box::new(Unrouted { style: style::format(request, &rules.format).into(), failure: Code::NoRule.with(message) })
}

fn candidates<'a>(rules: &'a Rules, path: &Path) -> impl Iterator<Item = &'a Rule> + use<'a> {
    let positions = rules.index.candidates(&path.subject);
    (0..positions.len()).map(move |at| &rules.list[positions[at]])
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

impl<'a> Route<'a> {
    pub fn respond(&self, work: &Work, reply: &Reply) -> Response {
        self.style.reply(work, reply, &self.request.head.headers)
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
