//! Which keys an as-is rule reads for one request.

use bytes::Bytes;
use http::HeaderMap;
use http::header::ACCEPT_ENCODING;
use smallvec::SmallVec;

use super::input::Input;
use super::route::Route;
use crate::failure::{Code, Failure};
use crate::render::Coding;
use crate::resp::{Command, command};
use crate::rules::{AsIsRule, Piece, Source, Word};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Lookup {
    pub revision: Revision,
    pub content: Place,
    pub fallback: Option<Place>,
    pub not_found: Option<Place>,
    pub default_headers: Option<Key>,
    /// The copies that the caller accepts, best first. `None` if the rule has no copies.
    pub codings: Option<SmallVec<[Coding; 2]>>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Revision {
    None,
    /// It is the value of this key.
    At(Bytes),
    Preview(Bytes),
}

/// Where one page is stored.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Place {
    pub body: Key,
    pub headers: Key,
    /// The file name whose extension gives the content type when none is stored.
    pub name: Bytes,
}

/// A key, cut wherever the revision goes in it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Key(SmallVec<[Bytes; 1]>);

impl Key {
    fn new(word: &Word, input: &Input) -> Result<Self, Failure> {
        let is_revision = |piece: &Piece| matches!(piece, Piece::Variable(it) if it.source == Source::Revision);
        word.0.split(is_revision).map(|pieces| input.join(pieces)).collect::<Result<_, _>>().map(Self)
    }

    pub fn at(&self, revision: &[u8]) -> Bytes {
        if let [whole] = &self.0[..] { whole.clone() } else { self.0.join(revision).into() }
    }
}

impl Lookup {
    pub(super) fn new(rule: &AsIsRule, route: &Route, mut input: Input) -> Result<Self, Failure> {
        let revision = match (&rule.revision, rule.preview.as_ref().and_then(|name| input.query().last(name))) {
            (None, _) => Revision::None,
            (Some(_), Some(given)) if !given.is_empty() => Revision::Preview(checked_revision(given)?),
            (Some(pointer), _) => Revision::At(input.join(&pointer.0)?),
        };
        let default_headers = rule.default_headers.as_ref().map(|word| Key::new(word, &input)).transpose()?;
        let not_found = rule.not_found.as_ref().map(|word| Key::new(word, &input)).transpose()?.map(|body| {
            let (mut headers, name) = (body.clone(), body.at(b""));
            headers.0.last_mut().into_iter().for_each(|last| *last = [last, &b".headers"[..]].concat().into());
            Place { body, headers, name }
        });
        let mut place = |stand_in: Option<&Bytes>| {
            input.first_group = stand_in.cloned();
            let name = stand_in.cloned().unwrap_or_else(|| Bytes::copy_from_slice(&route.path.decoded));
            Ok::<_, Failure>(Place {
                body: Key::new(&rule.content, &input)?,
                headers: Key::new(&rule.headers, &input)?,
                name,
            })
        };
        let is_route_of_app = || {
            let last_segment = route.path.raw.rsplit('/').next().unwrap_or_default();
            !percent_encoding::percent_decode_str(last_segment).any(|byte| byte == b'.')
        };
        // The index is in the path already, unless the pattern takes the folder's name with no slash after it.
        let content =
            place(rule.index.as_ref().filter(|_| route.rule.pattern.groups() > 0 && route.group(1).is_empty()))?;
        let fallback =
            rule.fallback.as_ref().filter(|_| is_route_of_app()).map(|name| place(Some(name))).transpose()?;
        let codings = rule.precompressed.then(|| accepted(&route.request.head.headers));
        Ok(Self { revision, content, fallback, not_found, default_headers, codings })
    }

    /// The bytes of all its keys and names, any of which a request can make long.
    pub fn size(&self) -> usize {
        let places = [&self.content].into_iter().chain(&self.fallback).chain(&self.not_found);
        let parts = places.flat_map(|place| place.body.0.iter().chain(&place.headers.0).chain([&place.name]));
        let revision =
            if let Revision::At(bytes) | Revision::Preview(bytes) = &self.revision { bytes.len() } else { 0 };
        revision + parts.chain(self.default_headers.iter().flat_map(|key| &key.0)).map(Bytes::len).sum::<usize>()
    }

    /// The commands that read one page: its header hashes, its body, and then its copies.
    pub fn reads(&self, place: &Place, revision: &[u8]) -> Vec<Command> {
        let hashes =
            self.default_headers.iter().chain([&place.headers]).map(|key| command!["HGETALL", key.at(revision)]);
        let body = place.body.at(revision);
        let copies = self.codings.iter().flatten().map(|coding| coding.key(&body));
        hashes.chain([body.clone()].into_iter().chain(copies).map(|key| command!["GET", key])).collect()
    }
}

/// With a `:` or a `/`, a preview could name a key that is no part of the site.
fn checked_revision(given: &Bytes) -> Result<Bytes, Failure> {
    let is_name = given.iter().all(|byte| byte.is_ascii_alphanumeric() || b"._-+".contains(byte));
    is_name
        .then(|| given.clone())
        .ok_or_else(|| Code::InvalidField.with("a revision has only letters, digits and . _ - +"))
}

fn accepted(headers: &HeaderMap) -> SmallVec<[Coding; 2]> {
    let weight_of = |wanted: &str| {
        let mut offers =
            headers.get_all(ACCEPT_ENCODING).iter().flat_map(|line| line.to_str().unwrap_or_default().split(','));
        offers.find_map(|offer| {
            let (name, weight) = offer.split_once(';').unwrap_or((offer, "q=1"));
            name.trim().eq_ignore_ascii_case(wanted).then(|| weight.split('=').nth(1)?.trim().parse::<f32>().ok())
        })
    };
    let mut codings = Coding::ALL
        .map(|coding| (coding, weight_of(coding.name()).or_else(|| weight_of("*")).flatten().unwrap_or(0.0)));
    codings.sort_by(|a, b| b.1.total_cmp(&a.1));
    codings.into_iter().filter(|(_, weight)| *weight > 0.0).map(|(coding, _)| coding).collect()
}
