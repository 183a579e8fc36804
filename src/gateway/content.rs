//! Fetches the page that an as-is rule serves.

use std::sync::Arc;

use bytes::Bytes;

use super::cache::{Fill, Found};
use super::{Gateway, Live};
use crate::failure::{Code, Failure};
use crate::plan::{Lookup, Place, Revision, Route};
use crate::render::{Page, Response};
use crate::resp::{Command, Reply, command};
use crate::store::Call;

/// What the keys of a lookup hold.
enum Stored {
    Page(Page),
    Missing,
    NotAString,
    /// Redis answered with an error.
    Refused(String),
}

struct Fetch<'a> {
    gateway: &'a Gateway,
    route: &'a Route<'a>,
    lookup: &'a Lookup,
    fill: Option<Fill<'a>>,
}

pub async fn serve(
    gateway: &Gateway,
    live: &Live,
    route: &Route<'_>,
    lookup: &Arc<Lookup>,
) -> Result<Response, Failure> {
    let found = live.cache.as_ref().and_then(|cache| cache.get(route.rule, lookup));
    if let Some((metrics, found)) = gateway.metrics().zip(found.as_ref()) {
        metrics.count_lookup(found.outcome());
    }
    let fetch = |fill| Box::pin(Fetch { gateway, route, lookup, fill }.run(live));
    let stored = match found {
        Some(Found::Hit(page)) => Stored::Page(page),
        Some(Found::Miss(fill)) => fetch(Some(fill)).await?,
        Some(Found::Bypass) | None => fetch(None).await?,
    };
    let head = route.request.head;
    match stored {
        Stored::Page(page) => Ok(page.respond(&head.method, head.uri.path(), &head.headers)),
        Stored::Missing => Err(Code::NotFound.with("nothing is stored at this path")),
        Stored::NotAString => Err(Code::NotAString.with("the key at this path does not hold a string")),
        Stored::Refused(error) => Ok(route.style.redis_error(&error)),
    }
}

impl Fetch<'_> {
    async fn run(mut self, live: &Live) -> Result<Stored, Failure> {
        let _in_flight = self.gateway.load().in_flight.take_one(live.settings.limits.in_flight)?;
        let stored = self.page().await?;
        if let (Some(fill), Stored::Page(page)) = (self.fill, &stored) {
            fill.finish(page);
        }
        Ok(stored)
    }

    async fn page(&mut self) -> Result<Stored, Failure> {
        let (lookup, mut tried) = (self.lookup, None);
        let revision = loop {
            let revision = match self.revision().await? {
                Reply::String(revision) => revision,
                Reply::Error(error) => return Ok(Stored::Refused(error)),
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
        // With no revision there is no site for the fallback to be part of.
        let fallback = lookup.fallback.as_ref().filter(|_| tried.is_some());
        for (place, is_found) in [(fallback, true), (lookup.not_found.as_ref(), false)] {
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
            Revision::At(pointer) => self.ask(&[command!["GET", pointer.clone()]]).await?.remove(0),
        })
    }

    /// Gives one reply for each read. A page that is to be cached also needs to know when its keys expire.
    async fn ask(&mut self, reads: &[Command]) -> Result<Vec<Reply>, Failure> {
        let call = Call::from(self.route);
        let Some(fill) = &mut self.fill else { return Ok(self.gateway.0.store.together(reads, call).await?) };
        let keys = reads.iter().map(|read| read.args()[0].clone());
        fill.will_read(keys.clone());
        let lives_and_reads: Vec<_> = keys.map(|key| command!["PTTL", key]).chain(reads.iter().cloned()).collect();
        let mut replies = self.gateway.0.store.together(&lives_and_reads, call).await?;
        replies.drain(..reads.len()).for_each(|life| fill.note_life(&life));
        // A page that was put together around a passing error must not outlast it.
        self.fill.take_if(|_| replies.iter().any(|reply| reply.error_code().is_some_and(|code| code != "WRONGTYPE")));
        Ok(replies)
    }

    async fn read(&mut self, place: &Place, revision: &[u8], is_found: bool) -> Result<Stored, Failure> {
        let reads = self.lookup.reads(place, revision);
        let mut hashes = self.ask(&reads).await?;
        let mut values =
            hashes.split_off(reads.iter().filter(|read| read.is("HGETALL")).count().min(hashes.len())).into_iter();
        let mut page = match values.next() {
            Some(Reply::String(body)) => Page::new(body, &self.route.rule.headers),
            Some(error) if error.error_code() == Some("WRONGTYPE") => return Ok(Stored::NotAString),
            Some(Reply::Error(error)) => return Ok(Stored::Refused(error)),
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
