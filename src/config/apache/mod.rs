//! Translates a mod_redis `httpd.conf` into the tree of the `rules.toml` that behaves the same.

mod guards;
mod lexer;
mod mount;
mod sections;

use std::collections::BTreeSet;

use self::lexer::{Directive, Word};
use self::sections::State;
use super::address::Address;
use super::report::Report;
use super::source::Span;
use super::tree::{Node, Value};

const DIRECTIVES: [&str; 5] = ["RedisAlias", "RedisAsIs", "RedisIPAddress", "RedisPort", "RedisTimeout"];

const AS_IS_OPTIONS: [(&str, &str); 4] = [
    ("contentKey", "as_is.content_key"),
    ("responseHeaders", "as_is.response_headers"),
    ("defaultResponseHeaders", "as_is.default_response_headers"),
    ("default404Content", "as_is.default_404_content"),
];

pub fn parse(file: usize, report: &mut Report) -> Node {
    let all = sections::walk(file, report);
    let mut root = Node::table(Span::new(file, 0..0));
    let mount = mount::find(&all, report);
    guards::check(&all, mount.as_ref(), report);
    if let Some((mount, _)) = mount {
        root.set("server.mount", mount.node());
    }
    let (mut host, mut port) = ("127.0.0.1", 6379);
    let (mut rules, mut skipped) = (Vec::new(), BTreeSet::new());
    for placed in all.iter().filter(|placed| placed.state != State::Off) {
        let directive = &placed.directive;
        let name = directive.name.text.to_ascii_lowercase();
        let is_ours = name.starts_with("redis") || DIRECTIVES.iter().any(|ours| is_typo(&name, ours));
        match name.as_str() {
            _ if placed.state == State::Doubtful && (is_ours || mount::is_handler(directive)) => {
                report
                    .warning(directive.span(), "skipped: it depends on a module or name that these files do not define")
                    .help("move it out of its <IfModule> or <IfDefine>");
            }
            "redisipaddress" | "redisport" if all.iter().any(|other| placed.disagrees_across_hosts(other)) => {
                report
                    .error(directive.span(), "virtual hosts name different Redis servers, and keygate has one")
                    .help("run a keygate for each");
            }
            "redisalias" => rules.extend(alias(directive, report)),
            "redisasis" => rules.extend(as_is(directive, report)),
            "redisipaddress" => host = only_word(directive, report).map_or(host, |word| &word.text),
            "redisport" => port = number(directive, report).unwrap_or(port),
            "redistimeout" => {
                if let Some(time) = number::<std::num::NonZeroU32>(directive, report) {
                    root.set("redis.connect_timeout", Value::Text(format!("{time}ms")).at(directive.span()));
                }
            }
            "listen" if placed.state == State::On && !directive.arg(1).eq_ignore_ascii_case("https") => {
                let address = directive.arg(0).trim_start_matches("*:");
                let address = if address.contains(':') { address.to_owned() } else { format!("0.0.0.0:{address}") };
                root.push("server.listen", Value::Text(address).at(directive.span()));
            }
            _ if is_ours => {
                let name = &directive.name;
                report.error(name.span, format!("unknown directive `{}`", name.text)).suggest(&name.text, DIRECTIVES);
            }
            _ if mount::is_handler(directive) => {}
            _ => drop(skipped.insert(directive.name.text.as_str())),
        }
    }
    if !skipped.is_empty() && !report.has_errors() {
        report.warning(Span::NOWHERE, format!("skipped as Apache's own: {}", Vec::from_iter(skipped).join(", ")));
    }
    if rules.is_empty() && !report.has_errors() {
        let path = report.source(file).path.display().to_string();
        report
            .error(Span::NOWHERE, format!("{path} has no RedisAlias or RedisAsIs"))
            .help("a file is read as Apache's unless its name ends in .toml or .json");
    }
    let named_at = all.iter().rfind(|placed| placed.directive.is("RedisIPAddress"));
    let url = format!("redis://{}", Address::Tcp(host.into(), port));
    root.set("redis.url", Value::Text(url).at(named_at.map_or(Span::NOWHERE, |placed| placed.directive.span())));
    root.set("defaults.status.error", Value::Integer(200).at(Span::NOWHERE));
    root.set("rule", Value::List(rules).at(Span::NOWHERE));
    root
}

fn is_typo(name: &str, of: &str) -> bool {
    strsim::damerau_levenshtein(name, &of.to_ascii_lowercase()) <= 2
}

fn alias(directive: &Directive, report: &mut Report) -> Option<Node> {
    let ([pattern, command] | [pattern, command, _]) = &directive.args[..] else {
        report
            .error(directive.span(), "RedisAlias takes a pattern, a command and at most a method")
            .help(r#"quote the command, and keep comments on lines of their own: RedisAlias ^(.+)$ "DEL $1" DELETE"#);
        return None;
    };
    let mut rule = Node::table(directive.span());
    rule.set("match", pattern.node());
    if let Some(method) = directive.args.get(2) {
        rule.set("method", method.node());
    }
    rule.set("command", command.node());
    Some(rule)
}

fn as_is(directive: &Directive, report: &mut Report) -> Option<Node> {
    let Some((pattern, options)) = directive.args.split_first() else {
        report.error(directive.span(), "RedisAsIs needs a pattern").help("RedisAsIs ^static/(.+)$ contentKey=site:$1");
        return None;
    };
    let mut rule = Node::table(directive.span());
    rule.set("match", pattern.node());
    if options.is_empty() {
        rule.set("as_is", Value::Flag(true).at(directive.span()));
    }
    for option in options {
        let (name, value) = option.text.split_once('=').unwrap_or((&option.text, ""));
        match AS_IS_OPTIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some((_, key)) if !value.is_empty() => {
                let bare = ['"', '\''].iter().find_map(|quote| value.strip_prefix(*quote)?.strip_suffix(*quote));
                rule.set(key, Value::Text(bare.unwrap_or(value).replace(r"\.", ".")).at(option.span));
            }
            Some(_) => {
                report.error(option.span, format!("`{name}` has no value")).help(format!("write {name}=key, unspaced"));
                return None;
            }
            None => {
                let names = AS_IS_OPTIONS.map(|(name, _)| name);
                report.error(option.span, format!("unknown RedisAsIs option `{name}`")).suggest(name, names);
                return None;
            }
        }
    }
    Some(rule)
}

fn only_word<'a>(directive: &'a Directive, report: &mut Report) -> Option<&'a Word> {
    if let [word] = &directive.args[..] {
        if !word.text.contains("${") {
            return Some(word);
        }
        report
            .error(word.span, format!("{} is not defined", word.text))
            .help("set it in the environment, or with Define");
        return None;
    }
    report
        .error(directive.span(), format!("{} takes exactly one value", directive.name.text))
        .help("keep comments on lines of their own");
    None
}

fn number<T: std::str::FromStr>(directive: &Directive, report: &mut Report) -> Option<T> {
    let word = only_word(directive, report)?;
    let number = word.text.parse().ok();
    if number.is_none() {
        report
            .error(word.span, format!("{} cannot be `{}`", directive.name.text, word.text))
            .help("write a whole number above zero: a port up to 65535, or a time in milliseconds");
    }
    number
}
