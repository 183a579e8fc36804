//! Describes the rules as an OpenAPI 3.1 document.

mod operation;
mod template;

use serde_json::{Map, Value, json};

use self::operation::operation;
use self::template::Template;
use crate::rules::Rules;

/// The document, and a line on each rule that it has to leave out.
pub fn document(rules: &Rules) -> (Value, Vec<String>) {
    let (mut paths, mut left_out) = (Map::new(), Vec::new());
    let mut templates: Vec<Template> = Vec::new();
    for (position, rule) in rules.list.iter().enumerate() {
        let Some(mut template) = Template::of(&rule.pattern).filter(|_| !rule.has_prefix()) else {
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
