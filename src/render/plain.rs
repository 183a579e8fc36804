//! The formats with no tags: `plain`, which is ordinary JSON, and `bytes`.

use bytes::Bytes;

use super::shape::Shape;
use crate::resp::{Command, Reply, Work};

pub fn shape<'a>(work: Option<&Work>, reply: &'a Reply) -> Shape<'a> {
    let one = |command: Option<&Command>, reply| {
        let value = Shape::of(reply, |error| Shape::Object(vec![("error", Shape::Text(error))]));
        if command.is_some_and(|command| command.is("HGETALL")) { value.paired() } else { value }
    };
    match (work, reply) {
        (Some(Work::Transaction(commands)), Reply::Array(replies)) => {
            Shape::List(commands.iter().zip(replies).map(|(command, reply)| one(Some(command), reply)).collect())
        }
        _ => one(work.and_then(|work| work.commands().first()), reply),
    }
}

/// A value by itself, with its content type. An array has no such form.
pub fn bare(reply: &Reply) -> Option<(&'static str, Bytes)> {
    let value = match reply {
        Reply::Array(_) => return None,
        Reply::Error(error) => return Some(("text/plain; charset=utf-8", error.clone().into())),
        Reply::Nil => Bytes::new(),
        Reply::Integer(number) => number.to_string().into(),
        Reply::Status(status) => status.clone().into(),
        Reply::String(bytes) => bytes.clone(),
    };
    Some(("application/octet-stream", value))
}
