//! mod_redis's XML and JSON, in which every value is tagged with its type. The spacing is mod_redis's too.

use super::json;
use crate::resp::Reply;

pub fn xml_document(out: &mut Vec<u8>, reply: &Reply) {
    out.extend(b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<response>\r\n");
    xml(out, reply);
    out.extend(b"</response>\r\n");
}

fn xml(out: &mut Vec<u8>, reply: &Reply) {
    let text = |out: &mut Vec<u8>, text: &str| out.extend(quick_xml::escape::partial_escape(text).as_bytes());
    // A status or an error must keep its tag, so what XML cannot carry in one is replaced.
    let message = |out: &mut Vec<u8>, message: &str| text(out, &message.replace(is_forbidden_in_xml, "\u{FFFD}"));
    match reply {
        Reply::Nil => element(out, "nil", |_| {}),
        Reply::Integer(number) => element(out, "integer", |out| json::integer(out, *number)),
        Reply::Status(status) => element(out, "status", |out| message(out, status)),
        Reply::Error(error) => element(out, "error", |out| message(out, error)),
        Reply::String(bytes) => match simdutf8::basic::from_utf8(bytes) {
            Ok(value) if !value.contains(is_forbidden_in_xml) => element(out, "string", |out| text(out, value)),
            _ => element(out, "base64", |out| json::base64(out, bytes)),
        },
        Reply::Array(items) => element(out, "array", |out| items.iter().for_each(|item| xml(out, item))),
    }
}

fn element(out: &mut Vec<u8>, tag: &str, content: impl FnOnce(&mut Vec<u8>)) {
    ["<", tag, ">"].iter().for_each(|part| out.extend(part.as_bytes()));
    content(out);
    ["</", tag, ">"].iter().for_each(|part| out.extend(part.as_bytes()));
}

fn is_forbidden_in_xml(c: char) -> bool {
    matches!(c, '\0'..='\x08' | '\x0B' | '\x0C' | '\x0E'..='\x1F' | '\u{FFFE}' | '\u{FFFF}')
}

pub fn json(out: &mut Vec<u8>, reply: &Reply) {
    match reply {
        Reply::Nil => object(out, "nil", |out| json::string(out, "nil")),
        Reply::Integer(number) => object(out, "integer", |out| json::string(out, itoa::Buffer::new().format(*number))),
        Reply::Status(status) => object(out, "status", |out| json::string(out, status)),
        Reply::Error(error) => object(out, "error", |out| json::string(out, error)),
        Reply::String(bytes) => match simdutf8::basic::from_utf8(bytes) {
            Ok(value) => object(out, "string", |out| json::string(out, value)),
            Err(_) => object(out, "base64", |out| json::quoted_base64(out, bytes)),
        },
        Reply::Array(items) => object(out, "array", |out| {
            out.extend(b"[ ");
            json::joined(out, items, self::json);
            out.extend(b" ]");
        }),
    }
}

fn object(out: &mut Vec<u8>, tag: &str, value: impl FnOnce(&mut Vec<u8>)) {
    out.extend(b"{ \"");
    out.extend(tag.as_bytes());
    out.extend(b"\" : ");
    value(out);
    out.extend(b" }");
}
