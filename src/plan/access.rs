//! The one place where access is decided, for every kind of rule and every transport.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use http::header::{AUTHORIZATION, HOST, HeaderMap, HeaderValue, ORIGIN, WWW_AUTHENTICATE};

use super::route::Route;
use super::{Request, shown, style, upstash};
use crate::failure::{Code, Failure};
use crate::resp::{Command, Effect};
use crate::rules::{Client, Identity, Kind, Rule, Rules, Scheme};

/// The caller's address: the last one in the chain of proxies that is not itself a trusted proxy.
pub fn address(rules: &Rules, request: Request) -> IpAddr {
    let is_trusted = |ip: &IpAddr| rules.trusted_proxies.iter().any(|network| network.contains(ip));
    if !is_trusted(&request.ip) {
        return request.ip;
    }
    let lines = request.head.headers.get_all("x-forwarded-for").iter().rev();
    let mut ip = request.ip;
    for hop in lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')) {
        let hop = str::from_utf8(hop).unwrap_or_default().trim();
        // What cannot be read must not pass for the proxy's own address.
        let parsed = hop.parse().or_else(|_| hop.parse().map(|address: SocketAddr| address.ip()));
        ip = parsed.unwrap_or(Ipv6Addr::UNSPECIFIED.into()).to_canonical();
        if !is_trusted(&ip) {
            break;
        }
    }
    ip
}

pub fn identify(rules: &Rules, rule: &Rule, request: Request) -> Identity {
    const BASE64: GeneralPurpose = GeneralPurpose::new(
        &STANDARD,
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
    );
    let secret = request.head.headers.get(AUTHORIZATION).and_then(|header| {
        let (scheme, secret) = header.as_bytes().split_at(memchr::memchr(b' ', header.as_bytes())?);
        match &scheme.to_ascii_lowercase()[..] {
            b"basic" => Some((Scheme::Basic, BASE64.decode(secret.trim_ascii()).ok()?)),
            b"bearer" => Some((Scheme::Bearer, secret.trim_ascii().to_vec())),
            _ => None,
        }
    });
    let in_query = || upstash::token(request).filter(|_| matches!(rule.kind, Kind::Upstash));
    Identity { ip: address(rules, request), secret: secret.or_else(|| Some((Scheme::Bearer, in_query()?))) }
}

impl Route<'_> {
    /// Refuses whatever can be refused before the body is read.
    pub fn admit(&self) -> Result<(), Failure> {
        if self.is_preflight {
            return Ok(());
        }
        if let Some(allowed) = self.rule.allow.as_ref().filter(|_| self.client().is_none()) {
            let refusal = || Code::Forbidden.with("this caller may not use this path");
            return Err(self.challenge(allowed.iter().map(|client| &**client)).unwrap_or_else(refusal));
        }
        // Upstash's clients expect a 401 for a bad token, also where only the `acl` names the clients.
        if let (Kind::Upstash, Some(acl)) = (&self.rule.kind, &self.rule.acl)
            && let Some(challenge) =
                acl.reserved_for(&self.identity).and_then(|clients| self.challenge(clients.into_iter()))
        {
            return Err(challenge);
        }
        if self.rule.takes_suffix() && self.path.raw.ends_with(".jsonp") {
            self.admit_jsonp()?;
            style::callback(self.request)?;
        }
        Ok(())
    }

    pub(super) fn admit_jsonp(&self) -> Result<(), Failure> {
        match self.rule.allow {
            Some(_) => Err(Code::Forbidden.with("JSONP is refused here, as it would let any site read this; use JSON")),
            None => Ok(()),
        }
    }

    /// Browsers apply no CORS to WebSockets, so it is for us to turn foreign pages away.
    pub(super) fn admit_origin(&self) -> Result<(), Failure> {
        let headers = &self.request.head.headers;
        let is_welcome =
            |origin| is_own(origin, headers) || self.rule.cors.as_ref().is_some_and(|it| it.allows(origin));
        if headers.get(ORIGIN).is_none_or(|origin| is_welcome(origin.as_bytes())) {
            return Ok(());
        }
        Err(Code::Forbidden.with("pages from this origin may not connect; add it to the rule's `cors`"))
    }

    /// The client that `allow` admits the caller as.
    pub fn client(&self) -> Option<&Client> {
        self.rule.allow.iter().flatten().find(|client| client.fits(&self.identity)).map(|client| &**client)
    }

    /// A 401, if the caller has no valid credentials and those of one of `clients` would help.
    fn challenge<'c>(&self, clients: impl Iterator<Item = &'c Client>) -> Option<Failure> {
        if self.rules.clients.iter().any(|client| client.knows_secret(&self.identity)) {
            return None;
        }
        let helpful: Vec<_> =
            clients.filter(|client| client.admits_address(&self.identity)).flat_map(Client::schemes).collect();
        let offers = [
            (Scheme::Basic, r#"Basic realm="keygate", charset="UTF-8""#),
            (Scheme::Bearer, r#"Bearer realm="keygate""#),
        ];
        let offers: Vec<_> =
            offers.iter().filter(|(scheme, _)| helpful.contains(scheme)).map(|(_, offer)| *offer).collect();
        let failure = Code::Unauthorized.with("send valid credentials in the Authorization header");
        (!offers.is_empty()).then(|| failure.header(WWW_AUTHENTICATE, offers.join(", ")))
    }

    /// Every command from a request passes here on its way to a shared connection.
    pub fn vet(&self, command: Command) -> Result<Command, Failure> {
        if command.effect() == Effect::Connection {
            let words = command.words().iter().take(if command.is_any(&["CLIENT", "SCRIPT"]) { 2 } else { 1 });
            let name = words.map(|word| shown(word)).collect::<Vec<_>>().join(" ");
            return Err(
                Code::CommandRefused.with(format!("{name} would disturb a Redis connection that callers share"))
            );
        }
        self.permit(&command).map(|()| command)
    }

    /// Checks the rule's `acl`. That is all a subscription needs, as it never touches a shared connection.
    pub fn permit(&self, command: &Command) -> Result<(), Failure> {
        if self.rule.acl.as_ref().is_none_or(|acl| acl.permits(&self.identity, command)) {
            return Ok(());
        }
        Err(Code::CommandRefused.with(format!("this caller may not run {}", shown(command.name()))))
    }
}

fn is_own(origin: &[u8], headers: &HeaderMap) -> bool {
    let Some(host) = headers.get(HOST).map(HeaderValue::as_bytes) else { return false };
    [("http://", ":80"), ("https://", ":443")].iter().any(|(scheme, port)| {
        let host = host.strip_suffix(port.as_bytes()).unwrap_or(host);
        origin.strip_prefix(scheme.as_bytes()).is_some_and(|origin| origin.eq_ignore_ascii_case(host))
    })
}
