//! A thing that is costly to get and can go bad, such as a link, shared by all who want it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{BoxFuture, FutureExt, Shared};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::fault::Fault;

/// After a failure, callers get the same failure for this long, with no new attempt.
const REST: Duration = Duration::from_millis(100);
/// While failures are this recent, callers wait only for [`REST`] on a new attempt, which goes on without them.
const RECENT: Duration = Duration::from_secs(5);

pub struct Supply<T>(Mutex<State<T>>);

struct State<T> {
    current: Option<Arc<T>>,
    attempt: Option<Attempt<T>>,
    failure: Option<(Fault, Instant)>,
}

type Attempt<T> = Shared<BoxFuture<'static, Result<Arc<T>, Fault>>>;

impl<T: Send + Sync + 'static> Supply<T> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::new(State { current: None, attempt: None, failure: None })))
    }

    pub fn current(&self) -> Option<Arc<T>> {
        self.0.lock().current.clone()
    }

    /// Lets go of this one, if it is still the current one.
    pub fn discard(&self, bad: &Arc<T>) {
        self.0.lock().current.take_if(|current| Arc::ptr_eq(current, bad));
    }

    /// Gets a new one. However many callers ask at once, there is one attempt.
    pub async fn renew<F>(self: &Arc<Self>, get: F) -> Result<Arc<T>, Fault>
    where
        F: Future<Output = Result<T, Fault>> + Send + 'static,
    {
        let (attempt, recent) = {
            let mut state = self.0.lock();
            let recent = state.failure.clone().filter(|(_, at)| at.elapsed() < RECENT);
            if let Some((fault, _)) = recent.as_ref().filter(|(_, at)| at.elapsed() < REST) {
                return Err(fault.clone());
            }
            (state.attempt.get_or_insert_with(|| self.attempt(get)).clone(), recent)
        };
        match recent {
            Some((fault, _)) => tokio::time::timeout(REST, attempt).await.unwrap_or(Err(fault)),
            None => attempt.await,
        }
    }

    fn attempt(self: &Arc<Self>, get: impl Future<Output = Result<T, Fault>> + Send + 'static) -> Attempt<T> {
        let supply = self.clone();
        let task = tokio::spawn(async move {
            let outcome = get.await.map(Arc::new);
            let mut state = supply.0.lock();
            state.attempt = None;
            state.failure = outcome.clone().err().map(|fault| (fault, Instant::now()));
            if let Ok(new) = &outcome {
                state.current = Some(new.clone());
            }
            outcome
        });
        task.map(|ended| ended.unwrap_or(Err(Fault::Unreachable("keygate is stopping".into())))).boxed().shared()
    }
}
