//! keygate puts HTTP in front of Redis: ordered rules turn requests into commands, or serve keys as content.
//!
//! To embed it, compile a [`Config`]. Then [`serve`] it, or mount a [`Gateway`] as a tower service.
//!
//! Each module imports only those above it in this list:
//!
//! | module | its job |
//! | --- | --- |
//! | `resp`, `failure`, `raw_json` | commands and replies; the gateway's own errors; JSON, taken apart |
//! | `config` | files into one tree, with source positions |
//! | `render` | replies into bytes |
//! | `rules`, `compiled` | the tree into rules |
//! | `plan` | a request into what to ask Redis, with no I/O |
//! | `store` | commands into replies |
//! | `gateway` | one request, through all of the above |
//! | `server` | sockets |
//! | `site`, `openapi` | publishing a folder; describing the rules |
//! | `cli` | subcommands |

#![forbid(unsafe_code)]

mod cli;
mod compiled;
mod config;
mod failure;
mod gateway;
mod openapi;
mod plan;
mod raw_json;
mod render;
mod resp;
mod rules;
mod server;
mod site;
mod store;

#[doc(hidden)]
pub use cli::main;
pub use compiled::{Config, ConfigError};
pub use gateway::Gateway;
pub use server::serve;
