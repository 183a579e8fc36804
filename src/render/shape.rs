//! Replies as JSON-like values, for the formats that have objects and no tags.

use super::json;
use crate::resp::Reply;

pub enum Shape<'a> {
    Null,
    Flag(bool),
    Integer(i64),
    Text(&'a str),
    /// Bytes that are not UTF-8.
    Binary(&'a [u8]),
    List(Vec<Shape<'a>>),
    Object(Vec<(&'a str, Shape<'a>)>),
}

impl<'a> Shape<'a> {
    /// The formats differ only in how they show an error.
    pub fn of(reply: &'a Reply, error: fn(&'a str) -> Self) -> Self {
        match reply {
            Reply::Nil => Self::Null,
            Reply::Integer(number) => Self::Integer(*number),
            Reply::Status(status) => Self::Text(status),
            Reply::Error(text) => error(text),
            Reply::String(bytes) => simdutf8::basic::from_utf8(bytes).map_or(Self::Binary(bytes), Self::Text),
            Reply::Array(items) => Self::List(items.iter().map(|item| Self::of(item, error)).collect()),
        }
    }

    /// Makes a list of names and values an object. It stays a list if a name could not be an object's, so nothing is lost.
    pub fn paired(self) -> Self {
        let Self::List(items) = self else { return self };
        let names: Option<Vec<_>> = items.iter().step_by(2).map(Self::name).collect();
        match names {
            Some(names) if items.len() % 2 == 0 => {
                Self::Object(names.into_iter().zip(items.into_iter().skip(1).step_by(2)).collect())
            }
            _ => Self::List(items),
        }
    }

    pub fn name(&self) -> Option<&'a str> {
        if let Self::Text(name) = self { Some(name) } else { None }
    }

    /// Changes each item, if this is a list.
    pub fn each(self, change: impl FnMut(Self) -> Self) -> Self {
        if let Self::List(items) = self { Self::List(items.into_iter().map(change).collect()) } else { self }
    }

    pub fn write_json(&self, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.extend(b"null"),
            Self::Flag(flag) => out.extend(if *flag { &b"true"[..] } else { b"false" }),
            Self::Integer(number) => json::integer(out, *number),
            Self::Text(text) => json::string(out, text),
            Self::Binary(bytes) => {
                out.extend(b"{\"base64\":");
                json::quoted_base64(out, bytes);
                out.push(b'}');
            }
            Self::List(items) => json::array(out, items, |out, item| item.write_json(out)),
            Self::Object(members) => {
                out.push(b'{');
                json::joined(out, members, |out, (name, value)| {
                    json::string(out, name);
                    out.push(b':');
                    value.write_json(out);
                });
                out.push(b'}');
            }
        }
    }
}
