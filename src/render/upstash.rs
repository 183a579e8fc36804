//! Upstash's REST format: `{"result":…}` and `{"error":"…"}`.

use bytes::Bytes;
use http::{HeaderValue, StatusCode};

use super::{JSON, RedisError, Response, binary, buffer_for, json, response};
use crate::failure::{Code, Failure};
use crate::resp::{Event, Reply};

#[derive(Debug, Clone, Default)]
pub struct Upstash {
    pub is_base64: bool,
    pub is_resp: bool,
    /// For each script that this request loads changed: Redis's hash of it, and the one that the client expects.
    pub renamed: Vec<(Bytes, Bytes)>,
}

impl Upstash {
    /// One reply, or with `is_several` an array of them, each with a result or an error of its own.
    pub fn reply(&self, reply: &Reply, is_several: bool) -> Response {
        let mut out = buffer_for(reply);
        match reply {
            Reply::Error(error) => return Self::error(StatusCode::BAD_REQUEST, error),
            _ if self.is_resp => {
                let replies = if is_several { reply.items() } else { std::slice::from_ref(reply) };
                replies.iter().for_each(|reply| binary::resp(&mut out, reply));
                return response(StatusCode::OK, HeaderValue::from_static("application/octet-stream"), out);
            }
            Reply::Array(replies) if is_several => {
                json::array(&mut out, replies, |out, reply| self.outcome(out, reply))
            }
            _ => self.outcome(&mut out, reply),
        }
        response(StatusCode::OK, JSON, out)
    }

    /// If Redis was not there for any of it, that is the answer to the whole.
    pub fn pipeline(&self, outcomes: Vec<Result<Reply, Failure>>) -> Result<Response, Failure> {
        let trouble = outcomes.iter().filter_map(|it| it.as_ref().err()).find(|it| it.code != Code::CommandRefused);
        if let Some(trouble) = trouble.filter(|_| outcomes.iter().all(Result::is_err)) {
            return Err(trouble.clone());
        }
        let replies = outcomes.into_iter().map(|it| it.unwrap_or_else(|failure| Reply::Error(failure.message)));
        let replies = Reply::Array(replies.collect());
        Ok(RedisError::mark(self.reply(&replies, true), replies.items().iter().any(Reply::is_error)))
    }

    pub fn error(status: StatusCode, message: &str) -> Response {
        let mut out = Vec::new();
        Self::default().outcome(&mut out, &Reply::Error(message.to_owned()));
        response(status, JSON, out)
    }

    fn outcome(&self, out: &mut Vec<u8>, reply: &Reply) {
        out.extend(if reply.is_error() { &b"{\"error\":"[..] } else { b"{\"result\":" });
        match (reply, self.renamed.iter().find(|(own, _)| reply.bytes() == Some(own))) {
            (_, Some((_, expected))) => self.string(out, expected),
            (Reply::Error(error), _) => json::string(out, error),
            (Reply::Status(status), _) if status == "OK" => json::string(out, status),
            _ => self.value(out, reply),
        }
        out.push(b'}');
    }

    fn value(&self, out: &mut Vec<u8>, reply: &Reply) {
        match reply {
            Reply::Nil => out.extend(b"null"),
            Reply::Integer(number) => json::integer(out, *number),
            Reply::Status(text) => self.string(out, text.as_bytes()),
            Reply::String(bytes) => self.string(out, bytes),
            Reply::Error(_) => self.outcome(out, reply),
            Reply::Array(items) => json::array(out, items, |out, item| self.value(out, item)),
        }
    }

    fn string(&self, out: &mut Vec<u8>, bytes: &[u8]) {
        if self.is_base64 {
            json::quoted_base64(out, bytes)
        } else {
            json::string(out, &String::from_utf8_lossy(bytes))
        }
    }
}

/// The npm client takes every `data:` line for an event, so a line break is written as the two characters `\n`.
pub fn event(event: &Event) -> Bytes {
    let part = |part: &Reply| match part {
        Reply::String(bytes) => String::from_utf8_lossy(bytes).replace('\r', r"\r").replace('\n', r"\n"),
        other => other.integer().unwrap_or_default().to_string(),
    };
    event.reply().items().iter().map(part).collect::<Vec<_>>().join(",").into()
}
