//! Runs commands on Redis. Only this module names the Redis client.

mod dial;
mod fault;
mod framing;
mod hub;
mod inbox;
mod link;
mod pool;
mod private;
mod subscriber;
mod supply;

use std::io;
use std::sync::Arc;
use std::time::Duration;

pub use fault::Fault;
pub use subscriber::Subscriber;

use self::dial::Dialer;
use self::hub::Hub;
use self::pool::Pool;
use self::private::PrivateRedis;
use crate::config::{Address, RedisSettings, RedisUrl};
use crate::resp::{Command, Reply, command};

/// What a caller may choose about how its commands run.
#[derive(Debug, Clone, Copy)]
pub struct Call {
    /// `None` is the database of the Redis URL.
    pub db: Option<u32>,
    /// A blocking command's own wait is added to it.
    pub timeout: Duration,
}

impl Call {
    /// For the gateway's own small questions.
    pub const BRIEF: Self = Self { db: None, timeout: Duration::from_secs(1) };
}

pub struct Store {
    address: Address,
    pool: Pool,
    hub: Arc<Hub>,
    private: Option<PrivateRedis>,
}

impl Store {
    /// Starts the private Redis if the settings name none. A configured one need not be up yet.
    pub async fn open(settings: &RedisSettings) -> io::Result<Self> {
        let (url, private) = match &settings.url {
            Some(url) => (url.clone(), None),
            None => {
                let private = PrivateRedis::start().await?;
                (RedisUrl { addresses: vec![private::address()], ..RedisUrl::default() }, Some(private))
            }
        };
        let address = url.addresses[0].clone();
        let dialer = Arc::new(Dialer::new(url, settings));
        Ok(Self { hub: Hub::start(dialer.clone(), address.clone()), address, pool: Pool::new(dialer), private })
    }

    /// `backlog` is how many bytes of messages may wait for it.
    pub fn subscriber(&self, backlog: usize) -> Subscriber {
        Subscriber::new(self.hub.clone(), backlog)
    }

    /// Lets the private Redis, if there is one, write its data out and end.
    pub async fn close(&self) {
        if let Some(private) = &self.private {
            private.stop().await;
        }
    }

    pub async fn run(&self, command: &Command, call: Call) -> Result<Reply, Fault> {
        let mut replies = self.pool.send(&self.address, std::slice::from_ref(command), call).await?;
        replies.pop().unwrap_or(Err(Fault::Broken))
    }

    /// Runs commands in order, in one round trip. Other callers' commands may come between them.
    pub async fn batch(&self, commands: &[Command], call: Call) -> Vec<Result<Reply, Fault>> {
        if commands.is_empty() {
            return Vec::new();
        }
        match self.pool.send(&self.address, commands, call).await {
            Ok(replies) => replies.into_vec(),
            Err(fault) => vec![Err(fault); commands.len()],
        }
    }

    /// Gives the array of replies, or the error for which Redis ran none of the commands.
    pub async fn transaction(&self, commands: &[Command], call: Call) -> Result<Reply, Fault> {
        let whole = [&[command!["MULTI"]], commands, &[command!["EXEC"]]].concat();
        let mut replies = self.pool.send(&self.address, &whole, call).await?;
        let outcome = replies.pop().unwrap_or(Err(Fault::Broken))?;
        // EXECABORT only says that there was an earlier error.
        let cause = replies.into_iter().flatten().find(|reply| matches!(reply, Reply::Error(_)));
        Ok(cause.filter(|_| matches!(outcome, Reply::Error(_))).unwrap_or(outcome))
    }

    /// Runs reads in one round trip, and at one instant where Redis can do that.
    pub async fn snapshot(&self, reads: &[Command], call: Call) -> Result<Vec<Reply>, Fault> {
        match self.transaction(reads, call).await? {
            Reply::Array(replies) => Ok(replies),
            // A Redis that is out of memory refuses to queue even reads, but still runs them.
            _ => self.batch(reads, call).await.into_iter().collect(),
        }
    }
}
