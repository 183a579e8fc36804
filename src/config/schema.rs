//! The keys of `rules.toml` as a JSON Schema, for editors.

use serde_json::{Map, Value, json};

use super::keys;
use super::shape::{Key, Shape};

pub fn schema() -> Value {
    let mut schema = json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": "keygate rules.toml"});
    if let (Some(schema), Value::Object(root)) = (schema.as_object_mut(), of(&keys::ROOT)) {
        schema.extend(root);
    }
    schema
}

fn of(shape: &Shape) -> Value {
    match shape {
        Shape::Flag => json!({"type": "boolean"}),
        Shape::Integer(least, most) => json!({"type": "integer", "minimum": least, "maximum": most}),
        Shape::Text => json!({"type": "string"}),
        Shape::Choice(choices) => json!({"type": "string", "enum": choices}),
        Shape::Duration => json!({"type": "string", "pattern": "^ *[0-9].*[A-Za-z] *$"}),
        Shape::Size => json!({"type": ["integer", "string"], "minimum": 0, "pattern": "^[0-9]"}),
        Shape::List(item) => json!({"type": "array", "items": of(item)}),
        Shape::Either(shapes) => json!({"anyOf": shapes.iter().map(of).collect::<Value>()}),
        Shape::Map(item) => json!({"type": "object", "additionalProperties": of(item)}),
        Shape::Table(keys) => {
            let property = |Key(name, shape, meaning): &Key| {
                let mut schema = of(shape);
                schema["description"] = (*meaning).into();
                ((*name).to_owned(), schema)
            };
            json!({"type": "object", "additionalProperties": false, "properties": keys.iter().map(property).collect::<Map<_, _>>()})
        }
    }
}
