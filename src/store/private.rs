//! The private Redis: a child process that keeps its data in `./.keygate/`.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::process::{Child, Command};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::config::{Address, RedisUrl};

/// Relative, because the path of a socket may not pass about 100 bytes.
const SOCKET: &str = ".keygate/redis.sock";
const FOLDER: &str = ".keygate";
const LOG: &str = ".keygate/redis.log";

/// The shell becomes Redis, and leaves behind a watcher that stops it when our end of the pipe closes: the one thing
/// that happens however keygate ends. A line on the pipe tells the watcher that Redis has died by itself.
const LAUNCH: &str = r#"exec 3<&0; (read -r _ <&3 || kill $$) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-"#;

const OPTIONS: &str = "--port 0 --unixsocket redis.sock --unixsocketperm 700 --dir . --appendonly yes --save";

const POLL: Duration = Duration::from_millis(10);

pub fn url() -> RedisUrl {
    RedisUrl { addresses: vec![Address::Unix(SOCKET.into())], ..RedisUrl::default() }
}

pub struct PrivateRedis {
    stop: CancellationToken,
    stopped: CancellationToken,
}

impl PrivateRedis {
    /// Returns once Redis has loaded its data. Fails with `ResourceBusy` if another keygate has the folder.
    pub async fn start() -> io::Result<Self> {
        let lock = lock_folder()?;
        let program = find_program()?;
        let mut child = launch(&program).await?;
        tracing::info!("started a private Redis, with its data in {FOLDER}/");
        let (stop, stopped) = (CancellationToken::new(), CancellationToken::new());
        let (stopping, done) = (stop.clone(), stopped.clone().drop_guard());
        tokio::spawn(async move {
            let _held = (done, lock);
            // `wait` would close the pipe, so it is kept apart from the child.
            let mut pipe = child.stdin.take();
            while let Some(status) = stopping.run_until_cancelled(child.wait()).await {
                tracing::error!("the private Redis ended ({}); starting it again", ended(status));
                if let Some(pipe) = &mut pipe {
                    let _ = pipe.write_all(b"\n").await;
                }
                let Some(next) = stopping.run_until_cancelled(relaunch(&program)).await else { return };
                child = next;
                pipe = child.stdin.take();
            }
            drop(pipe);
            let _ = child.wait().await;
        });
        Ok(Self { stop, stopped })
    }

    pub async fn stop(&self) {
        self.stop.cancel();
        self.stopped.cancelled().await;
    }
}

impl Drop for PrivateRedis {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

fn ended(status: io::Result<std::process::ExitStatus>) -> String {
    status.map_or_else(|error| error.to_string(), |status| status.to_string())
}

fn find_program() -> io::Result<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_program =
        |file: &PathBuf| file.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0);
    let in_path = |name| std::env::split_paths(&path).map(|folder| folder.join(name)).find(is_program);
    let found = in_path("redis-server").or_else(|| in_path("valkey-server")).ok_or_else(|| {
        io::Error::other(
            "no Redis is configured, and neither redis-server nor valkey-server is on PATH\n  \
             = help: install one (`sudo apt install redis-server`, `sudo dnf install valkey` or \
             `brew install redis`), or name yours with --redis redis://host:6379",
        )
    })?;
    std::path::absolute(found)
}

fn lock_folder() -> io::Result<File> {
    let about_folder = |error: io::Error| io::Error::new(error.kind(), format!("cannot use ./{FOLDER}/: {error}"));
    DirBuilder::new().recursive(true).mode(0o700).create(FOLDER).map_err(about_folder)?;
    let lock = File::create(Path::new(FOLDER).join("lock")).map_err(about_folder)?;
    match lock.try_lock() {
        Ok(()) => fs::write(Path::new(FOLDER).join(".gitignore"), "*\n").map(|()| lock).map_err(about_folder),
        Err(TryLockError::Error(error)) => Err(about_folder(error)),
        Err(TryLockError::WouldBlock) => Err(io::Error::new(
            io::ErrorKind::ResourceBusy,
            format!("another keygate is already using ./{FOLDER}/; stop it, or run this one in another folder"),
        )),
    }
}

async fn relaunch(program: &Path) -> Child {
    loop {
        sleep(Duration::from_millis(100)).await;
        match launch(program).await {
            Ok(child) => return child,
            Err(error) => tracing::error!("{error}"),
        }
        sleep(Duration::from_secs(2)).await;
    }
}

async fn launch(program: &Path) -> io::Result<Child> {
    // Redis inherits this lock with its log, so the Redis of a killed keygate is waited for while it writes its data out.
    let log = File::options().create(true).append(true).open(LOG)?;
    let released = async {
        while matches!(log.try_lock(), Err(TryLockError::WouldBlock)) {
            sleep(POLL).await;
        }
    };
    if tokio::time::timeout(Duration::from_secs(30), released).await.is_err() {
        return Err(io::Error::other(format!("an earlier Redis is still running in ./{FOLDER}/; stop it first")));
    }
    let mut child = Command::new("/bin/sh")
        .args(["-c", LAUNCH, "keygate-redis"])
        .arg(program)
        .args(OPTIONS.split(' ').chain([""]))
        .current_dir(FOLDER)
        .stdin(Stdio::piped())
        .stderr(log.try_clone()?)
        .stdout(log)
        // Ctrl-C must not reach Redis while requests are still being finished.
        .process_group(0)
        .spawn()?;
    while !is_ready().await {
        if let Some(status) = child.try_wait()? {
            let log = fs::read_to_string(LOG).unwrap_or_default();
            let cause = log.lines().last().unwrap_or_default();
            return Err(io::Error::other(format!("the private Redis did not start ({status}); {LOG} ends: {cause}")));
        }
        sleep(POLL).await;
    }
    Ok(child)
}

async fn is_ready() -> bool {
    let Ok(mut socket) = UnixStream::connect(SOCKET).await else { return false };
    socket.write_all(b"PING\r\n").await.is_ok() && socket.read_u8().await.is_ok_and(|first| first == b'+')
}
