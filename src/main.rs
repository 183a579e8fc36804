fn main() -> std::process::ExitCode {
    keygate::main()
}
