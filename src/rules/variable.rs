//! What stands between the brackets of a variable: where its value comes from.

use bytes::Bytes;

use super::pattern::Pattern;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Variable {
    pub source: Source,
    /// The name of the field, for the sources that have fields.
    pub field: String,
    pub default: Option<Bytes>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Group(usize),
    Data,
    Form,
    Query,
}

/// A message and its remedy.
pub type Mistake = (String, String);

const ALL: &str = "the variables are $1, ${name}, %{DATA}, ${FORM:field} and ${QSA:field}; $$ is a dollar sign";

impl Variable {
    pub fn of(source: Source) -> Self {
        Self { source, field: String::new(), default: None }
    }

    /// Reads what stands inside `${…}`.
    pub fn parse(inner: &str, pattern: &Pattern) -> Result<Self, Mistake> {
        let Some((kind, field)) = inner.split_once(':') else { return group(inner, pattern).map(Self::of) };
        let (field, default) = match field.split_once(":-") {
            Some((field, default)) => (field, Some(Bytes::from(default.to_owned()))),
            None => (field, None),
        };
        let source = match (kind, field) {
            ("FORM", _) => Source::Form,
            ("QSA", _) => Source::Query,
            _ => return Err(unknown(inner)),
        };
        if field.is_empty() {
            return Err(("this variable names no field".into(), format!("write ${{{kind}:field}}")));
        }
        Ok(Self { source, field: field.to_owned(), default })
    }

    pub fn reads_body(&self) -> bool {
        matches!(self.source, Source::Data | Source::Form)
    }
}

/// In words for the caller: "the form field `name`".
impl std::fmt::Display for Variable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let field = &self.field;
        match self.source {
            Source::Group(number) => write!(f, "group {number} of the path"),
            Source::Data => write!(f, "the body"),
            Source::Form => write!(f, "the form field `{field}`"),
            Source::Query => write!(f, "the query argument `{field}`"),
        }
    }
}

pub fn unknown(name: &str) -> Mistake {
    (format!("unknown variable `{name}`"), ALL.into())
}

fn group(name: &str, pattern: &Pattern) -> Result<Source, Mistake> {
    let groups = pattern.groups();
    if let Ok(number) = name.parse::<usize>() {
        let plural = if groups == 1 { "" } else { "s" };
        let message = format!("this rule uses ${number}, but its pattern has {groups} group{plural}");
        let help = "a group is a part of the pattern in ( ); the request body is %{DATA}";
        return if number <= groups { Ok(Source::Group(number)) } else { Err((message, help.into())) };
    }
    match pattern.regex.capture_names().position(|group| group == Some(name)) {
        Some(number) => Ok(Source::Group(number)),
        None if name == "DATA" => Err((unknown(name).0, "the request body is %{DATA}".into())),
        None => Err((unknown(name).0, format!("the pattern has no group (?<{name}>…); {ALL}"))),
    }
}
