//! keygate inside an axum application.
//!
//!     cargo run --example embed
//!     curl localhost:8080/api/visits

use std::error::Error;
use std::net::SocketAddr;

use axum::Router;
use axum::routing::get;
use keygate::{Config, Gateway};
use tokio::net::TcpListener;

pub const RULES: &str = r#"
[[rule]]
match = '^visits$'
command = "INCR visits:${CLIENT:ip}"
format = "plain"
"#;

pub async fn serve(listener: TcpListener, config: Config) -> std::io::Result<()> {
    let app = Router::new().route("/", get("Try /api/visits\n")).nest_service("/api", Gateway::new(config).await?);
    // The gateway needs callers' addresses for `ip`, `rate_limit` and ${CLIENT:ip}.
    axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    Ok(serve(TcpListener::bind("127.0.0.1:8080").await?, Config::from_toml(RULES)?).await?)
}
