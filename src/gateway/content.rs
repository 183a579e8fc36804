//! Fetches the page that an as-is rule serves.

use bytes::Bytes;

use crate::failure::{Code, Failure};
use crate::plan::{Lookup, Place, Revision, Route};
use crate::render::{Page, Response};
use crate::resp::{Reply, Work, command};
use crate::store::{Call, Store};

/// What the keys of a lookup hold.
enum Stored {
    Page(Page),
    Missing,
    NotAString,
    /// Redis answered with an error.
    Refused(Reply),
}

struct Fetch<'a> {
    store: &'a Store,
    route: &'a Route<'a>,
    lookup: &'a Lookup,
}

pub async fn serve(store: &Store, route: &Route<'_>, lookup: &Lookup) -> Result<Response, Failure> {
    let head = route.request.head;
    match (Fetch { store, route, lookup }).page().await? {
        Stored::Page(page) => Ok(page.respond(&head.method, head.uri.path(), &head.headers)),
        Stored::Missing => Err(Code::NotFound.with("nothing is stored at this path")),
        Stored::NotAString => Err(Code::NotAString.with("the key at this path does not hold a string")),
        Stored::Refused(error) => Ok(route.respond(&Work::One(command!["GET"]), &error)),
    }
}

impl Fetch<'_> {
    async fn page(&mut self) -> Result<Stored, Failure> {
        let (lookup, mut tried) = (self.lookup, None);
        let revision = loop {
            let revision = match self.revision().await? {
                Reply::String(revision) => revision,
                error @ Reply::Error(_) => return Ok(Stored::Refused(error)),
                _ => break Bytes::new(),
            };
            // A revision can be replaced and pruned between two reads, so a miss counts only if the pointer still stands.
            if tried.as_ref() == Some(&revision) {
                break revision;
            }
            match self.read(&lookup.content, &revision, true).await? {
                Stored::Missing => tried = Some(revision),
                found => return Ok(found),
            }
        };
        for (place, is_found) in
            [(lookup.fallback.as_ref().filter(|_| tried.is_some()), true), (lookup.not_found.as_ref(), false)]
        {
            if let Some(place) = place
                && let page @ Stored::Page(_) = self.read(place, &revision, is_found).await?
            {
                return Ok(page);
            }
        }
        Ok(Stored::Missing)
    }

    async fn revision(&mut self) -> Result<Reply, Failure> {
        Ok(match &self.lookup.revision {
            Revision::None => Reply::String(Bytes::new()),
            Revision::Preview(given) => Reply::String(given.clone()),
            Revision::At(pointer) => self.store.run(&command!["GET", pointer.clone()], Call::from(self.route)).await?,
        })
    }

    async fn read(&mut self, place: &Place, revision: &[u8], is_found: bool) -> Result<Stored, Failure> {
        let reads = self.lookup.reads(place, revision);
        let mut hashes = self.store.snapshot(&reads, Call::from(self.route)).await?;
        let mut values =
            hashes.split_off(reads.iter().filter(|read| read.is("HGETALL")).count().min(hashes.len())).into_iter();
        let mut page = match values.next() {
            Some(Reply::String(body)) => Page::new(body, &self.route.rule.headers),
            Some(error) if error.error_code() == Some("WRONGTYPE") => return Ok(Stored::NotAString),
            Some(error @ Reply::Error(_)) => return Ok(Stored::Refused(error)),
            _ => return Ok(Stored::Missing),
        };
        reads.iter().zip(&hashes).for_each(|(read, hash)| page.merge(&read.args()[0], hash));
        Ok(Stored::Page(match &self.lookup.codings {
            _ if !is_found => page.not_found(&place.name),
            None => page.found(&place.name),
            Some(codings) => {
                let copy = codings.iter().zip(values).find_map(|(coding, copy)| Some((*coding, copy.bytes()?.clone())));
                page.found(&place.name).compressed(copy)
            }
        }))
    }
}
