use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::sync::Arc;

use tempfile::TempDir;

use super::{Client, Process, Redis, Response, Signal, eventually, free_port, signal};

/// A scratch folder in which to run the binary.
#[derive(Clone)]
pub struct Folder(Arc<TempDir>);

pub struct Output {
    pub ok: bool,
    pub out: String,
    pub err: String,
}

pub struct Keygate {
    pub port: u16,
    pub folder: Folder,
    pub process: Process,
}

impl Folder {
    pub fn new() -> Self {
        Self(Arc::new(TempDir::new().unwrap()))
    }

    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write(name, content);
        folder
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap_or_default()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_keygate"));
        command.args(arguments).current_dir(self.path()).env_remove("KEYGATE_LISTEN").env_remove("KEYGATE_REDIS");
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        finish(&mut self.command(arguments))
    }

    pub fn serve(&self, arguments: &[&str]) -> Keygate {
        let port = free_port();
        self.launch(self.command(arguments).args(["--listen", &format!("127.0.0.1:{port}")]), port)
    }

    /// Starts a command that will listen on `port`.
    pub fn launch(&self, command: &mut Command, port: u16) -> Keygate {
        let log = File::create(self.path().join(format!("{port}.log"))).unwrap();
        let mut keygate =
            Keygate { port, folder: self.clone(), process: Process(command.stderr(log).spawn().unwrap()) };
        eventually("keygate listens", || {
            assert!(keygate.process.0.try_wait().unwrap().is_none(), "keygate ended:\n{}", keygate.log());
            std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        keygate
    }
}

pub fn finish(command: &mut Command) -> Output {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    assert!(matches!(output.status.code(), Some(0..=2)), "{output:?}");
    Output { ok: output.status.success(), out: text(output.stdout), err: text(output.stderr) }
}

/// A fresh Redis, and a keygate with these rules before it.
pub fn serve(rules: &str) -> (Keygate, Redis) {
    let redis = Redis::start();
    (Keygate::on(&redis.url(), rules), redis)
}

impl Keygate {
    pub fn on(redis_url: &str, rules: &str) -> Self {
        Folder::with("rules.toml", rules).serve(&["--redis", redis_url])
    }

    pub fn log(&self) -> String {
        self.folder.read(&format!("{}.log", self.port))
    }

    pub fn signal(&self, which: Signal) {
        signal(self.process.0.id(), which);
    }

    pub fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.process.0.wait().unwrap()
    }

    pub fn connect(&self) -> Client {
        Client::connect(self.port)
    }

    pub fn get(&self, target: &str) -> Response {
        self.connect().get(target)
    }

    /// Opens a stream, and reads its head and its first confirmation.
    #[track_caller]
    pub fn subscribe(&self, target: &str, headers: &[&str]) -> Client {
        let mut client = self.connect();
        client.begin(&format!("GET {target}"), headers, "");
        assert_eq!(client.head().status, 200);
        assert!(client.chunk().unwrap().contains("subscribe"));
        client
    }

    /// `request` is a method and a target.
    pub fn send(&self, request: &str, headers: &[&str], body: impl AsRef<[u8]>) -> Response {
        self.connect().send(request, headers, body)
    }
}

impl Drop for Keygate {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("keygate's log:\n{}", self.log());
        } else {
            assert!(!self.log().contains("panicked"), "{}", self.log());
        }
    }
}
