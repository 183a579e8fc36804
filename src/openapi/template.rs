//! A pattern as a path template: text, with a parameter between each two pieces.

use regex_syntax::ast::{AssertionKind, Ast, GroupKind};

use crate::rules::Pattern;

#[derive(Clone)]
pub struct Template {
    pub texts: Vec<String>,
    pub names: Vec<String>,
    pub patterns: Vec<String>,
}

impl Template {
    /// For a pattern that is anchored at both ends, and has only plain text and groups between.
    pub fn of(pattern: &Pattern) -> Option<Self> {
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

    pub fn path(&self) -> String {
        let parameters = self.names.iter().map(|name| format!("{{{name}}}")).chain([String::new()]);
        self.texts.iter().zip(parameters).map(|(text, parameter)| format!("{text}{parameter}")).collect()
    }
}
