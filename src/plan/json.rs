//! JSON in requests.

use serde_json::value::RawValue;

use super::shown;
use crate::failure::{Code, Failure};
use crate::raw_json;
use crate::resp::Command;

const DEEPEST: usize = 64;
/// Each value costs memory beyond its text. This is also the most words that Redis 6 takes in a command.
const MOST_VALUES: usize = 1 << 20;

pub fn parse(text: &[u8]) -> Result<&RawValue, Failure> {
    let text = text.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(text);
    check_size(text)?;
    serde_json::from_slice(text).map_err(|error| Code::BadBody.with(format!("this is not JSON: {error}")))
}

/// A command, from the text of an array of strings, numbers and booleans.
pub fn command(text: &[u8]) -> Result<Command, Failure> {
    command_from(parse(text)?)
}

pub fn command_from(raw: &RawValue) -> Result<Command, Failure> {
    let items = raw_json::items(raw).filter(|items| !items.is_empty());
    let items =
        items.ok_or_else(|| Code::BadBody.with(r#"a command is an array of strings and numbers: ["GET","k"]"#))?;
    let word = |(index, item): (usize, &&RawValue)| {
        let refusal = |cause| {
            Code::BadBody.with(format!(
                "word {} of the command {} {cause}",
                index + 1,
                shown(items[0].get().as_bytes())
            ))
        };
        match item.get().starts_with(['[', '{', 'n']) {
            true => Err(refusal("is not a string, a number or a boolean")),
            false => raw_json::text(item).ok_or_else(|| refusal("holds half of a surrogate pair")),
        }
    };
    items.iter().enumerate().map(word).collect::<Result<_, _>>().map(Command::new)
}

/// The value at a dotted path, in which a number indexes an array. The empty path is the whole.
pub fn field<'a>(whole: &'a RawValue, path: &str) -> Option<&'a RawValue> {
    path.split('.').filter(|_| !path.is_empty()).try_fold(whole, |value, step| match raw_json::members(value) {
        Some(members) => {
            members.into_iter().rfind(|(name, _)| raw_json::text(name).is_some_and(|it| it == step)).map(|it| it.1)
        }
        None => raw_json::items(value)?.get(step.parse::<usize>().ok()?).copied(),
    })
}

fn check_size(text: &[u8]) -> Result<(), Failure> {
    let (mut depth, mut values, mut at) = (0usize, 0, 0);
    while let Some(byte) = text.get(at) {
        at += 1;
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            b',' => values += 1,
            b'"' => {
                while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
                    at += found + 1;
                    if text[at - 1] == b'"' {
                        break;
                    }
                    at += 1;
                }
            }
            _ => {}
        }
        if depth > DEEPEST {
            return Err(Code::BadBody.with(format!("this JSON is nested more than {DEEPEST} deep")));
        } else if values > MOST_VALUES {
            return Err(Code::BadBody.with(format!("this JSON has more than {MOST_VALUES} values")));
        }
    }
    Ok(())
}
