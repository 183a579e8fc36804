//! What stands between the brackets of a variable: where its value comes from.

use std::fmt;

use bytes::Bytes;

use super::pattern::Pattern;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Variable {
    pub source: Source,
    /// The name of the field, for the sources that have fields.
    pub field: String,
    pub count: Count,
    pub default: Option<Bytes>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Group(usize),
    Data,
    Form,
    Query,
    Json,
    Header,
    ClientIp,
    ClientName,
    Revision,
}

/// How many arguments a variable makes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Count {
    One,
    /// `tag[]`: one for each value.
    Each,
    /// `*`: a name and a value for each field.
    Pairs,
}

/// A message and its remedy.
pub type Mistake = (String, String);

const ALL: &str = "the variables are $1, ${name}, %{DATA}, ${FORM:field}, ${QSA:field}, ${JSON:a.b}, ${HEADER:Name}, \
    ${CLIENT:ip} and ${CLIENT:name}; $$ is a dollar sign";

impl Variable {
    pub fn of(source: Source) -> Self {
        Self { source, field: String::new(), count: Count::One, default: None }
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
            ("JSON", _) => Source::Json,
            ("HEADER", name) if name.parse::<http::HeaderName>().is_ok() && name != "*" => Source::Header,
            ("CLIENT", "ip") => Source::ClientIp,
            ("CLIENT", "name") => Source::ClientName,
            _ => return Err(unknown(inner)),
        };
        let (field, count) = match field {
            "" => return Err(("this variable names no field".into(), format!("write ${{{kind}:field}}"))),
            "*" => ("", Count::Pairs),
            _ if source == Source::Json && field.ends_with(".*") => (&field[..field.len() - 2], Count::Pairs),
            _ => field.strip_suffix("[]").map_or((field, Count::One), |field| (field, Count::Each)),
        };
        if count != Count::One && default.is_some() {
            return Err(("only a single value can have a default".into(), "remove the :- and what follows it".into()));
        }
        Ok(Self { source, field: field.to_owned(), count, default })
    }

    pub fn reads_body(&self) -> bool {
        matches!(self.source, Source::Data | Source::Form | Source::Json)
    }

    pub fn is_same_field(&self, other: &Self) -> bool {
        self.source == other.source
            && (self.field == other.field
                || (self.source == Source::Header && self.field.eq_ignore_ascii_case(&other.field)))
    }
}

/// In words for the caller: "the form field `name`".
impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let field = &self.field;
        match self.source {
            Source::Group(number) => write!(f, "group {number} of the path"),
            Source::Data => write!(f, "the body"),
            Source::Form | Source::Json if field.is_empty() => write!(f, "the body"),
            Source::Query if field.is_empty() => write!(f, "the query"),
            Source::Form => write!(f, "the form field `{field}`"),
            Source::Query => write!(f, "the query argument `{field}`"),
            Source::Json => write!(f, "the JSON field `{field}`"),
            Source::Header => write!(f, "the header `{field}`"),
            Source::ClientIp => write!(f, "the caller's address"),
            Source::ClientName => write!(f, "the client's name"),
            Source::Revision => write!(f, "the revision"),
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
        None if name == "REVISION" => Ok(Source::Revision),
        None if name == "DATA" => Err((unknown(name).0, "the request body is %{DATA}".into())),
        None => Err((unknown(name).0, format!("the pattern has no group (?<{name}>…); {ALL}"))),
    }
}
