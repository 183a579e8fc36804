//! What one rule takes and gives.

use serde_json::{Map, Value, json};

use super::template::Template;
use crate::render::Format;
use crate::rules::{Action, CommandRule, Count, Kind, Rule, Scheme, Source, Variable};

pub fn operation(rule: &Rule, template: &Template, id: String) -> Value {
    let in_path = template.names.iter().zip(&template.patterns);
    let mut parameters: Vec<_> = in_path
        .map(|(name, pattern)| json!({"name": name, "in": "path", "required": true, "schema": string(Some(pattern))}))
        .collect();
    let mut bodies = Map::new();
    let mut variables = rule.variables();
    variables.extend(rule.requirements.iter().map(|requirement| &requirement.variable));
    for (index, variable) in variables.iter().enumerate() {
        if variables[..index].iter().any(|earlier| earlier.is_same_field(variable)) {
            continue;
        }
        let mut body = |kind: &str, path: Vec<&str>| {
            let whole = &mut bodies.entry(kind).or_insert(json!({"schema": {}}))["schema"];
            nest(whole, &path, schema(variable, rule), variable.default.is_none());
        };
        let field = Some(&*variable.field).filter(|field| !field.is_empty());
        match variable.source {
            Source::Query | Source::Header => parameters.push(json!({
                "name": field.unwrap_or("fields"),
                "in": if variable.source == Source::Query { "query" } else { "header" },
                "required": variable.default.is_none() && variable.count != Count::Pairs,
                "schema": schema(variable, rule),
            })),
            Source::Data => body("application/octet-stream", Vec::new()),
            Source::Json => body("application/json", field.iter().flat_map(|field| field.split('.')).collect()),
            Source::Form => ["application/x-www-form-urlencoded", "multipart/form-data"]
                .into_iter()
                .for_each(|it| body(it, Vec::from_iter(field))),
            _ => {}
        }
    }
    let mut operation =
        json!({"operationId": id, "summary": rule.name, "parameters": parameters, "responses": responses(rule)});
    if let Some(description) = &rule.description {
        operation["description"] = description.as_str().into();
    }
    if !bodies.is_empty() {
        operation["requestBody"] = json!({"required": true, "content": bodies});
    }
    let offered = |scheme| rule.allow.iter().flatten().any(|client| client.schemes().any(|own| own == scheme));
    let schemes =
        [(Scheme::Basic, "basic"), (Scheme::Bearer, "bearer")].into_iter().filter(|(scheme, _)| offered(*scheme));
    operation["security"] = schemes.map(|(_, name)| json!({name: []})).collect();
    operation
}

/// Puts a field's schema at its path within a body's.
fn nest(whole: &mut Value, path: &[&str], field: Value, is_required: bool) {
    let Some((first, rest)) = path.split_first() else {
        if let (Some(whole), Value::Object(field)) = (whole.as_object_mut(), field) {
            whole.extend(field);
        }
        return;
    };
    whole["type"] = "object".into();
    let mut required = whole["required"].as_array().cloned().unwrap_or_default();
    required.extend(Some(json!(first)).filter(|name| is_required && !required.contains(name)));
    whole["required"] = required.into();
    if whole["properties"][first].is_null() {
        whole["properties"][first] = json!({});
    }
    nest(&mut whole["properties"][first], rest, field, is_required);
}

fn schema(variable: &Variable, rule: &Rule) -> Value {
    let requirement = rule.requirements.iter().find(|it| it.variable.is_same_field(variable));
    let value =
        if variable.source == Source::Json { json!({}) } else { string(requirement.map(|it| it.pattern.source())) };
    match variable.count {
        Count::One => value,
        Count::Each => json!({"type": "array", "items": value}),
        Count::Pairs => json!({"type": "object", "additionalProperties": value}),
    }
}

/// Flags, named groups and the classes that JavaScript spells otherwise would make a pattern mean something else.
fn string(pattern: Option<&str>) -> Value {
    let is_portable = |it: &&str| {
        !["(?", "[:", r"\p", r"\P", r"\z", r"\A", r"\x{"].iter().any(|odd| it.replace("(?:", "").contains(odd))
    };
    pattern
        .filter(is_portable)
        .map_or(json!({"type": "string"}), |pattern| json!({"type": "string", "pattern": pattern}))
}

fn responses(rule: &Rule) -> Value {
    let mut responses =
        json!({"default": {"description": "An error. The gateway's own have a code in the Keygate-Error header."}});
    let Kind::Command(CommandRule { action, format, statuses, .. }) = &rule.kind else {
        responses["200"] = json!({"description": "The stored content.", "content": {"*/*": {}}});
        responses["404"] = json!({"description": "Nothing is stored here."});
        return responses;
    };
    let content_type = match (action, format) {
        (Action::Subscribe(_), _) => "text/event-stream",
        (_, Format::Xml) => "text/xml",
        (_, Format::Bytes) => {
            rule.headers.get("content-type").and_then(|it| it.to_str().ok()).unwrap_or("application/octet-stream")
        }
        _ => "application/json",
    };
    let nil = statuses.nil.or((*format == Format::Bytes).then_some(http::StatusCode::NOT_FOUND));
    let ok = statuses.ok.or(Some(http::StatusCode::OK));
    for (status, meaning) in
        [(statuses.error, "A Redis error."), (nil, "Nil."), (statuses.empty, "An empty array."), (ok, "The reply.")]
    {
        if let Some(status) = status {
            responses[status.as_str()] = json!({"description": meaning, "content": {content_type: {}}});
        }
    }
    responses
}
