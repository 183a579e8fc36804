//! Loads certificates and keys, so that a bad one is a mistake in the config like any other.

use std::sync::Arc;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::report::Report;
use super::tree::Node;

#[derive(Clone)]
pub struct RedisTls {
    pub config: Arc<ClientConfig>,
    pub server_name: Option<ServerName<'static>>,
}

pub fn for_server(tls: &Node, report: &mut Report) -> Option<Arc<ServerConfig>> {
    if tls.is_present() && !tls.is_rejected() && tls.entries().is_empty() {
        report.error(tls.span, "HTTPS needs a certificate").help("set `cert` and `key`");
    }
    let (chain, key) = identity(tls, report)?;
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let built = builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    let mut config = built.map_err(|error| unusable(tls, error, report)).ok()?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Some(Arc::new(config))
}

pub fn for_redis(tls: &Node, report: &mut Report) -> Option<RedisTls> {
    let mut trusted = Vec::from_iter(certificates(&tls["ca"], report)).concat();
    if let Some(folder) = tls["ca_dir"].text() {
        let folder = report.beside(tls["ca_dir"].span, folder);
        trusted.extend(rustls_native_certs::load_certs_from_paths(None, Some(&folder)).certs);
    } else if !tls["ca"].is_present() {
        trusted = rustls_native_certs::load_native_certs().certs;
    }
    let mut roots = RootCertStore::empty();
    if roots.add_parsable_certificates(trusted).0 == 0 && !tls["ca"].is_present() {
        report
            .lacking(tls["ca_dir"].span, "found no certificate authority to trust for Redis")
            .help("set redis.tls.ca");
    }
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().ok()?;
    let builder = builder.with_root_certificates(roots);
    let config = match identity(tls, report) {
        Some((chain, key)) => {
            builder.with_client_auth_cert(chain, key).map_err(|error| unusable(tls, error, report)).ok()?
        }
        None => builder.with_no_client_auth(),
    };
    let server_name = tls["server_name"].text().and_then(|name| {
        let parsed = ServerName::try_from(name.to_owned()).inspect_err(|_| {
            report
                .error(tls["server_name"].span, "this is not a host name")
                .help("write the name in Redis's certificate");
        });
        parsed.ok()
    });
    Some(RedisTls { config: Arc::new(config), server_name })
}

/// Named outright, as a program that embeds keygate may have more than one compiled in.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but is far smaller to build and to run")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn identity(tls: &Node, report: &mut Report) -> Option<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
    if tls["cert"].is_present() != tls["key"].is_present() {
        report.error(tls.span, "a certificate and its key go together").help("set both `cert` and `key`");
    }
    let chain = certificates(&tls["cert"], report);
    let key = read(&tls["key"], "private key", report, |pem| PrivateKeyDer::from_pem_slice(pem).ok());
    chain.zip(key)
}

fn unusable(tls: &Node, error: impl std::fmt::Display, report: &mut Report) {
    report.error(tls["key"].span, format!("this key cannot be used: {error}")).help("give the key of this certificate");
}

fn certificates(node: &Node, report: &mut Report) -> Option<Vec<CertificateDer<'static>>> {
    let parse = |pem: &[u8]| CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
    read(node, "certificate", report, |pem| parse(pem).filter(|chain| !chain.is_empty()))
}

fn read<T>(node: &Node, what: &str, report: &mut Report, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
    let path = report.beside(node.span, node.text()?);
    let parsed = super::source::read_text(&path)
        .and_then(|pem| parse(pem.as_bytes()).ok_or_else(|| format!("{} holds no {what}", path.display())));
    parsed
        .inspect_err(|cause| _ = report.lacking(node.span, cause).help(format!("name a PEM file with the {what}")))
        .ok()
}
