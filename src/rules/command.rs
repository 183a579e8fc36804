//! Rules that run Redis commands: mod_redis's `RedisAlias`, and transactions, scripts and subscriptions.

use http::StatusCode;

use super::pattern::Pattern;
use super::template::{self, Word};
use crate::config::{self, Node, Report, Span};
use crate::render::{Format, Statuses};
use crate::resp::{self, Command, Effect, Script};

pub struct CommandRule {
    pub action: Action,
    /// For a request with no suffix.
    pub format: Format,
    pub statuses: Statuses,
    pub can_write: bool,
}

pub enum Action {
    One(Vec<Word>),
    Subscribe(Vec<Word>),
    Transaction(Vec<Vec<Word>>),
    Script { script: Script, keys: Vec<Word>, args: Vec<Word> },
}

impl CommandRule {
    pub fn compile(rule: &Node, pattern: &Pattern, report: &mut Report) -> Option<Self> {
        let action = if rule["script"].is_present() {
            script(rule, pattern, report)?
        } else if rule["commands"].is_present() {
            transaction(&rule["commands"], pattern, report)?
        } else {
            let words = template::words(&rule["command"], pattern, report)?;
            match known_start(&words).is_subscribe() {
                true if words.len() > 1 => Action::Subscribe(words),
                _ => Action::One(checked(words, &rule["command"], report)?),
            }
        };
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
            Self::One(words) | Self::Subscribe(words) => words.iter().collect(),
            Self::Transaction(commands) => commands.iter().flatten().collect(),
            Self::Script { keys, args, .. } => keys.iter().chain(args).collect(),
        }
    }

    fn can_write(&self) -> bool {
        match self {
            Self::One(words) => !known_start(words).is_repeatable(),
            Self::Subscribe(_) => false,
            Self::Transaction(commands) => commands.iter().any(|words| !known_start(words).is_repeatable()),
            Self::Script { script, .. } => script.can_write(),
        }
    }
}

/// The command as far as no request can change it.
fn known_start(words: &[Word]) -> Command {
    Command::new(words.iter().map_while(Word::literal).collect())
}

fn transaction(list: &Node, pattern: &Pattern, report: &mut Report) -> Option<Action> {
    if list.items().is_empty() && !list.is_rejected() {
        report.error(list.span, "this transaction has no commands").help(r#"write commands = ["INCR a", "INCR b"]"#);
    }
    let command = |node| checked(template::words(node, pattern, report)?, node, report);
    let commands: Vec<_> = list.items().iter().map(command).collect();
    commands.into_iter().collect::<Option<_>>().map(Action::Transaction)
}

fn script(rule: &Node, pattern: &Pattern, report: &mut Report) -> Option<Action> {
    let mut words = |key: &str| {
        if rule[key].is_present() { template::words(&rule[key], pattern, report) } else { Some(Vec::new()) }
    };
    let (keys, args, file) = (words("keys"), words("args"), &rule["script"]);
    let source = config::read_text(&report.beside(file.span, file.text()?)).unwrap_or_else(|cause| {
        report.lacking(file.span, cause).help("name a Lua file; its path starts from the config's folder");
        String::new()
    });
    Some(Action::Script { script: Script::new(source), keys: keys?, args: args? })
}

pub fn warn_if_unknown(name: &str, span: Span, report: &mut Report) {
    if !resp::is_known(name) {
        report
            .warning(span, format!("`{name}` is not a Redis command that keygate knows"))
            .help("check its spelling; a command from a newer Redis works all the same");
    }
}

fn checked(words: Vec<Word>, node: &Node, report: &mut Report) -> Option<Vec<Word>> {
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
            "MULTI" | "EXEC" | "WATCH" => r#"for a transaction write commands = ["…", "…"], or use a script"#,
            "SUBSCRIBE" | "PSUBSCRIBE" => r#"a subscription stands alone, with a channel: command = "SUBSCRIBE news""#,
            _ => "remove this rule",
        };
        report.error(node.span, format!("{name} would disturb a Redis connection that all callers share")).help(help);
        return None;
    } else {
        warn_if_unknown(&name, node.span, report);
    }
    Some(words)
}
