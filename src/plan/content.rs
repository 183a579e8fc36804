//! Which keys an as-is rule reads for one request.

use bytes::Bytes;

use super::input::Input;
use super::route::Route;
use crate::failure::Failure;
use crate::rules::{AsIsRule, Word};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Lookup {
    pub content: Place,
    pub default_headers: Option<Bytes>,
    pub not_found: Option<Place>,
}

/// Where one page is stored.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Place {
    pub body: Bytes,
    pub headers: Bytes,
    /// The file name whose extension gives the content type when none is stored.
    pub name: Bytes,
}

impl Lookup {
    pub(super) fn new(rule: &AsIsRule, route: &Route, input: &Input) -> Result<Self, Failure> {
        let key = |word: &Word| input.join(&word.0);
        let not_found = rule.not_found.as_ref().map(key).transpose()?;
        Ok(Self {
            content: Place {
                body: key(&rule.content)?,
                headers: key(&rule.headers)?,
                name: Bytes::copy_from_slice(&route.path.decoded),
            },
            default_headers: rule.default_headers.as_ref().map(key).transpose()?,
            not_found: not_found.map(|body| Place {
                headers: [&body[..], b".headers"].concat().into(),
                name: body.clone(),
                body,
            }),
        })
    }
}
