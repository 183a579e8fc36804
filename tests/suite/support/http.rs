use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::PATIENCE;

/// An HTTP/1.1 client that sends exactly what it is given.
pub struct Client<S = TcpStream>(pub BufReader<S>);

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Client {
    pub fn connect(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }
}

impl<S: Read + Write> Client<S> {
    pub fn get(&mut self, target: &str) -> Response {
        self.send(&format!("GET {target}"), &[], "")
    }

    pub fn send(&mut self, request: &str, headers: &[&str], body: impl AsRef<[u8]>) -> Response {
        self.begin(request, headers, body);
        if request.starts_with("HEAD ") { self.head() } else { self.response() }
    }

    /// Sends a request without waiting for its response.
    pub fn begin(&mut self, request: &str, headers: &[&str], body: impl AsRef<[u8]>) {
        let mut head = format!("{request} HTTP/1.1\r\nContent-Length: {}\r\n", body.as_ref().len());
        let host =
            if headers.iter().any(|header| header.starts_with("Host:")) { None } else { Some(&"Host: localhost") };
        head.extend(headers.iter().chain(host).map(|header| format!("{header}\r\n")));
        self.write([head.as_bytes(), b"\r\n", body.as_ref()].concat());
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    pub fn head(&mut self) -> Response {
        let status = self.line().split(' ').nth(1).expect("a status line").parse().unwrap();
        let lines = std::iter::repeat_with(|| self.line()).take_while(|line| !line.is_empty());
        let split = |line: String| line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().into()));
        Response { status, headers: lines.filter_map(split).collect(), body: Vec::new() }
    }

    pub fn response(&mut self) -> Response {
        let mut response = self.head();
        response.body = vec![0; response.header("content-length").map_or(0, |length| length.parse().unwrap())];
        self.0.read_exact(&mut response.body).unwrap();
        response
    }

    /// The next chunk of a stream; `None` at its proper end.
    pub fn chunk(&mut self) -> Option<String> {
        let mut chunk = vec![0; usize::from_str_radix(&self.line(), 16).expect("a chunk")];
        self.0.read_exact(&mut chunk).unwrap();
        self.line();
        Some(String::from_utf8_lossy(&chunk).into_owned()).filter(|chunk| !chunk.is_empty())
    }

    /// Whether the other side has closed, once whatever else it sent has been read.
    pub fn is_closed(&mut self) -> bool {
        let ended = std::io::copy(&mut self.0, &mut std::io::sink());
        ended.map_or_else(|error| error.kind() == std::io::ErrorKind::ConnectionReset, |_| true)
    }

    fn line(&mut self) -> String {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).unwrap();
        String::from_utf8_lossy(&line).trim_end().to_owned()
    }
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error}: {} {}", self.status, self.text()))
    }

    /// The status and the `Keygate-Error` code.
    pub fn error(&self) -> (u16, &str) {
        (self.status, self.header("keygate-error").unwrap_or_default())
    }
}
