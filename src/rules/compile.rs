//! Makes a rule of its table, and finds the mistakes that lie between its keys.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderValue, Method};

use super::access::{Acl, Client};
use super::as_is::AsIsRule;
use super::command::CommandRule;
use super::cors::Cors;
use super::guards::{self, RateLimit};
use super::keys;
use super::pattern::Pattern;
use super::rule::{Kind, Rule, WebdisRule};
use super::variable::{Source, Variable};
use crate::config::{Node, Report};

impl Rule {
    pub fn compile(
        position: usize,
        own: &Node,
        root: &Node,
        clients: &[Arc<Client>],
        report: &mut Report,
    ) -> Option<Self> {
        let (kind_key, node) = keys::with_defaults(own, &root["defaults"], report)?;
        let is_prefixed = matches!(kind_key, "webdis" | "upstash");
        let prefix = node["prefix"].text().unwrap_or_default().trim_matches('/');
        let span = [&node["match"], &node["prefix"]].iter().find(|it| it.is_present()).map_or(own.span, |it| it.span);
        // What does not depend on the pattern comes first, so that its mistakes are found even if the pattern is bad.
        let (headers, cors) = (keys::headers(&node["headers"], report), Cors::compile(&node["cors"], report));
        let allowed = node["allow"].texts().filter_map(|(name, span)| Client::named(name, span, clients, report));
        let allow = Some(allowed.collect()).filter(|_| node["allow"].is_present());
        let rate_limit = RateLimit::compile(&node["rate_limit"], report);
        let methods = match kind_key {
            _ if is_prefixed => keys::METHODS.iter().flat_map(|name| name.parse()).collect(),
            "as_is" => keys::methods(&own["method"], report),
            _ => keys::methods(&node["method"], report),
        };
        let pattern = if is_prefixed { Pattern::below(prefix, span, report) } else { pattern(&node, report) }?;
        let kind = Kind::compile(kind_key, &node, &pattern, report)?;
        let mut rule = Self {
            name: node["name"].text().map_or_else(|| format!("#{}", position + 1), str::to_owned),
            description: node["description"].text().map(String::from),
            summary: summary(kind_key, &node),
            db: node["db"].integer(),
            timeout: node["timeout"]
                .duration()
                .or(root["redis"]["timeout"].duration())
                .unwrap_or(Duration::from_secs(5)),
            acl: is_prefixed.then(|| Acl::compile(&node["acl"], clients, report)),
            depth: prefix.split_terminator('/').count(),
            requirements: Vec::new(),
            reads_body: is_prefixed,
            span,
            pattern,
            methods,
            kind,
            headers,
            allow,
            cors,
            rate_limit,
        };
        rule.requirements = guards::requirements(&node["require"], &rule.variables(), &rule.pattern, report);
        rule.reads_body |= rule
            .variables()
            .into_iter()
            .chain(rule.requirements.iter().map(|it| &it.variable))
            .any(Variable::reads_body);
        rule.declare_vary();
        rule.check(&node, report);
        Some(rule)
    }

    /// A page that a request header picks must not be cached, by a browser or a CDN, for requests with another value.
    fn declare_vary(&mut self) {
        let read = self.variables().into_iter().filter(|variable| variable.source == Source::Header);
        let names: BTreeSet<_> = read.map(|variable| variable.field.as_str()).collect();
        let vary = HeaderValue::try_from(Vec::from_iter(names).join(", ")).ok().filter(|vary| !vary.is_empty());
        if let Some(vary) = vary.filter(|_| matches!(self.kind, Kind::AsIs(_))) {
            self.headers.entry(http::header::VARY).or_insert(vary);
        }
    }

    fn check(&self, node: &Node, report: &mut Report) {
        let is_as_is = matches!(self.kind, Kind::AsIs(_));
        let needs = |source| self.variables().iter().any(|it| it.source == source && it.default.is_none());
        if is_as_is && self.methods.iter().any(|method| method != Method::GET && method != Method::HEAD) {
            report.error(node["method"].span, "an as-is rule answers only GET and HEAD").help("remove `method`");
        } else if !self.has_prefix() && self.kind.can_write() && self.methods.contains(&Method::HEAD) {
            report.error(node["method"].span, "HEAD may not write, and this rule can").help("use another method");
        }
        if is_as_is && self.reads_body {
            report.error(self.span, "an as-is rule has no request body to read").help("use ${QSA:field}");
        } else if !is_as_is && needs(Source::Revision) {
            report.error(self.span, "this rule uses ${REVISION}, which only as-is rules have").help("remove it");
        }
        if self.allow.is_none() && needs(Source::ClientName) {
            report
                .error(self.span, "this rule uses ${CLIENT:name}, but has no `allow` to admit a client")
                .help("add `allow`, or a default: ${CLIENT:name:-anonymous}");
        }
        if self.takes_suffix()
            && [r"\.xml$", r"\.json$", r"\.jsonp$"].iter().any(|it| self.pattern.source().ends_with(it))
        {
            report
                .warning(self.span, "this suffix picks a format, and is removed before the pattern sees the path")
                .help(r#"remove it from the pattern, or set format = "plain" or "bytes", which keep it"#);
        }
        if self.has_prefix() && !node["acl"].is_present() {
            report
                .warning(self.span, "this rule has no `acl`, so it refuses every command")
                .help(r#"add acl = [{ enabled = ["@read"] }]"#);
        }
    }
}

impl Kind {
    fn compile(key: &str, node: &Node, pattern: &Pattern, report: &mut Report) -> Option<Self> {
        Some(match key {
            "as_is" => Self::AsIs(AsIsRule::compile(node, pattern, report)?),
            "upstash" => Self::Upstash,
            "webdis" => Self::Webdis(WebdisRule {
                websockets: node["webdis"]["websockets"].flag() == Some(true),
                default_root: node["webdis"]["default_root"].text().map(|root| root.trim_start_matches('/').to_owned()),
            }),
            _ => Self::Command(CommandRule::compile(node, pattern, report)?),
        })
    }
}

fn pattern(node: &Node, report: &mut Report) -> Option<Pattern> {
    if !node["match"].is_present() && !node.is_spoilt() {
        report.error(node.span, "this rule has no `match`").help("add a pattern for the path: match = '^ping$'");
    }
    let (source, span) = (node["match"].text()?, node["match"].span);
    if source.starts_with("^/") {
        report
            .warning(span, "paths are matched without their leading slash")
            .focus(source, 1..2)
            .help("remove the slash");
    }
    Pattern::compile(source, span, report)
}

fn summary(kind_key: &str, node: &Node) -> String {
    let words = |node: &Node| node.texts().map(|(word, _)| word).collect::<Vec<_>>().join(" ");
    match kind_key {
        "command" => words(&node["command"]),
        "commands" => node["commands"].items().iter().map(words).collect::<Vec<_>>().join("\n"),
        "script" => ["script", "keys", "args"].map(|key| words(&node[key])).join(" "),
        "as_is" => format!("serves {}", node["as_is"]["content_key"].text().unwrap_or("$1")),
        dialect => format!("speaks {dialect}"),
    }
}
