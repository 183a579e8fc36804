use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::{Folder, Redis, free_port};

/// Writes a new authority as `ca.pem`, and `cert.pem` and `key.pem` that it has signed for `name`.
pub fn write_certificates(folder: &Folder, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "test authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
    folder.write("ca.pem", authority.pem());
    folder.write("cert.pem", certificate.pem());
    folder.write("key.pem", key.serialize_pem());
}

/// A Redis that also speaks TLS, on the port returned, and wants a client certificate.
pub fn redis_with_tls(folder: &Folder, more_options: &str) -> (Redis, u16) {
    let (port, at) = (free_port(), folder.path().display());
    let files = format!("--tls-cert-file {at}/cert.pem --tls-key-file {at}/key.pem --tls-ca-cert-file {at}/ca.pem");
    (Redis::with(&format!("--tls-port {port} {files} {more_options}")), port)
}
