//! The formats that are not text: RESP, MessagePack and BSON.

use bson::spec::BinarySubtype;
use bson::{Binary, Bson};
use rmp::encode::{self as pack, ByteBuf};

use super::json;
use super::shape::Shape;
use crate::resp::Reply;

pub fn resp(out: &mut Vec<u8>, reply: &Reply) {
    let counted = |out: &mut Vec<u8>, kind: u8, number: i64| {
        out.push(kind);
        json::integer(out, number);
        out.extend(b"\r\n");
    };
    let line = |out: &mut Vec<u8>, kind: char, text: &str| {
        out.extend(format!("{kind}{}\r\n", text.replace(['\r', '\n'], " ")).bytes());
    };
    match reply {
        Reply::Nil => counted(out, b'$', -1),
        Reply::Integer(number) => counted(out, b':', *number),
        Reply::Status(status) => line(out, '+', status),
        Reply::Error(error) => line(out, '-', error),
        Reply::String(bytes) => {
            counted(out, b'$', bytes.len() as i64);
            out.extend_from_slice(bytes);
            out.extend(b"\r\n");
        }
        Reply::Array(items) => {
            counted(out, b'*', items.len() as i64);
            items.iter().for_each(|item| resp(out, item));
        }
    }
}

pub fn message_pack(shape: &Shape) -> Vec<u8> {
    // Writing to memory cannot fail, so the results are dropped.
    fn write(out: &mut ByteBuf, shape: &Shape) {
        match shape {
            Shape::Null => _ = pack::write_nil(out),
            Shape::Flag(flag) => _ = pack::write_bool(out, *flag),
            Shape::Integer(number) => _ = pack::write_sint(out, *number),
            Shape::Text(text) => _ = pack::write_str(out, text),
            Shape::Binary(bytes) => _ = pack::write_bin(out, bytes),
            Shape::List(items) => {
                _ = pack::write_array_len(out, items.len() as u32);
                items.iter().for_each(|item| write(out, item));
            }
            Shape::Object(members) => {
                _ = pack::write_map_len(out, members.len() as u32);
                for (name, value) in members {
                    _ = pack::write_str(out, name);
                    write(out, value);
                }
            }
        }
    }
    let mut out = ByteBuf::new();
    write(&mut out, shape);
    out.into_vec()
}

/// `shape` is an object, as BSON has nothing else at its top.
pub fn bson(shape: &Shape) -> Vec<u8> {
    fn value(shape: &Shape) -> Bson {
        match shape {
            Shape::Null => Bson::Null,
            Shape::Flag(flag) => Bson::Boolean(*flag),
            Shape::Integer(number) => Bson::Int64(*number),
            Shape::Text(text) => Bson::from(*text),
            Shape::Binary(bytes) => Bson::Binary(Binary { subtype: BinarySubtype::Generic, bytes: bytes.to_vec() }),
            Shape::List(items) => items.iter().map(value).collect(),
            // A name in BSON ends at a NUL.
            Shape::Object(members) if members.iter().any(|(name, _)| name.contains('\0')) => {
                members.iter().flat_map(|(name, item)| [Bson::from(*name), value(item)]).collect()
            }
            Shape::Object(members) => {
                Bson::Document(members.iter().map(|(name, item)| ((*name).to_owned(), value(item))).collect())
            }
        }
    }
    value(shape).as_document().and_then(|document| document.to_vec().ok()).unwrap_or_default()
}
