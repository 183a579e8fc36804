//! Fills templates with a request's data. Each part of the request is parsed only if a template asks for it.

use std::cell::OnceCell;

use bytes::Bytes;

use super::fields::Fields;
use super::route::Route;
use crate::failure::{Code, Failure};
use crate::resp::Command;
use crate::rules::{Piece, Source, Variable, Word};

pub struct Input<'a> {
    route: &'a Route<'a>,
    body: Bytes,
    query: OnceCell<Fields>,
    form: OnceCell<Result<Fields, Failure>>,
}

impl<'a> Input<'a> {
    pub fn new(route: &'a Route<'a>, body: Bytes) -> Self {
        Self { route, body, query: OnceCell::new(), form: OnceCell::new() }
    }

    pub fn command(&self, words: &[Word]) -> Result<Command, Failure> {
        self.words(words).map(Command::new)
    }

    pub fn words(&self, words: &[Word]) -> Result<Vec<Bytes>, Failure> {
        words.iter().map(|word| self.join(&word.0)).collect()
    }

    pub fn join(&self, pieces: &[Piece]) -> Result<Bytes, Failure> {
        let piece = |piece: &Piece| match piece {
            Piece::Text(text) => Ok(text.clone()),
            Piece::Variable(variable) => self.value(variable),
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

    fn value(&self, variable: &Variable) -> Result<Bytes, Failure> {
        self.find(variable)?.or_else(|| variable.default.clone()).ok_or_else(|| missing(variable))
    }

    fn find(&self, variable: &Variable) -> Result<Option<Bytes>, Failure> {
        Ok(match variable.source {
            Source::Group(number) => Some(Bytes::copy_from_slice(self.route.group(number))),
            Source::Data => Some(self.body.clone()),
            Source::Query => self.query().last(&variable.field).cloned(),
            Source::Form => self.form()?.last(&variable.field).cloned(),
        })
    }

    pub fn query(&self) -> &Fields {
        let query = self.route.request.head.uri.query().unwrap_or_default();
        self.query.get_or_init(|| Fields::from_urlencoded(query.as_bytes()))
    }

    fn form(&self) -> Result<&Fields, Failure> {
        let form = self.form.get_or_init(|| Fields::from_form(&self.route.request.head.headers, &self.body));
        form.as_ref().map_err(Failure::clone)
    }
}

fn missing(variable: &Variable) -> Failure {
    Code::MissingField.with(format!("{variable} is missing"))
}
