use std::net::TcpStream;

use tungstenite::Message;
use tungstenite::protocol::{Role, WebSocket};

use super::{Client, Keygate, Response};

pub struct Socket(pub WebSocket<TcpStream>);

impl Keygate {
    /// The handshake of RFC 6455's example, with no version and no origin.
    pub fn handshake(&self, path: &str, headers: &[&str]) -> (Client, Response) {
        let upgrade = ["Upgrade: websocket", "Connection: Upgrade", "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ=="];
        let mut client = self.connect();
        let response = client.send(&format!("GET {path}"), &[&upgrade, headers].concat(), "");
        (client, response)
    }

    #[track_caller]
    pub fn socket(&self, path: &str, headers: &[&str]) -> Socket {
        let (client, response) = self.handshake(path, headers);
        assert_eq!(
            (response.status, response.header("sec-websocket-accept")),
            (101, Some("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="))
        );
        Socket(WebSocket::from_raw_socket(client.0.into_inner(), Role::Client, None))
    }
}

impl Socket {
    pub fn send(&mut self, text: impl ToString) {
        self.0.send(Message::text(text.to_string())).unwrap();
    }

    #[track_caller]
    pub fn text(&mut self) -> String {
        match self.0.read().unwrap() {
            Message::Text(text) => text.to_string(),
            other => panic!("expected text, got {other:?}"),
        }
    }

    pub fn json(&mut self) -> serde_json::Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    pub fn ask(&mut self, command: serde_json::Value) -> serde_json::Value {
        self.send(command);
        self.json()
    }

    pub fn close_code(&mut self) -> u16 {
        loop {
            if let Message::Close(frame) = self.0.read().unwrap() {
                return frame.unwrap().code.into();
            }
        }
    }
}
