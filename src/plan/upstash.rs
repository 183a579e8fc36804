//! Reads Upstash's REST requests: a command in the body or in the path, a pipeline, or a transaction.

use std::collections::HashMap;
use std::sync::LazyLock;

use bytes::Bytes;
use http::Method;
use http::header::ALLOW;
use parking_lot::Mutex;
use percent_encoding::percent_decode;

use super::route::Route;
use super::{Plan, Request, fields, json};
use crate::failure::{Code, Failure};
use crate::raw_json;
use crate::render::{Style, Upstash};
use crate::resp::{Command, Script, Work};

/// Only Upstash knows this script flag, and Redis rejects it.
const LOCKING_FLAG: &str = "allow-key-locking";

/// From the hash of each script that had the flag to its hash without. Forgetting one costs its client one `EVAL`.
static ALIASES: LazyLock<Mutex<HashMap<Bytes, Bytes>>> = LazyLock::new(Mutex::default);
const MOST_ALIASES: usize = 10_000;

pub fn plan(route: &mut Route, body: Bytes) -> Result<Plan, Failure> {
    let (head, most_commands) = (route.request.head, route.rules.most_in_batch);
    if ![Method::GET, Method::POST, Method::PUT].contains(&head.method) {
        return Err(Code::WrongMethod.with("use GET or POST").header(ALLOW, "GET, POST, PUT"));
    }
    let says = |name, value: &str| {
        head.headers.get(name).is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(value.as_bytes()))
    };
    let mut style = Upstash {
        is_base64: says("upstash-encoding", "base64"),
        is_resp: says("upstash-response-format", "resp2"),
        renamed: Vec::new(),
    };
    if style.is_base64 && style.is_resp {
        return Err(Code::BadRequest.with("base64 is only for JSON; do not ask for it with resp2"));
    }
    let mut vet = |command| route.vet(command).map(|command| for_redis(command, &mut style));
    let plan = match route.below_prefix() {
        "" => Plan::Run(Work::One(vet(json::command(&body)?)?)),
        "pipeline" | "pipeline/" => {
            let vetted = commands(&body, most_commands)?.into_iter().map(vet).collect();
            Plan::Pipeline(vetted, style.clone())
        }
        "multi-exec" | "multi-exec/" => Plan::Run(Work::Transaction(
            commands(&body, most_commands)?.into_iter().map(vet).collect::<Result<_, _>>()?,
        )),
        path => {
            let named = Command::new(path.split('/').map(|word| percent_decode(word.as_bytes()).collect()).collect());
            if named.is_subscribe() {
                return route.run_or_subscribe(named, || true);
            }
            let body = Some(body).filter(|body| !body.is_empty() && head.method != Method::GET);
            let options = query(route.request).filter(|(name, _)| *name != b"_token");
            let options = options.flat_map(|(name, value)| [name].into_iter().chain(value)).map(fields::unescape);
            Plan::Run(Work::One(vet(Command::new(named.words().iter().cloned().chain(body).chain(options).collect()))?))
        }
    };
    route.style = Style::Upstash(style);
    Ok(plan)
}

pub fn token(request: Request) -> Option<Vec<u8>> {
    query(request).find(|(name, _)| *name == b"_token").and_then(|(_, token)| Some(percent_decode(token?).collect()))
}

fn query(request: Request<'_>) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
    fields::pairs(request.head.uri.query().unwrap_or_default().as_bytes())
}

fn commands(body: &[u8], most: usize) -> Result<Vec<Command>, Failure> {
    let items = raw_json::items(json::parse(body)?).ok_or_else(|| Code::BadBody.with("send an array of commands"))?;
    if items.len() > most {
        return Err(Code::BatchTooLarge.with(format!("a batch may have at most {most} commands (limits.batch)")));
    }
    items.into_iter().map(json::command_from).collect()
}

/// Drops the locking flag from a script, and lets the client go on calling it by the hash of what it wrote.
fn for_redis(command: Command, style: &mut Upstash) -> Command {
    let does = |subcommand: &str| {
        command.is("SCRIPT") && command.args().first().is_some_and(|it| it.eq_ignore_ascii_case(subcommand.as_bytes()))
    };
    let (is_load, is_exists) = (does("LOAD"), does("EXISTS"));
    if !is_load && !is_exists && !command.is_any(&["EVAL", "EVAL_RO", "EVALSHA", "EVALSHA_RO"]) {
        return command;
    }
    let mut words = command.words().to_vec();
    if is_exists || command.is_any(&["EVALSHA", "EVALSHA_RO"]) {
        for hash in words.iter_mut().skip(1).take(if is_exists { usize::MAX } else { 1 }) {
            *hash = ALIASES.lock().get(&hash.to_ascii_lowercase()[..]).unwrap_or(hash).clone();
        }
    } else if let Some(source) = words.get_mut(1 + usize::from(is_load))
        && let Some(changed) = without_flag(source)
    {
        let (expected, own, mut aliases) = (Script::hash_of(source), Script::hash_of(&changed), ALIASES.lock());
        if aliases.len() >= MOST_ALIASES {
            aliases.clear();
        }
        aliases.insert(expected.clone(), own.clone());
        style.renamed.extend(is_load.then_some((own, expected)));
        *source = changed;
    }
    Command::new(words)
}

/// With no other flag left the whole first line goes, since Redis 6 knows no such line.
fn without_flag(source: &[u8]) -> Option<Bytes> {
    let (line, rest) = source.split_at(memchr::memchr(b'\n', source)?);
    let (start, flags) = str::from_utf8(line).ok().filter(|line| line.starts_with("#!"))?.split_once("flags=")?;
    let (dropped, kept): (Vec<_>, Vec<_>) = flags.trim().split(',').partition(|flag| *flag == LOCKING_FLAG);
    let line = if kept.is_empty() { String::new() } else { format!("{start}flags={}", kept.join(",")) };
    (!dropped.is_empty()).then(|| [line.as_bytes(), rest].concat().into())
}
