//! Decides, with no I/O, which rule answers a request and what to ask Redis for it.

mod content;
mod fields;
mod input;
mod path;
mod route;

use bytes::Bytes;
use http::request::Parts;

pub use content::{Lookup, Place};
pub use route::{Route, route};

use self::input::Input;
use crate::failure::{Code, Failure};
use crate::resp::{Command, Effect};
use crate::rules::{Action, Kind};

/// A request without its body.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub head: &'a Parts,
}

pub enum Plan {
    Run(Work),
    Content(Lookup),
}

/// Commands whose outcome is one reply.
pub enum Work {
    One(Command),
}

impl Route<'_> {
    pub fn plan(&self, body: Bytes) -> Result<Plan, Failure> {
        let input = Input::new(self, body);
        match &self.rule.kind {
            Kind::AsIs(rule) => Lookup::new(rule, self, &input).map(Plan::Content),
            Kind::Command(rule) => match &rule.action {
                Action::One(words) => Ok(Plan::Run(Work::One(self.vet(input.command(words)?)?))),
            },
        }
    }

    /// The one check that every command from a request passes on its way to Redis.
    fn vet(&self, command: Command) -> Result<Command, Failure> {
        if command.effect() == Effect::Connection {
            let name = shown(command.name());
            return Err(
                Code::CommandRefused.with(format!("{name} would disturb a Redis connection that callers share"))
            );
        }
        Ok(command)
    }
}

/// Request bytes as they may stand in a message: short, and on one line.
fn shown(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(100)]).replace(char::is_control, "\u{FFFD}")
}
