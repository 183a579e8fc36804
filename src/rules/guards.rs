//! What a rule asks of a request beyond its path: that its variables fit patterns, and that it is not one too many.

use std::time::Duration;

use super::pattern::Pattern;
use super::variable::{Count, Source, Variable};
use crate::config::{Node, Report};

pub struct Requirement {
    pub variable: Variable,
    pub pattern: Pattern,
    /// A template reads the variable, and so decides what its absence means.
    pub is_used: bool,
}

#[derive(Clone, Copy)]
pub struct RateLimit {
    pub requests: u32,
    pub window: Duration,
}

/// `used` are the variables of the rule's templates.
pub fn requirements(table: &Node, used: &[&Variable], path: &Pattern, report: &mut Report) -> Vec<Requirement> {
    let mut requirements = Vec::new();
    for entry in table.entries() {
        let name = entry.key.trim_start_matches(['$', '%']).trim_start_matches('{').trim_end_matches('}');
        let variable = if name == "DATA" { Ok(Variable::of(Source::Data)) } else { Variable::parse(name, path) };
        let variable = variable.map_err(|(message, help)| _ = report.error(entry.key_span, message).help(help));
        let pattern = entry.node.text().and_then(|source| Pattern::compile(source, entry.node.span, report));
        let (Ok(mut variable), Some(pattern)) = (variable, pattern) else { continue };
        let uses: Vec<_> = used.iter().filter(|other| other.is_same_field(&variable)).collect();
        // Every value that can reach Redis is checked, even if the `[]` was left out here.
        if variable.count == Count::One && uses.iter().any(|other| other.count == Count::Each) {
            variable.count = Count::Each;
        }
        requirements.push(Requirement { is_used: !uses.is_empty(), variable, pattern });
    }
    requirements
}

impl RateLimit {
    pub fn compile(node: &Node, report: &mut Report) -> Option<Self> {
        let parsed = Self::parse(node.text()?);
        if parsed.is_none() {
            report.error(node.span, "this is not a rate").help(r#"write requests per time, such as "100/1m" or "5/s""#);
        }
        parsed
    }

    fn parse(text: &str) -> Option<Self> {
        let (requests, window) = text.split_once('/')?;
        let window =
            humantime::parse_duration(window).or_else(|_| humantime::parse_duration(&format!("1{window}"))).ok()?;
        let is_sensible = (1..=366 * 86_400_000).contains(&window.as_millis());
        Some(Self { requests: requests.trim().parse().ok().filter(|requests| *requests > 0 && is_sensible)?, window })
    }
}
