//! Fills templates with a request's data. Each part of the request is parsed only if a template asks for it.

use std::cell::OnceCell;

use bytes::Bytes;
use serde_json::value::RawValue;

use super::fields::Fields;
use super::json;
use super::route::Route;
use crate::failure::{Code, Failure};
use crate::raw_json;
use crate::resp::Command;
use crate::rules::{Count, Piece, Requirement, Source, Variable, Word};

pub struct Input<'a> {
    route: &'a Route<'a>,
    body: &'a Bytes,
    /// Stands in for `$1`.
    pub first_group: Option<Bytes>,
    query: OnceCell<Fields>,
    form: OnceCell<Result<Fields, Failure>>,
    json: OnceCell<Result<&'a RawValue, Failure>>,
}

impl<'a> Input<'a> {
    /// Fails if the request does not meet the rule's `require`.
    pub fn new(route: &'a Route<'a>, body: &'a Bytes) -> Result<Self, Failure> {
        let input = Self {
            route,
            body,
            first_group: None,
            query: OnceCell::new(),
            form: OnceCell::new(),
            json: OnceCell::new(),
        };
        route.rule.requirements.iter().try_for_each(|requirement| input.check(requirement))?;
        Ok(input)
    }

    fn check(&self, Requirement { variable, pattern, is_used }: &Requirement) -> Result<(), Failure> {
        let values = if variable.count == Count::One {
            self.one(variable)?.map(|value| vec![value])
        } else {
            self.many(variable)?
        };
        match values {
            None if !is_used => Err(missing(variable)),
            Some(values) if !values.iter().all(|value| pattern.regex.is_match(value)) => {
                Err(Code::InvalidField.with(format!("{variable} must match {}", pattern.source())))
            }
            _ => Ok(()),
        }
    }

    pub fn command(&self, words: &[Word]) -> Result<Command, Failure> {
        self.words(words).map(Command::new)
    }

    pub fn words(&self, words: &[Word]) -> Result<Vec<Bytes>, Failure> {
        let mut filled = Vec::with_capacity(words.len());
        for word in words {
            match word.list() {
                Some(variable) => filled.extend(self.many(variable)?.ok_or_else(|| missing(variable))?),
                None => filled.push(self.join(&word.0)?),
            }
        }
        Ok(filled)
    }

    pub fn join(&self, pieces: &[Piece]) -> Result<Bytes, Failure> {
        let piece = |piece: &Piece| match piece {
            Piece::Text(text) => Ok(text.clone()),
            Piece::Variable(it) => self.one(it)?.or_else(|| it.default.clone()).ok_or_else(|| missing(it)),
        };
        if let [only] = pieces {
            return piece(only);
        }
        let mut joined = Vec::with_capacity(64);
        for each in pieces {
            joined.extend_from_slice(&piece(each)?);
        }
        Ok(joined.into())
    }

    fn one(&self, variable: &Variable) -> Result<Option<Bytes>, Failure> {
        Ok(match variable.source {
            Source::Group(1) if self.first_group.is_some() => self.first_group.clone(),
            Source::Group(number) => Some(Bytes::copy_from_slice(self.route.group(number))),
            Source::Data => Some(self.body.clone()),
            Source::Query => self.query().last(&variable.field).cloned(),
            Source::Form => self.form()?.last(&variable.field).cloned(),
            Source::Json => {
                json::field(self.json()?, &variable.field).map(|value| text(value, variable)).transpose()?
            }
            Source::Header => self.header(&variable.field),
            Source::ClientIp => Some(self.route.identity.ip.to_string().into()),
            Source::ClientName => self.route.client().map(|client| client.name.clone().into()),
            Source::Revision => None,
        })
    }

    fn many(&self, variable: &Variable) -> Result<Option<Vec<Bytes>>, Failure> {
        let fields = match variable.source {
            Source::Json => {
                return json::field(self.json()?, &variable.field).map(|it| parts(it, variable)).transpose();
            }
            Source::Form => self.form()?.0.iter(),
            _ => self.query().0.iter(),
        };
        if variable.count == Count::Pairs {
            return Ok(Some(fields.flat_map(|(name, value)| [name.clone(), value.clone()]).collect()));
        }
        // Many libraries send a list's name with its brackets.
        let wanted = fields.filter(|(name, _)| name.strip_suffix(b"[]").unwrap_or(name) == variable.field.as_bytes());
        Ok(Some(wanted.map(|(_, value)| value.clone()).collect::<Vec<_>>()).filter(|values| !values.is_empty()))
    }

    fn header(&self, name: &str) -> Option<Bytes> {
        let head = self.route.request.head;
        let mut lines: Vec<_> = head.headers.get_all(name).iter().map(|line| line.as_bytes()).collect();
        // HTTP/2 carries the host in the URL.
        if lines.is_empty() && name.eq_ignore_ascii_case("host") {
            lines.extend(head.uri.authority().map(|host| host.as_str().as_bytes()));
        }
        (!lines.is_empty()).then(|| lines.join(&b", "[..]).into())
    }

    pub fn query(&self) -> &Fields {
        let query = self.route.request.head.uri.query().unwrap_or_default();
        self.query.get_or_init(|| Fields::from_urlencoded(query.as_bytes()))
    }

    fn form(&self) -> Result<&Fields, Failure> {
        let form = self.form.get_or_init(|| Fields::from_form(&self.route.request.head.headers, self.body));
        form.as_ref().map_err(Failure::clone)
    }

    fn json(&self) -> Result<&'a RawValue, Failure> {
        self.json.get_or_init(|| json::parse(self.body)).clone()
    }
}

fn parts(value: &RawValue, variable: &Variable) -> Result<Vec<Bytes>, Failure> {
    let (parts, kind) = match variable.count {
        Count::Pairs => {
            (raw_json::members(value).map(|all| all.into_iter().flat_map(<[_; 2]>::from).collect()), "an object")
        }
        _ => (raw_json::items(value), "an array"),
    };
    let parts = parts.ok_or_else(|| Code::InvalidField.with(format!("{variable} must be {kind}")))?;
    parts.into_iter().map(|part| text(part, variable)).collect()
}

fn text(value: &RawValue, variable: &Variable) -> Result<Bytes, Failure> {
    raw_json::text(value).ok_or_else(|| Code::InvalidField.with(format!("{variable} holds half of a surrogate pair")))
}

fn missing(variable: &Variable) -> Failure {
    Code::MissingField.with(format!("{variable} is missing"))
}
