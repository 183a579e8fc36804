//! One rule: what all kinds share, and the choice between them.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::access::{Acl, Client};
use super::as_is::AsIsRule;
use super::command::CommandRule;
use super::cors::Cors;
use super::pattern::Pattern;
use super::template::Word;
use super::variable::Variable;
use crate::config::{Node, Report, Span};
use crate::render;

pub struct Rule {
    /// Its `name`, or else its position: `#3`.
    pub name: String,
    pub span: Span,
    pub pattern: Pattern,
    pub methods: Vec<Method>,
    pub kind: Kind,
    pub headers: HeaderMap,
    pub db: Option<u32>,
    pub timeout: Duration,
    pub reads_body: bool,
    /// `None` admits everyone.
    pub allow: Option<Vec<Arc<Client>>>,
    pub cors: Option<Cors>,
    /// For the kinds whose callers choose the command.
    pub acl: Option<Acl>,
    /// How many segments of the path are the `prefix` of such a rule.
    pub depth: usize,
}

pub enum Kind {
    Command(CommandRule),
    AsIs(AsIsRule),
    Webdis(WebdisRule),
}

pub struct WebdisRule {
    pub websockets: bool,
    pub default_root: Option<String>,
}

/// The key that makes a rule of each kind, and the keys that this kind takes beside those of every rule.
const KINDS: &[(&str, &[&str])] = &[
    ("command", &["match", "method", "format", "status"]),
    ("as_is", &["match", "method"]),
    ("webdis", &["prefix", "acl"]),
];
const EVERY_RULE: &[&str] = &["name", "headers", "db", "timeout", "allow", "cors"];

const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

impl Rule {
    pub fn compile(
        position: usize,
        own: &Node,
        root: &Node,
        clients: &[Arc<Client>],
        report: &mut Report,
    ) -> Option<Self> {
        let (kind_key, rule) = with_defaults(own, &root["defaults"], report)?;
        let headers = headers(&rule["headers"], report);
        let cors = Cors::compile(&rule["cors"], report);
        let allowed = rule["allow"].texts().filter_map(|(name, span)| Client::named(name, span, clients, report));
        let allow = Some(allowed.collect()).filter(|_| rule["allow"].is_present());
        let is_prefixed = kind_key == "webdis";
        let prefix = rule["prefix"].text().unwrap_or_default().trim_matches('/');
        let span = [&rule["match"], &rule["prefix"]].iter().find(|it| it.is_present()).map_or(own.span, |it| it.span);
        let (methods, pattern) = if is_prefixed {
            (METHODS.iter().flat_map(|name| name.parse()).collect(), Pattern::below(prefix, span, report)?)
        } else {
            let methods = methods(if kind_key == "as_is" { &own["method"] } else { &rule["method"] }, report);
            (methods, pattern(&rule, report)?)
        };
        if is_prefixed && !rule["acl"].is_present() {
            report
                .warning(span, "this rule has no `acl`, so it refuses every command")
                .help(r#"add acl = [{ enabled = ["@read"] }]"#);
        }
        let kind = match kind_key {
            "as_is" => Kind::AsIs(AsIsRule::compile(&rule, &pattern, report)?),
            "webdis" => Kind::Webdis(WebdisRule {
                websockets: rule["webdis"]["websockets"].flag() == Some(true),
                default_root: rule["webdis"]["default_root"].text().map(|root| root.trim_start_matches('/').to_owned()),
            }),
            _ => Kind::Command(CommandRule::compile(&rule, &pattern, report)?),
        };
        let is_read = |method: &Method| method == Method::GET || method == Method::HEAD;
        if matches!(kind, Kind::AsIs(_)) && !methods.iter().all(is_read) {
            report.error(own["method"].span, "an as-is rule answers only GET and HEAD").help("remove `method`");
        } else if !is_prefixed && kind.can_write() && methods.contains(&Method::HEAD) {
            report.error(rule["method"].span, "HEAD may not write, and this rule can").help("use another method");
        }
        let reads_body = is_prefixed || kind.words().into_iter().flat_map(Word::variables).any(Variable::reads_body);
        Some(Self {
            name: rule["name"].text().map_or_else(|| format!("#{}", position + 1), str::to_owned),
            reads_body,
            allow,
            cors,
            acl: is_prefixed.then(|| Acl::compile(&rule["acl"], clients, report)),
            depth: prefix.split_terminator('/').count(),
            db: rule["db"].integer(),
            timeout: rule["timeout"]
                .duration()
                .or(root["redis"]["timeout"].duration())
                .unwrap_or(Duration::from_secs(5)),
            span,
            pattern,
            methods,
            kind,
            headers,
        })
    }

    /// Whether a final `.xml`, `.json` or `.jsonp` is a format rather than part of the path.
    pub fn takes_suffix(&self) -> bool {
        matches!(self.kind, Kind::Command(_))
    }

    /// A rule with a prefix takes every method, and refuses the wrong ones in its own way.
    pub fn takes(&self, method: &Method) -> bool {
        self.acl.is_some() || self.methods.contains(method)
    }

    pub fn lets_strangers_write(&self) -> bool {
        self.allow.is_none() && self.acl.as_ref().is_some_and(Acl::lets_strangers_write)
    }

    /// Whether `later` plainly never gets a request, because this rule takes them all.
    pub fn hides(&self, later: &Self) -> bool {
        // `^a$` on the whole path leaves `a.json` to a later rule that takes suffixes.
        let leaves_suffixes = !self.takes_suffix() && later.takes_suffix() && !self.pattern.is_open_ended();
        later.methods.iter().all(|method| self.methods.contains(method))
            && !leaves_suffixes
            && self.pattern.covers(&later.pattern)
    }
}

impl Kind {
    pub fn can_write(&self) -> bool {
        match self {
            Self::Command(rule) => rule.can_write,
            Self::AsIs(_) => false,
            Self::Webdis(_) => true,
        }
    }

