//! Keeps the pages of as-is rules in memory until Redis says that one of their keys has changed.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::compiled::Config;
use crate::plan::Lookup;
use crate::render::Page;
use crate::resp::Reply;
use crate::rules::{Kind, Rule};
use crate::store::{Store, Tracker};

/// What an entry costs beyond the bytes of its page and keys.
const OVERHEAD: usize = 2 << 10;

/// It belongs to one set of rules, and goes with it.
pub struct Cache {
    pages: Arc<Mutex<Pages>>,
    tracker: Tracker,
}

/// A rule, by its address in memory, and what it looks up.
type Name = (usize, Arc<Lookup>);

struct Pages {
    entries: LruCache<Name, Entry>,
    /// Which entries were made from each Redis key.
    by_key: HashMap<Bytes, HashSet<Name>>,
    /// The keys that each fill under way has read. A fill that is missing here has been overtaken by a change.
    fills: HashMap<u64, Vec<Bytes>>,
    fills_begun: u64,
    size: usize,
    limit: usize,
    has_complained: bool,
}

struct Entry {
    page: Page,
    keys: Vec<Bytes>,
    expires: Option<Instant>,
    size: usize,
}

pub enum Found<'a> {
    Hit(Page),
    /// With the fill that may make the next request a hit.
    Miss(Fill<'a>),
    /// Redis is not reporting changes, so the cache cannot be trusted.
    Bypass,
}

/// A page on its way from Redis into the cache.
pub struct Fill<'a> {
    pages: &'a Mutex<Pages>,
    number: u64,
    name: Name,
    began: Instant,
    expires: Option<Instant>,
}

impl Cache {
    /// `None` if no rule asks for one.
    pub fn new(config: &Config, store: &Store) -> Option<Self> {
        let cached = config.rules.list.iter().filter_map(|rule| match &rule.kind {
            Kind::AsIs(as_is) if as_is.cache => Some(as_is),
            _ => None,
        });
        let prefixes: Vec<_> = cached.flat_map(|rule| rule.words()).map(|word| word.start()).collect();
        (!prefixes.is_empty()).then(|| {
            let pages = Arc::new(Mutex::new(Pages::new(config.settings.limits.cache)));
            let told = pages.clone();
            Self { pages, tracker: store.track(prefixes, Arc::new(move |keys| told.lock().forget(keys))) }
        })
    }

    /// `None` if the rule is not cached.
    pub fn get(&self, rule: &Rule, lookup: &Arc<Lookup>) -> Option<Found<'_>> {
        let now = Instant::now();
        if !matches!(&rule.kind, Kind::AsIs(as_is) if as_is.cache) {
            return None;
        } else if !self.tracker.is_current(now) {
            return Some(Found::Bypass);
        }
        let name = (std::ptr::from_ref(rule).addr(), lookup.clone());
        let hit = self.pages.lock().get(&name, now);
        Some(hit.map_or_else(|| Found::Miss(Fill::begin(&self.pages, name, now)), Found::Hit))
    }

    pub fn size(&self) -> usize {
        self.pages.lock().size
    }
}

impl Found<'_> {
    pub fn outcome(&self) -> &'static str {
        match self {
            Self::Hit(_) => "hit",
            Self::Miss(_) => "miss",
            Self::Bypass => "bypass",
        }
    }
}

impl Pages {
    fn new(limit: usize) -> Self {
        Self {
            entries: LruCache::unbounded(),
            by_key: HashMap::new(),
            fills: HashMap::new(),
            fills_begun: 0,
            size: 0,
            has_complained: false,
            limit,
        }
    }

    fn get(&mut self, name: &Name, now: Instant) -> Option<Page> {
        self.entries.get(name).filter(|entry| entry.expires.is_none_or(|at| now < at)).map(|entry| entry.page.clone())
    }

