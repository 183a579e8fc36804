//! Reads Webdis's URLs: `/7/CMD/argument/argument.suffix?options`.

use bytes::Bytes;
use http::header::{ACCEPT, ALLOW};
use http::{HeaderValue, Method, StatusCode};

use super::route::Route;
use super::style::checked_callback;
use super::{Plan, fields, socket};
use crate::failure::{Code, Failure};
use crate::render::{self, Encoding, Style, Webdis};
use crate::resp::Command;
use crate::rules::{Cors, WebdisRule};

const CROSS_DOMAIN_POLICY: &str =
    "<?xml version=\"1.0\"?>\n<cross-domain-policy>\n<allow-access-from domain=\"*\" />\n</cross-domain-policy>\n";

/// Each word costs memory beyond its text. This is also the most that Redis 6 takes.
const MOST_WORDS: usize = 1 << 20;

pub fn plan(rule: &WebdisRule, route: &mut Route, body: Bytes) -> Result<Plan, Failure> {
    let (head, mut path, mut query) = (route.request.head, route.below_prefix(), route.request.head.uri.query());
    if let Some(root) = rule.default_root.as_deref().filter(|_| path.is_empty() && head.method == Method::GET) {
        (path, query) = root.split_once('?').map_or((root, query), |(path, own)| (path, Some(own)));
    }
    let (line, last) = match (&head.method, path) {
        (&Method::GET, _) if socket::is_asked_for(&head.headers) => return socket::accept(rule, route),
        (&Method::GET, "crossdomain.xml") if matches!(route.rule.cors, Some(Cors::Everyone)) => {
            let policy =
                render::response(StatusCode::OK, HeaderValue::from_static("application/xml"), CROSS_DOMAIN_POLICY);
            return Ok(Plan::Ready(policy.into()));
        }
        (&Method::GET, _) => (path.as_bytes(), None),
        (&Method::PUT, _) => (path.as_bytes(), Some(body)),
        (&Method::POST, _) => (body.strip_prefix(b"/").unwrap_or(&body), None),
        _ => return Err(Code::WrongMethod.with("use GET, POST or PUT").header(ALLOW, "GET,POST,PUT,OPTIONS")),
    };
    let (line, style) = split_suffix(line);
    let (db, line) = split_database(line)?;
    if line.is_empty() {
        return Err(Code::Forbidden.with("name a command, as in /GET/key"));
    } else if line.len() > MOST_WORDS && memchr::memchr_iter(b'/', line).count() >= MOST_WORDS {
        return Err(Code::BadBody.with(format!("a command may have at most {MOST_WORDS} words")));
    }
    let command = Command::new(line.split(|byte| *byte == b'/').map(fields::unescape).chain(last).collect());
    route.style = Style::Webdis(with_options(style, query, route)?);
    route.db = db.or(route.db);
    let mentions_events =
        |accept: &HeaderValue| accept.to_str().is_ok_and(|it| it.to_lowercase().contains("text/event-stream"));
    route.run_or_subscribe(command, || head.headers.get_all(ACCEPT).iter().any(mentions_events))
}

fn split_suffix(line: &[u8]) -> (&[u8], Webdis) {
    let suffixed =
        memchr::memrchr(b'.', line).and_then(|dot| Some((&line[..dot], Webdis::for_suffix(&line[dot + 1..])?)));
    suffixed.unwrap_or_else(|| (line, Webdis::default()))
}

fn split_database(line: &[u8]) -> Result<(Option<u32>, &[u8]), Failure> {
    let (digits, rest) = line.split_at(line.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let Some(rest) = rest.strip_prefix(b"/").filter(|_| !digits.is_empty()) else { return Ok((None, line)) };
    let db = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    Ok((Some(db.ok_or_else(|| Code::NoSuchDatabase.with("Redis has no database with so large a number"))?), rest))
}

fn with_options(mut style: Webdis, query: Option<&str>, route: &Route) -> Result<Webdis, Failure> {
    let Some(query) = query else { return Ok(style) };
    let option = |names: &[&str]| {
        let found =
            fields::pairs(query.as_bytes()).filter(|(name, _)| names.iter().any(|it| it.as_bytes() == *name)).last();
        found.map(|(_, value)| percent_encoding::percent_decode(value.unwrap_or_default()).collect::<Vec<u8>>())
    };
    let header = |name: &str, value: Vec<u8>| {
        let value = HeaderValue::try_from(value).ok().filter(|value| !value.is_empty());
        value.ok_or_else(|| {
            Code::BadRequest.with(format!("`{name}` cannot stand in a header: it is empty, or not one line"))
        })
    };
    if let Some(content_type) = option(&["type"]) {
        (style.encoding, style.content_type) = (Encoding::Bare(Bytes::new()), header("type", content_type)?);
    }
    if let (Encoding::Bare(separator), Some(given)) = (&mut style.encoding, option(&["sep"])) {
        *separator = given.into();
    }
    if let Some(callback) = option(&["jsonp", "callback"]).filter(|_| style.encoding == Encoding::Json) {
        route.admit_jsonp()?;
        style.call(checked_callback(&callback)?);
    }
    if let Some(name) = option(&["filename"]) {
        let escaped =
            name.into_iter().flat_map(|byte| b"\"\\".contains(&byte).then_some(b'\\').into_iter().chain([byte]));
        style.disposition = Some(header(
            "filename",
            b"attachment; filename=\"".iter().copied().chain(escaped).chain(*b"\"").collect(),
        )?);
    }
    Ok(style)
}
