//! Describes the rules as an OpenAPI 3.1 document.

use regex_syntax::ast::{AssertionKind, Ast, GroupKind};
use serde_json::{Map, Value, json};

use crate::render::Format;
use crate::rules::{Action, CommandRule, Count, Kind, Pattern, Rule, Rules, Scheme, Source, Variable};

/// The document, and a line on each rule that it has to leave out.
pub fn document(rules: &Rules) -> (Value, Vec<String>) {
    let (mut paths, mut left_out) = (Map::new(), Vec::new());
    let mut templates: Vec<Template> = Vec::new();
    for (position, rule) in rules.list.iter().enumerate() {
        let Some(mut template) = Template::of(&rule.pattern).filter(|_| rule.acl.is_none()) else {
            left_out.push(format!("rule {} ({}): its pattern is no path template", rule.name, rule.pattern.source()));
            continue;
        };
        // OpenAPI allows no two paths that differ only in the names of their parameters.
        match templates.iter().find(|earlier| earlier.texts == template.texts) {
            Some(earlier) => template.names = earlier.names.clone(),
            None => templates.push(template.clone()),
        }
        let item = paths.entry(format!("{}/{}", rules.mount, template.path())).or_insert(json!({}));
        for method in rule.methods.iter().map(|method| method.as_str().to_lowercase()) {
            if item.get(&method).is_some() {
                left_out.push(format!(
                    "rule {} ({}): an earlier rule has its path template",
                    rule.name,
                    rule.pattern.source()
                ));
            } else {
                item[&method] = operation(rule, &template, format!("{method}_rule_{}", position + 1));
            }
        }
    }
    let schemes = json!({"basic": {"type": "http", "scheme": "basic"}, "bearer": {"type": "http", "scheme": "bearer"}});
    let document = json!({
        "openapi": "3.1.0",
        "info": {"title": "keygate", "version": "1"},
        "paths": paths,
        "components": {"securitySchemes": schemes},
        "x-keygate-left-out": left_out,
    });
    (document, left_out)
}

/// A path as text with a parameter between each two pieces.
#[derive(Clone)]
struct Template {
    texts: Vec<String>,
    names: Vec<String>,
    patterns: Vec<String>,
}

impl Template {
    /// For a pattern that is anchored at both ends, and has only plain text and groups between.
    fn of(pattern: &Pattern) -> Option<Self> {
        let source = pattern.source();
        let Ast::Concat(whole) = &regex_syntax::ast::parse::Parser::new().parse(source).ok()? else { return None };
        let [Ast::Assertion(start), parts @ .., Ast::Assertion(end)] = &whole.asts[..] else { return None };
        let is_anchored = matches!(start.kind, AssertionKind::StartLine | AssertionKind::StartText)
            && matches!(end.kind, AssertionKind::EndLine | AssertionKind::EndText);
        let mut template = Self { texts: vec![String::new()], names: Vec::new(), patterns: Vec::new() };
        for part in parts {
            match part {
                Ast::Literal(literal) if "{}?#% ".contains(literal.c) => {
                    template.texts.last_mut()?.push_str(&format!("%{:02X}", literal.c as u32));
                }
                Ast::Literal(literal) => template.texts.last_mut()?.push(literal.c),
                Ast::Group(group) => {
                    template.names.push(match &group.kind {
                        GroupKind::CaptureName { name, .. } => name.name.clone(),
                        GroupKind::CaptureIndex(number) => format!("group{number}"),
                        GroupKind::NonCapturing(_) => return None,
                    });
                    template
                        .patterns
                        .push(format!("^(?:{})$", &source[group.ast.span().start.offset..group.ast.span().end.offset]));
                    template.texts.push(String::new());
                }
                _ => return None,
            }
        }
        is_anchored.then_some(template)
    }

    fn path(&self) -> String {
        let parameters = self.names.iter().map(|name| format!("{{{name}}}")).chain([String::new()]);
        self.texts.iter().zip(parameters).map(|(text, parameter)| format!("{text}{parameter}")).collect()
    }
}

fn operation(rule: &Rule, template: &Template, id: String) -> Value {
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
        return whole
            .as_object_mut()
            .into_iter()
            .zip(field.as_object())
            .for_each(|(whole, field)| whole.extend(field.clone()));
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
