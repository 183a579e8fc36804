use std::process::{Command, Stdio};

use redis::FromRedisValue;
use tempfile::TempDir;

use super::{Process, eventually, free_port};

pub struct Redis {
    pub port: u16,
    pub folder: TempDir,
    process: Option<Process>,
    options: Vec<String>,
}

impl Redis {
    pub fn start() -> Self {
        Self::with("")
    }

    /// Options are split on spaces.
    pub fn with(options: &str) -> Self {
        let options = options.split_whitespace().map(String::from).collect();
        let mut redis = Self { port: free_port(), folder: TempDir::new().unwrap(), process: None, options };
        redis.resume();
        redis
    }

    pub fn sentinel(master: &Redis) -> Self {
        let mut sentinel = Self {
            port: free_port(),
            folder: TempDir::new().unwrap(),
            process: None,
            options: vec!["--sentinel".into()],
        };
        sentinel.resume();
        sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1", master.port));
        sentinel.run("SENTINEL SET main down-after-milliseconds 1500 failover-timeout 3000");
        sentinel
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    pub fn resume(&mut self) {
        let debugging =
            if self.options.iter().any(|it| it == "--sentinel") { "" } else { "enable-debug-command local\n" };
        let config = self.folder.path().join("redis.conf");
        std::fs::write(&config, format!("bind 127.0.0.1\nport {}\nsave \"\"\n{debugging}", self.port)).unwrap();
        let spawn = |program| {
            Command::new(program)
                .arg(&config)
                .args(&self.options)
                .current_dir(&self.folder)
                .stdout(Stdio::null())
                .spawn()
        };
        let child = spawn("redis-server").or_else(|_| spawn("valkey-server"));
        self.process =
            Some(Process(child.expect("the tests need redis-server or valkey-server; `make test` installs one")));
        eventually("Redis listens", || std::net::TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn connect(&self) -> redis::Connection {
        redis::Client::open(self.url()).unwrap().get_connection().unwrap()
    }

    /// Runs a command whose words are split on spaces.
    #[track_caller]
    pub fn ask<T: FromRedisValue>(&self, line: &str) -> T {
        self.words(&line.split(' ').collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn run(&self, line: &str) {
        self.ask::<()>(line);
    }

    #[track_caller]
    pub fn words<T: FromRedisValue>(&self, words: &[impl AsRef<[u8]>]) -> T {
        let mut command = redis::Cmd::new();
        for word in words {
            command.arg(word.as_ref());
        }
        command.query(&mut self.connect()).unwrap()
    }

    pub fn subscribers(&self, channel: &str) -> u32 {
        self.words::<(String, u32)>(&["PUBSUB", "NUMSUB", channel]).1
    }

    /// A number from `INFO`.
    pub fn info(&self, name: &str) -> u64 {
        let info: String = self.ask("INFO all");
        info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.parse().ok()).unwrap()
    }
}
