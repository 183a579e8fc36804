//! Rules that run Redis commands: mod_redis's `RedisAlias`.

use http::StatusCode;

use super::pattern::Pattern;
use super::template::{self, Word};
use crate::config::{Node, Report};
use crate::render::{Format, Statuses};
use crate::resp::{Command, Effect};

#[derive(Debug)]
pub struct CommandRule {
    pub action: Action,
    /// For a request with no suffix.
    pub format: Format,
    pub statuses: Statuses,
    pub can_write: bool,
}

#[derive(Debug)]
pub enum Action {
    One(Vec<Word>),
}

impl CommandRule {
    pub fn compile(rule: &Node, pattern: &Pattern, report: &mut Report) -> Option<Self> {
        let action = Action::One(command(&rule["command"], pattern, report)?);
        let status = |kind: &str| StatusCode::from_u16(rule["status"][kind].integer()?).ok();
        Some(Self {
            can_write: action.can_write(),
            action,
            format: rule["format"].text().and_then(Format::named).unwrap_or_default(),
            statuses: Statuses { ok: status("ok"), nil: status("nil"), empty: status("empty"), error: status("error") },
        })
    }
}

impl Action {
    pub fn words(&self) -> Vec<&Word> {
        match self {
            Self::One(words) => words.iter().collect(),
        }
    }

    fn can_write(&self) -> bool {
        match self {
            Self::One(words) => !known_start(words).is_repeatable(),
        }
    }
}

/// The command as far as no request can change it.
fn known_start(words: &[Word]) -> Command {
    Command::new(words.iter().map_while(Word::literal).collect())
}

fn command(node: &Node, pattern: &Pattern, report: &mut Report) -> Option<Vec<Word>> {
    let words = template::words(node, pattern, report)?;
    let known = known_start(&words);
    let name = String::from_utf8_lossy(known.name());
    if words.is_empty() || (name.is_empty() && !known.words().is_empty()) {
        report.error(node.span, "this command is empty").help(r#"write one such as "GET $1""#);
        return None;
    } else if known.words().is_empty() || (known.is("CLIENT") && known.args().is_empty() && words.len() > 1) {
        report
            .warning(node.span, "the request chooses this command, so callers can run almost anything")
            .help("name the command, or let the pattern admit only those you mean: ^(GET|TTL)/(.+)$");
    } else if name.contains(' ') {
        report.error(node.span, format!("`{name}` is not a command's name")).help("give each word by itself");
        return None;
    } else if known.effect() == Effect::Connection {
        let help = match name.to_ascii_uppercase().as_str() {
            "SELECT" => "set the rule's `db`",
            "AUTH" | "HELLO" => "put the credentials in the Redis URL",
            _ => "remove this rule",
        };
        report.error(node.span, format!("{name} would disturb a Redis connection that all callers share")).help(help);
        return None;
    }
    Some(words)
}
