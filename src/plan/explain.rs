//! Tells what would be done with a request, by planning it as the gateway does and running nothing.

use std::net::Ipv4Addr;

use bytes::Bytes;
use http::Method;
use http::request::Parts;

use super::content::{Lookup, Revision};
use super::path::Path;
use super::route::{self, Route};
use super::{Plan, Request};
use crate::failure::Failure;
use crate::resp::{Work, quoted};
use crate::rules::{Rule, Rules};

/// The request is taken to come from 127.0.0.1.
pub fn explain(rules: &Rules, head: &Parts, body: Bytes) -> String {
    let request = Request { head, ip: Ipv4Addr::LOCALHOST.into() };
    let routed = route::route(rules, request);
    let mut lines = Vec::new();
    if let Some(path) = Path::below(&rules.mount, head.uri.path()) {
        let is_chosen = |rule| routed.as_ref().is_ok_and(|route| std::ptr::eq(route.rule, rule));
        let passed = rules.list.iter().take_while(|rule| !is_chosen(*rule));
        lines.extend(passed.map(|rule| format!("  no   {}: {}", title(rule), why_not(rule, &path, &head.method))));
    }
    match routed {
        Ok(mut route) => {
            lines.push(format!("  yes  {}", title(route.rule)));
            lines.extend(outcome(&mut route, body).into_iter().map(|line| format!("       {line}")));
        }
        Err(unrouted) => lines.push(format!("no rule answers: {}", refusal(&unrouted.failure))),
    }
    lines.join("\n") + "\n"
}

fn title(rule: &Rule) -> String {
    format!("rule {}  {} {}", rule.name.escape_debug(), rule.method_list(), rule.pattern.source())
}

fn why_not(rule: &Rule, path: &Path, method: &Method) -> String {
    if route::captures(rule, path).is_none() {
        format!("the pattern does not match {}", quoted(&path.decoded[..route::subject(rule, path).len()]))
    } else if method == Method::HEAD && rule.takes(&Method::GET) {
        "HEAD is not answered where GET can write".into()
    } else {
        format!("the method is not {method}")
    }
}

fn refusal(failure: &Failure) -> String {
    format!("{} ({}): {}", failure.code.status(), failure.code.name(), failure.message)
}

fn outcome(route: &mut Route, body: Bytes) -> Vec<String> {
    let capture = |(number, name): (usize, Option<&str>)| {
        format!(
            "${number}{} = {}",
            name.map(|name| format!(", ${{{name}}}")).unwrap_or_default(),
            quoted(route.group(number))
        )
    };
    let mut lines: Vec<_> = route.rule.pattern.regex.capture_names().enumerate().skip(1).map(capture).collect();
    if let Err(failure) = route.admit() {
        lines.extend([format!("refused with {}", refusal(&failure)), "if it were admitted:".into()]);
    }
    let plan = route.plan(body);
    lines.extend(route.db.map(|db| format!("in database {db}")));
    match plan {
        Err(failure) => lines.push(format!("refused with {}", refusal(&failure))),
        Ok(Plan::Run(work)) => {
            lines.extend(matches!(work, Work::Transaction(_)).then(|| "in one transaction:".into()));
            lines.extend(work.commands().iter().map(|command| format!("runs {command}")));
        }
        Ok(Plan::Pipeline(commands, _)) => lines.extend(commands.iter().map(|vetted| match vetted {
            Ok(command) => format!("runs {command}"),
            Err(failure) => format!("skips one: {}", failure.message),
        })),
        Ok(Plan::Content(lookup)) => lines.extend(reads(&lookup)),
        Ok(Plan::Subscribe(feed)) => lines.push(format!("streams {}", feed.command)),
        Ok(Plan::Socket(..)) => lines.push("opens a WebSocket".into()),
        Ok(Plan::Ready(response)) => lines.push(format!("answers {} without Redis", response.status())),
    }
    lines
}

fn reads(lookup: &Lookup) -> Vec<String> {
    let (mut lines, revision) = match &lookup.revision {
        Revision::At(pointer) => (vec![format!("runs \"GET\" {} for <revision>", quoted(pointer))], &b"<revision>"[..]),
        Revision::Preview(given) => (Vec::new(), &given[..]),
        Revision::None => (Vec::new(), &b""[..]),
    };
    lines.extend(lookup.reads(&lookup.content, revision).iter().map(|command| format!("runs {command}")));
    for (place, role) in [(&lookup.fallback, "the fallback"), (&lookup.not_found, "the 404 page")] {
        lines.extend(
            place.iter().map(|place| format!("if that is missing, {role} is {}", quoted(&place.body.at(revision)))),
        );
    }
    lines
}