    fn insert(&mut self, name: Name, entry: Entry) {
        self.remove(&name);
        while self.size + entry.size > self.limit
            && let Some(oldest) = self.entries.peek_lru().map(|(name, _)| name.clone())
        {
            self.remove(&oldest);
        }
        for key in &entry.keys {
            self.by_key.entry(key.clone()).or_default().insert(name.clone());
        }
        self.size += entry.size;
        self.entries.put(name, entry);
    }

    fn remove(&mut self, name: &Name) {
        let Some(entry) = self.entries.pop(name) else { return };
        self.size -= entry.size;
        for key in &entry.keys {
            if self.by_key.get_mut(key).is_some_and(|names| names.remove(name) && names.is_empty()) {
                self.by_key.remove(key);
            }
        }
    }

    fn forget(&mut self, keys: Option<Vec<Bytes>>) {
        let Some(keys) = keys else {
            *self = Self { fills_begun: self.fills_begun, ..Self::new(self.limit) };
            return;
        };
        for key in keys {
            self.fills.retain(|_, read| !read.contains(&key));
            self.by_key.remove(&key).into_iter().flatten().for_each(|name| self.remove(&name));
        }
    }
}

impl<'a> Fill<'a> {
    fn begin(pages: &'a Mutex<Pages>, name: Name, began: Instant) -> Self {
        let mut locked = pages.lock();
        locked.fills_begun += 1;
        let number = locked.fills_begun;
        locked.fills.insert(number, Vec::new());
        Self { pages, number, name, began, expires: None }
    }

    /// Must come before the keys are read, so that no change after the read can be missed.
    pub fn will_read(&self, keys: impl Iterator<Item = Bytes>) {
        if let Some(read) = self.pages.lock().fills.get_mut(&self.number) {
            read.extend(keys);
        }
    }

    /// Takes the reply to a `PTTL`. Redis may not report an expiry until something touches the key.
    pub fn note_life(&mut self, reply: &Reply) {
        if reply.error_code() == Some("NOPERM") && !std::mem::replace(&mut self.pages.lock().has_complained, true) {
            tracing::warn!("pages are not cached, as Redis does not permit keygate to run PTTL on their keys");
        }
        let left = reply.integer().map_or(Some(0), |left| u64::try_from(left).ok());
        let expires = left.and_then(|left| self.began.checked_add(Duration::from_millis(left.saturating_sub(1))));
        self.expires = self.expires.into_iter().chain(expires).min();
    }

    pub fn finish(self, page: &Page) {
        let mut pages = self.pages.lock();
        let Some(keys) = pages.fills.remove(&self.number) else { return };
        let size = OVERHEAD + page.size() + self.name.1.size() + keys.iter().map(Bytes::len).sum::<usize>();
        if size <= pages.limit {
            pages.insert(self.name.clone(), Entry { page: page.clone(), keys, expires: self.expires, size });
        }
    }
}

impl Drop for Fill<'_> {
    fn drop(&mut self) {
        self.pages.lock().fills.remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{self, Plan, Request};

    #[test]
    fn a_fill_that_races_a_change_is_discarded() {
        let rules = Config::from_toml("rule = [{ match = '(.+)', as_is = true }]").unwrap().rules;
        let head = plan::describe_request("GET", "/k", &[], false).unwrap();
        let mut route = plan::route(&rules, Request { head: &head, ip: [127, 0, 0, 1].into() }).ok().unwrap();
        let Ok(Plan::Content(lookup)) = route.plan(Bytes::new()) else { panic!("an as-is rule plans content") };
        for (changed, is_kept) in [(Some(vec!["other".into()]), true), (Some(vec!["k".into()]), false), (None, false)] {
            let (pages, name) = (Mutex::new(Pages::new(1 << 20)), (0, lookup.clone()));
            let fill = Fill::begin(&pages, name.clone(), Instant::now());
            fill.will_read(["k".into()].into_iter());
            pages.lock().forget(changed);
            fill.finish(&Page::new("old".into(), &Default::default()));
            assert_eq!(pages.lock().get(&name, Instant::now()).is_some(), is_kept);
        }
    }
}
