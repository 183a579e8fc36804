//! What a Unix service does to itself: detach, write its process ID, and give up its privileges.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{self, Gid, Group, Uid, User};

use super::Outcome;
use crate::config::ProcessSettings;

/// Set for the copy of keygate that is the daemon. A copy is started because `fork` would need `unsafe`.
const DAEMON: &str = "KEYGATE_DAEMON";

pub fn is_daemon() -> bool {
    std::env::var_os(DAEMON).is_some()
}

/// Starts the daemon, and returns once it is serving. Until then, its messages come to our terminal.
pub fn start_daemon() -> Outcome {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(std::env::args_os().skip(1)).env(DAEMON, "1").stdin(Stdio::null()).stdout(Stdio::piped());
    let mut daemon = command.spawn()?;
    let said = daemon.stdout.take().map(|pipe| io::BufReader::new(pipe).bytes().map_while(Result::ok));
    if said.into_iter().flatten().any(|byte| byte == 0) {
        return Ok(());
    }
    Err(format!("the daemon did not start ({})", daemon.wait()?).into())
}

/// Tells the keygate that started this one that all is well, and leaves its terminal.
pub fn detach() -> io::Result<()> {
    unistd::setsid()?;
    let null = File::options().write(true).open("/dev/null")?;
    unistd::dup2_stderr(&null)?;
    io::stdout().write_all(&[0]).and_then(|()| io::stdout().flush())?;
    Ok(unistd::dup2_stdout(&null)?)
}

/// The usual soft limit of 1,024 open files is far below what a server meets.
pub fn raise_file_limit() {
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most.min(1 << 20), most);
    }
}

/// Removed again when it is dropped, if we still may.
pub struct PidFile(PathBuf);

impl PidFile {
    pub fn write(settings: &ProcessSettings) -> io::Result<Option<Self>> {
        let Some(path) = &settings.pidfile else { return Ok(None) };
        let Err(error) = std::fs::write(path, format!("{}\n", std::process::id())) else {
            return Ok(Some(Self(path.clone())));
        };
        let message = format!("cannot write the pid file {}: {error}", path.display());
        if settings.daemonize {
            return Err(io::Error::other(message));
        }
        // In the foreground nothing depends on it, and Webdis does not even try.
        tracing::warn!("{message}");
        Ok(None)
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

pub fn drop_privileges(settings: &ProcessSettings) -> Outcome {
    let user = settings.user.as_deref().map(|name| {
        let by_number = || User::from_uid(Uid::from_raw(name.parse().ok()?)).ok()?;
        User::from_name(name).ok().flatten().or_else(by_number).ok_or(format!("there is no user `{name}`"))
    });
    let group = settings.group.as_deref().map(|name| {
        let by_name = Group::from_name(name).ok().flatten().map(|group| group.gid);
        by_name.or(name.parse().ok().map(Gid::from_raw)).ok_or(format!("there is no group `{name}`"))
    });
    let (user, group) = (user.transpose()?, group.transpose()?);
    let Some(group) = group.or(user.as_ref().map(|user| user.gid)) else { return Ok(()) };
    let change = || {
        #[cfg(not(target_vendor = "apple"))]
        if Uid::effective().is_root() {
            unistd::setgroups(&[group])?;
        }
        unistd::setgid(group)?;
        user.map_or(Ok(()), |user| unistd::setuid(user.uid))
    };
    Ok(change().map_err(|error| format!("cannot become the configured user and group: {error}"))?)
}
