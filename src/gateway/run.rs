//! Hands planned work to the store, within the limits.

use super::Gateway;
use super::load::Share;
use crate::config::Limits;
use crate::failure::{Code, Failure};
use crate::plan::Route;
use crate::resp::{Command, Reply, Work};
use crate::store::{Call, Fault, Subscriber};

type Outcomes = Vec<Result<Reply, Failure>>;

impl Gateway {
    pub(super) async fn run(&self, work: &Work, call: Call, limits: &Limits) -> Result<Reply, Failure> {
        let _in_flight = self.load().in_flight.take_one(limits.in_flight)?;
        let store = &self.0.store;
        Ok(match work {
            _ if work.blocks() => Box::pin(self.blocked(store.perform(work, call), limits)).await?,
            Work::One(command) => store.run(command, call).await,
            _ => Box::pin(store.perform(work, call)).await,
        }?)
    }

    /// Runs the commands that passed their check. The others keep their places, with their refusals.
    pub(super) async fn batch(&self, vetted: Vec<Result<Command, Failure>>, call: Call, limits: &Limits) -> Outcomes {
        let commands: Vec<_> = vetted.iter().flatten().cloned().collect();
        let outcomes = self.run_each(&commands, call, limits).await;
        let mut outcomes = outcomes.unwrap_or_else(|refusal| vec![Err(refusal); commands.len()]).into_iter();
        vetted
            .into_iter()
            .map(|it| it.and_then(|_| outcomes.next().unwrap_or_else(|| Err(Fault::Broken.into()))))
            .collect()
    }

    async fn run_each(&self, commands: &[Command], call: Call, limits: &Limits) -> Result<Outcomes, Failure> {
        let _in_flight = self.load().in_flight.take_one(limits.in_flight)?;
        let (batch, blocks) = (self.0.store.batch(commands, call), commands.iter().any(Command::blocks));
        let outcomes = if blocks { self.blocked(batch, limits).await? } else { batch.await };
        Ok(outcomes.into_iter().map(|outcome| outcome.map_err(Failure::from)).collect())
    }

    async fn blocked<T>(&self, work: impl Future<Output = T>, limits: &Limits) -> Result<T, Failure> {
        let _blocking = self.load().blocking.take_one(limits.blocking)?;
        let outcome = self.0.shared.overdue.run_until_cancelled(work).await;
        outcome.ok_or_else(|| Code::Stopping.with("keygate is stopping, and has called the command off; try again"))
    }

    pub(super) fn subscriber(&self, limits: &Limits) -> Result<(Subscriber, Share), Failure> {
        let share = self.load().subscribers.take_one(limits.subscribers)?;
        Ok((self.0.store.subscriber(limits.subscriber_backlog), share))
    }
}

impl From<&Route<'_>> for Call {
    fn from(route: &Route) -> Self {
        Self { db: route.db, timeout: route.rule.timeout }
    }
}

/// The cause goes to the log, where it is needed; a caller learns only what it can act on.
impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unreachable(_) => Code::RedisUnavailable.with("Redis is not available; try again shortly"),
            Fault::Credentials(_) => {
                Code::RedisCredentials.with("Redis refuses the gateway's credentials, or does not permit them this")
            }
            Fault::NoSuchDatabase(db) => Code::NoSuchDatabase.with(format!("Redis has no database {db}")),
            Fault::Broken => Code::OutcomeUnknown.with(
                "the link to Redis broke, so the outcome is unknown: the command may have run, and is not resent",
            ),
            Fault::Timeout => Code::RedisTimeout.with("Redis did not answer in time; the command may still run"),
            Fault::TooLarge => Code::ReplyTooLarge
                .with("the command ran, but its reply is over limits.reply or nested too deeply; ask for less at once"),
        }
    }
}
