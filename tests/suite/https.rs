//! HTTPS and HTTP/2.

use std::sync::Arc;

use http_body_util::{BodyExt, Empty};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::{CertificateDer, pem::PemObject};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::assert_contains;
use crate::support::*;

/// Trusts whatever `ca.pem` holds now.
#[allow(deprecated, reason = "the provider that keygate itself uses")]
async fn connect(keygate: &Keygate, protocol: &str) -> std::io::Result<TlsStream<tokio::net::TcpStream>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(keygate.folder.read("ca.pem").as_bytes()).unwrap()).unwrap();
    let mut config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    let socket = tokio::net::TcpStream::connect(("127.0.0.1", keygate.port)).await?;
    tokio_rustls::TlsConnector::from(Arc::new(config)).connect("localhost".try_into().unwrap(), socket).await
}

#[tokio::test(flavor = "multi_thread")]
async fn both_versions_are_served_and_certificates_reload() {
    let (redis, folder) = (
        Redis::start(),
        Folder::with(
            "rules.toml",
            format!("{WEBDIS}limits.write_timeout = '1s'\nserver.tls = {{ cert = 'cert.pem', key = 'key.pem' }}"),
        ),
    );
    write_certificates(&folder, "localhost");
    let keygate = folder.serve(&["--redis", &redis.url()]);

    let stream = TokioIo::new(connect(&keygate, "h2").await.unwrap());
    let (sender, connection) = hyper::client::conn::http2::handshake(TokioExecutor::new(), stream).await.unwrap();
    tokio::spawn(connection);
    let get = |path: &str| {
        let request = http::Request::get(format!("https://localhost{path}")).body(Empty::<bytes::Bytes>::new());
        sender.clone().send_request(request.unwrap())
    };
    let mut events = get("/SUBSCRIBE/a").await.unwrap().into_body();
    let blocked = get("/BLPOP/queue/0");
    eventually("it blocks", || redis.info("blocked_clients") == 1);
    assert_eq!(get("/PUBLISH/a/hi.txt").await.unwrap().collect().await.unwrap().to_bytes(), "1");
    events.frame().await;
    assert_eq!(events.frame().await.unwrap().unwrap().into_data().unwrap(), r#"{"SUBSCRIBE":["message","a","hi"]}"#);
    drop((blocked, events));
    eventually("both are called off", || redis.info("blocked_clients") == 0 && redis.subscribers("a") == 0);

    // Flow control lets a caller leave one response unread while the socket stays free.
    redis.run("SETRANGE large 20000000 x");
    assert_eq!(get("/GET/large.bin").await.unwrap().collect().await.unwrap().to_bytes().len(), 20_000_001);
    let _unread = get("/GET/large.bin").await.unwrap();
    eventually("the connection is closed", || sender.is_closed());

    write_certificates(&folder, "localhost");
    assert!(connect(&keygate, "http/1.1").await.is_err());
    keygate.signal(Signal::SIGHUP);
    eventually("it has reloaded", || keygate.log().contains("reloaded"));
    let rules = folder.read("rules.toml");
    folder.write("rules.toml", WEBDIS);
    keygate.signal(Signal::SIGHUP);
    eventually("it keeps TLS on", || keygate.log().contains("only with a restart: server.tls"));
    folder.write("rules.toml", rules);
    let (mut stream, mut response) = (connect(&keygate, "http/1.1").await.unwrap(), String::new());
    stream.write_all(b"GET /PING HTTP/1.1\r\nConnection: close\r\n\r\n").await.unwrap();
    stream.read_to_string(&mut response).await.unwrap();
    assert_contains!(response, "PONG");

    folder.write("key.pem", rcgen::KeyPair::generate().unwrap().serialize_pem());
    assert_contains!(folder.run(&["check"]).err, "this key cannot be used");
}
