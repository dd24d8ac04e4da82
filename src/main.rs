fn main() -> std::process::ExitCode {
    headend::cli::main()
}
