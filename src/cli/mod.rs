//! The command line.

mod log;
mod process;
mod reload;
mod serve;
mod source;
mod tools;

use std::error::Error;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::source::{DEFAULT_FILE, STARTER, Source};
use crate::compiled::ConfigError;
use crate::config::{self, Overrides};

type Outcome = Result<(), Box<dyn Error>>;

/// An HTTP gateway for Redis. With no subcommand, it serves.
#[derive(Parser)]
#[command(name = "keygate", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Arguments,
}

#[derive(Subcommand)]
enum Command {
    /// Serve a config file
    Serve(serve::Arguments),
    /// Compile a config file and report its mistakes, with no Redis and no port
    Check {
        /// [default: rules.toml]
        file: Option<PathBuf>,
    },
    /// Print the rules.toml that behaves as FILE does
    Import { file: PathBuf },
    /// Write the starter rules.toml; never overwrites
    Init,
    /// Show which rule answers a request, and what it would ask Redis
    Explain(tools::Explain),
    /// Upload a folder to the keys that an as-is rule reads
    Publish {
        dir: PathBuf,
        #[command(flatten)]
        target: tools::Target,
        /// How many revisions to keep, the new one included
        #[arg(long, value_name = "N", default_value = "5")]
        keep: std::num::NonZeroUsize,
    },
    /// Serve a site's previous revision again
    Rollback(tools::Target),
    /// Print OpenAPI 3.1 for the rules
    Openapi {
        /// [default: rules.toml]
        file: Option<PathBuf>,
    },
    /// Print a JSON Schema of rules.toml, for editors
    Schema,
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
}

/// While it serves, it calls `tidy` every second.
pub fn main(tidy: fn()) -> ExitCode {
    let cli = Cli::parse();
    if let Some(meant) = cli.serve.file.as_deref().and_then(mistyped_subcommand) {
        let _ = writeln!(io::stderr(), "error: there is no such file or subcommand; did you mean `keygate {meant}`?");
        return ExitCode::FAILURE;
    }
    let outcome = match cli.command.unwrap_or(Command::Serve(cli.serve)) {
        Command::Serve(arguments) => serve::run(arguments, tidy),
        Command::Check { file } => check(file),
        Command::Import { file } => import(file),
        Command::Init => init(),
        Command::Explain(arguments) => tools::explain(arguments),
        Command::Publish { dir, target, keep } => tools::publish(dir, target, keep),
        Command::Rollback(target) => tools::roll_back(target),
        Command::Openapi { file } => tools::openapi(file),
        Command::Schema => print(format!("{:#}\n", config::schema())),
        Command::Completions { shell } => completions(shell),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "{}{error}", if error.is::<ConfigError>() { "" } else { "error: " });
    ExitCode::FAILURE
}

/// Any first word that is no subcommand is taken for a file, so clap cannot make this suggestion.
fn mistyped_subcommand(file: &std::path::Path) -> Option<String> {
    let typed = file.to_str().filter(|_| !file.exists())?;
    let names: Vec<_> = Cli::command().get_subcommands().map(|it| it.get_name().to_owned()).collect();
    names.into_iter().find(|name| strsim::damerau_levenshtein(name, typed) <= 2)
}

fn check(file: Option<PathBuf>) -> Outcome {
    let source = Source::new(file, Overrides::default());
    let count = source.compile_aloud()?.0.rules.list.len();
    print(format!("{source}: {count} rule{}, no mistakes\n", if count == 1 { "" } else { "s" }))
}

fn import(file: PathBuf) -> Outcome {
    print(config::to_toml(&Source::for_reading(Some(file)).compile_aloud()?.1))
}

fn init() -> Outcome {
    let written = File::create_new(DEFAULT_FILE).and_then(|mut file| file.write_all(STARTER.as_bytes()));
    written.map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => format!("{DEFAULT_FILE} already exists, and is left as it is"),
        _ => format!("cannot write {DEFAULT_FILE}: {error}"),
    })?;
    print(format!("wrote {DEFAULT_FILE}; serve it with `keygate`\n"))
}

fn completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "keygate", &mut script);
    print(script)
}

/// Unlike `print!`, does not panic when the reader, such as `head`, has had enough.
fn print(text: impl AsRef<[u8]>) -> Outcome {
    match io::stdout().write_all(text.as_ref()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
