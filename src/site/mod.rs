//! Publishes a folder to the keys that an as-is rule reads.

mod files;
mod history;
mod layout;
mod upload;

use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};

use self::history::History;
pub use self::layout::Layout;
use crate::resp::{Command, Reply, Work};
use crate::store::{Call, Fault, Store};

/// Errors are whole messages for the person who publishes.
type Result<T> = std::result::Result<T, String>;

pub struct Site<'a> {
    pub store: &'a Store,
    pub layout: Layout<'a>,
}

impl Site<'_> {
    /// Returns a report. With revisions, visitors see nothing of the new site until all of it is there.
    pub async fn publish(&self, folder: &Path, keep: usize) -> Result<String> {
        let (files, skipped) = files::list(folder)?;
        let (files, unreachable) = self.layout.select(files)?;
        let history = self.layout.pointer()?.map(|pointer| History::new(self, pointer));
        let revision = match &history {
            Some(history) => history.begin().await?,
            None => String::new(),
        };
        let style =
            ProgressStyle::with_template("{bar:40} {pos}/{len} files, {elapsed}").map_err(|it| it.to_string())?;
        let progress = ProgressBar::new(files.len() as u64).with_style(style);
        let mut bytes = 0;
        for group in upload::groups(&files) {
            let writes = upload::writes(group, &files, &self.layout, &revision)?;
            if let Some(history) = &history {
                history.record(&revision, &writes).await?;
            }
            let replies = self.store.together(&writes, self.call()).await.map_err(trouble)?;
            replies.into_iter().try_for_each(|reply| accepted(reply).map(drop))?;
            bytes += group.iter().map(|file| file.size).sum::<u64>();
            progress.inc(group.len() as u64);
        }
        progress.finish_and_clear();
        let mut report: Vec<_> = skipped.into_iter().chain(unreachable).map(|line| format!("skipped {line}")).collect();
        let summary = format!(
            "published {} file{} ({})",
            files.len(),
            if files.len() == 1 { "" } else { "s" },
            bytesize::ByteSize(bytes)
        );
        match history {
            None => report.push(summary),
            Some(history) => {
                history.commit(&revision).await?;
                report.push(format!("{summary} as revision {revision}"));
                report.extend(history.prune(keep).await.err().map(|cause| format!("old revisions remain: {cause}")));
            }
        }
        Ok(report.join("\n"))
    }

    /// Returns a report.
    pub async fn roll_back(&self) -> Result<String> {
        let pointer =
            self.layout.pointer()?.ok_or("this rule has no as_is.revision, so there is nothing to go back to")?;
        Ok(format!("rolled back to revision {}", History::new(self, pointer).roll_back().await?))
    }

    fn call(&self) -> Call {
        Call { db: self.layout.rule.db, timeout: std::time::Duration::from_secs(120) }
    }

    async fn perform(&self, work: Work) -> Result<Reply> {
        accepted(self.store.perform(&work, self.call()).await.map_err(trouble)?)
    }

    async fn run(&self, command: Command) -> Result<Reply> {
        self.perform(Work::One(command)).await
    }
}

fn accepted(reply: Reply) -> Result<Reply> {
    if let Reply::Error(error) = reply { Err(error) } else { Ok(reply) }
}

fn trouble(fault: Fault) -> String {
    format!("cannot use Redis: {fault}")
}
