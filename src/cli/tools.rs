//! The subcommands that work on a config's rules: `explain`, `openapi`, `publish` and `rollback`.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::source::Source;
use super::{Outcome, print};
use crate::config::Overrides;
use crate::plan;
use crate::site::{Layout, Site};
use crate::store::Store;

#[derive(clap::Args)]
pub struct Explain {
    /// [default: rules.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    method: String,
    /// A path, with or without a host
    url: String,
    /// The body; @FILE reads it from a file
    #[arg(short, long, value_name = "BODY", allow_hyphen_values = true)]
    data: Option<String>,
    /// As in -H 'Name: value'
    #[arg(short = 'H', long)]
    header: Vec<String>,
}

#[derive(clap::Args)]
pub struct Target {
    /// [default: rules.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The as-is rule, if there are several
    #[arg(long, value_name = "NAME")]
    rule: Option<String>,
    /// Use this Redis instead
    #[arg(long, env = "KEYGATE_REDIS", value_name = "URL", hide_env_values = true)]
    redis: Option<String>,
}

pub fn explain(arguments: Explain) -> Outcome {
    let (config, _) = Source::for_reading(arguments.config).compile_aloud()?;
    let headers: Vec<_> = arguments.header.iter().map(String::as_str).collect();
    let head = plan::describe_request(&arguments.method, &arguments.url, &headers, arguments.data.is_some())?;
    let body = arguments.data.unwrap_or_default();
    let body = match body.strip_prefix('@') {
        Some(file) => std::fs::read(file).map_err(|error| format!("cannot read {file}: {error}"))?,
        None => body.into(),
    };
    print(plan::explain(&config.rules, &head, body.into()))
}

pub fn openapi(file: Option<PathBuf>) -> Outcome {
    let (document, left_out) = crate::openapi::document(&Source::for_reading(file).compile_aloud()?.0.rules);
    for line in left_out {
        writeln!(std::io::stderr(), "left out: {line}")?;
    }
    print(format!("{document:#}\n"))
}

pub fn publish(folder: PathBuf, target: Target, keep: NonZeroUsize) -> Outcome {
    with_site(target, async |site| site.publish(&folder, keep.get()).await)
}

pub fn roll_back(target: Target) -> Outcome {
    with_site(target, async |site| site.roll_back().await)
}

fn with_site(target: Target, work: impl AsyncFnOnce(&Site) -> Result<String, String>) -> Outcome {
    let (config, _) =
        Source::new(target.config, Overrides { redis: target.redis, ..Overrides::default() }).compile()?;
    let layout = Layout::choose(&config.rules, target.rule.as_deref())?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let store = Store::visit(&config.settings.redis).await?;
        let report = work(&Site { store: &store, layout }).await;
        store.close().await;
        // The private Redis is that of the working folder, which need not be the one that is being served.
        let private = std::path::absolute(".keygate").ok().filter(|_| config.settings.redis.url.is_none());
        let place = private.map(|folder| format!("used the private Redis in {}\n", folder.display()));
        print(format!("{}\n{}", report?, place.unwrap_or_default()))
    })
}
