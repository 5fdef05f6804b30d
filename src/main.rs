/// It takes huge pages, which spare the host's TLB the simulated caches: see `docs/performance.md`.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    reptfd::cli::main()
}
