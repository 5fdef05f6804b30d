fn main() -> std::process::ExitCode {
    reptfd::cli::main()
}