    /// Every template of the rule.
    pub fn words(&self) -> Vec<&Word> {
        match self {
            Self::Command(rule) => rule.action.words(),
            Self::Webdis(_) => Vec::new(),
            Self::AsIs(rule) => {
                [&rule.content, &rule.headers].into_iter().chain(&rule.default_headers).chain(&rule.not_found).collect()
            }
        }
    }
}

fn pattern(rule: &Node, report: &mut Report) -> Option<Pattern> {
    if !rule["match"].is_present() && !has_rejected_key(rule) {
        report.error(rule.span, "this rule has no `match`").help("add a pattern for the path: match = '^ping$'");
    }
    let (source, span) = (rule["match"].text()?, rule["match"].span);
    if source.starts_with("^/") {
        report
            .warning(span, "paths are matched without their leading slash")
            .focus(source, 1..2)
            .help("remove the slash");
    }
    Pattern::compile(source, span, report)
}

/// A misspelt key has been reported; that the right one is missing is the same mistake.
fn has_rejected_key(rule: &Node) -> bool {
    rule.is_rejected() || rule.entries().iter().any(|entry| entry.node.is_rejected())
}

/// Finds the rule's kind, and adds the defaults that this kind can use.
fn with_defaults(own: &Node, defaults: &Node, report: &mut Report) -> Option<(&'static str, Node)> {
    let is_set = |key: &str| own[key].is_present() && own[key].flag() != Some(false);
    let Some((kind, keys)) = KINDS.iter().find(|(key, _)| is_set(key)) else {
        if !has_rejected_key(own) {
            let kinds: Vec<_> = KINDS.iter().map(|(key, _)| *key).collect();
            report.error(own.span, "this rule does nothing").help(format!("give it one of: {}", kinds.join(", ")));
        }
        return None;
    };
    let takes = |key: &str| key == *kind || keys.contains(&key) || EVERY_RULE.contains(&key);
    for entry in own.entries().iter().filter(|entry| !takes(&entry.key) && is_set(&entry.key)) {
        if !entry.node.is_rejected() {
            report
                .error(entry.key_span, format!("a rule with `{kind}` cannot have `{}`", entry.key))
                .help("remove one of the two");
        }
    }
    let mut rule = own.clone();
    for entry in defaults.entries().iter().filter(|entry| takes(&entry.key) && entry.key != "name") {
        rule.inherit(&entry.key, &entry.node);
    }
    Some((kind, rule))
}

fn methods(node: &Node, report: &mut Report) -> Vec<Method> {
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

fn headers(node: &Node, report: &mut Report) -> HeaderMap {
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
