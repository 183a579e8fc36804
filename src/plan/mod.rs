//! Decides, with no I/O, which rule answers a request and what to ask Redis for it.

mod access;
mod content;
mod explain;
mod fields;
mod headers;
mod input;
mod json;
mod path;
mod rate;
mod route;
mod socket;
mod style;
mod typed;
mod upstash;
mod webdis;

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::request::Parts;

pub use access::address;
pub use content::{Lookup, Place, Revision};
pub use explain::explain;
pub use json::command as json_command;
pub use rate::rate_verdict;
pub use route::{Route, route};
pub use typed::describe_request;

use self::input::Input;
use crate::failure::Failure;
use crate::render::{Feed, Response, Upstash, Webdis};
use crate::resp::{Command, Reply, Work};
use crate::rules::{Action, Kind};

/// A request without its body.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub head: &'a Parts,
    /// The far end of the connection, which may be a proxy.
    pub ip: IpAddr,
}

pub enum Plan {
    Run(Work),
    /// Commands to run in order. One that is refused has its refusal in its place.
    Pipeline(Vec<Result<Command, Failure>>, Upstash),
    Content(Arc<Lookup>),
    Subscribe(Feed),
    /// Switch to a WebSocket with this response, and speak this format on it.
    Socket(Box<Response>, Webdis),
    /// The answer needs no Redis.
    Ready(Box<Response>),
}

impl Plan {
    /// Whether it could be carried out again with no harm.
    pub fn is_repeatable(&self) -> bool {
        match self {
            Self::Run(work) => work.commands().iter().all(Command::is_repeatable),
            Self::Pipeline(commands, _) => commands.iter().flatten().all(Command::is_repeatable),
            _ => true,
        }
    }

    pub fn blocks(&self) -> bool {
        match self {
            Self::Run(work) => work.blocks(),
            Self::Pipeline(commands, _) => commands.iter().flatten().any(Command::blocks),
            _ => false,
        }
    }
}

impl Route<'_> {
    /// Also settles the style of the answer, where the body has a say in it.
    pub fn plan(&mut self, body: Bytes) -> Result<Plan, Failure> {
        match &self.rule.kind {
            _ if self.is_preflight => Ok(Plan::Ready(self.preflight().into())),
            Kind::AsIs(rule) => Lookup::new(rule, self, Input::new(self, &body)?).map(Arc::new).map(Plan::Content),
            Kind::Upstash => upstash::plan(self, body),
            Kind::Webdis(rule) => webdis::plan(rule, self, body),
            Kind::Command(rule) => self.act(&rule.action, &Input::new(self, &body)?),
        }
    }

    fn act(&self, action: &Action, input: &Input) -> Result<Plan, Failure> {
        let command = |words: &Vec<_>| self.vet(input.command(words)?);
        Ok(Plan::Run(match action {
            Action::One(words) => Work::One(command(words)?),
            Action::Transaction(commands) => Work::Transaction(commands.iter().map(command).collect::<Result<_, _>>()?),
            Action::Script { script, keys, args } => script.call(input.words(keys)?, input.words(args)?),
            Action::Subscribe(words) => return self.run_or_subscribe(input.command(words)?, || true),
        }))
    }

    /// Plans a command that may be a subscription.
    fn run_or_subscribe(&self, command: Command, is_event_stream: impl FnOnce() -> bool) -> Result<Plan, Failure> {
        if !command.is_subscribe() {
            return Ok(Plan::Run(Work::One(self.vet(command)?)));
        }
        self.permit(&command)?;
        Ok(match no_topics(&command) {
            Some(error) => Plan::Ready(self.respond(&Work::One(command), &error).into()),
            None => Plan::Subscribe(Feed { style: self.style.clone(), command, is_event_stream: is_event_stream() }),
        })
    }
}

/// What Redis would say to a subscription that names nothing.
pub fn no_topics(command: &Command) -> Option<Reply> {
    let name = shown(command.name()).to_lowercase();
    command.args().is_empty().then(|| Reply::Error(format!("ERR wrong number of arguments for '{name}' command")))
}

/// Request bytes as they may stand in a message: short, and on one line.
fn shown(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(100)]).replace(char::is_control, "\u{FFFD}")
}
