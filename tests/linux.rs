//! Linux's behaviour, one guest at a time, in every mode and from a recording.
//!
//! The guests assert their own expectations, and QEMU must agree with them. Where it cannot, the
//! test says why, and the guest holds reptfd to the host's own Linux, or to its manual pages alone.

mod common;

use std::path::Path;
use std::process::Command;

use common::{Case, Outcome, guest, require, scratch, succeed};
use rustix::process::Signal;

const PASSED: &str = "passed\n";

fn case(name: &str) -> Case {
    Case::new(guest(&format!("tests/{name}")))
}

fn killed_by(signal: Signal) -> i32 {
    128 + signal.as_raw()
}

/// Expects the guest, built for the host, to end with `status` there, and reptfd to do the same.
fn matches_host(name: &str, options: &[&str], status: i32) {
    let folder = scratch();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("guest/tests/{name}.c"));
    let native = folder.path().join("native");
    let mut compiler = Command::new(require("cc", "build-essential"));
    succeed(compiler.args(["-pthread", "-D_GNU_SOURCE", "-o"]).arg(&native).arg(source));
    let case = case(name).options(options);
    let reference = case.run_with(&mut Command::new(native));
    assert_eq!(reference.status, status, "on the host:\n{}", reference.stderr);
    case.matches(&reference);
}

macro_rules! like_host {
    ($folder:ident: $($name:ident)*) => {$(
        #[test]
        fn $name() {
            matches_host(concat!(stringify!($folder), "/", stringify!($name)), &[], 0);
        }
    )*};
}

/// A test for each guest that needs no arguments and exits with 0.
macro_rules! like_qemu {
    ($folder:ident: $($name:ident)*) => {$(
        #[test]
        fn $name() {
            case(concat!(stringify!($folder), "/", stringify!($name))).matches_qemu(0);
        }
    )*};
}

mod process {
    use super::*;

    like_qemu! { process:
        affinity bad_pointers clocks errno_values identity limits main_thread_exits_first proc_self_exe
        proc_self_maps random_bytes sleeping usage
    }

    #[test]
    fn arguments() {
        case("process/arguments")
            .shared_options(&["-E", "GREETING=hello there", "-U", "HOME", "-0", "renamed"])
            .args(["--mode", "", "two words"])
            .matches_qemu(0);
    }

    like_host! { process: refusals }

    #[test]
    fn exit_from_thread() {
        case("process/exit_from_thread").matches_qemu(42);
    }

    #[test]
    fn aborts() {
        case("process/aborts").matches_qemu(killed_by(Signal::ABORT));
    }

    #[test]
    fn crash_is_reported_with_signal_symbol_and_instruction() {
        for Outcome { stderr, .. } in case("process/crash").matches_qemu(killed_by(Signal::SEGV)) {
            for detail in ["SIGSEGV", "bad0", "store_through", "sw"] {
                assert!(stderr.contains(detail), "no {detail} in:\n{stderr}");
            }
        }
    }

    /// QEMU, like Linux, would wait for ever.
    #[test]
    fn deadlock_is_reported_for_each_thread() {
        for mode in common::MODES {
            let Outcome { status, stdout, stderr, .. } =
                case("process/deadlock").options(["--mode", mode]).run();
            assert_ne!(status, 0);
            assert_eq!(stdout, b"about to deadlock\n");
            assert!(stderr.contains("deadlock") && stderr.matches("futex").count() >= 2, "{stderr}");
        }
    }

    /// QEMU shows the host's cores.
    #[test]
    fn core_count() {
        case("process/core_count").prints("8 cores, online: 0-7\n");
        case("process/core_count").options(["--cores", "3"]).prints("3 cores, online: 0-2\n");
    }

    /// QEMU shows the host's machine.
    #[test]
    fn self_description() {
        let guest = || case("process/self_description");
        guest().prints("release 6.1.0\nL1 32K\nL2 8192K\n");
        guest()
            .options(["-r", "5.10.7-test", "--set", "l1d.size=8KB", "--set", "uncore.shared=false"])
            .prints("release 5.10.7-test\nL1 8K\nL2 4096K\n");
    }

    #[test]
    fn unknown_call_warns_once_by_name() {
        for Outcome { stderr, .. } in case("process/unknown_call").matches_qemu(0) {
            assert_eq!(stderr.matches("nfsservctl").count(), 1, "{stderr}");
            assert_eq!(stderr.matches("5999").count(), 1, "{stderr}");
        }
    }
}

mod files {
    use super::*;

    like_qemu! { files:
        append descriptor_flags directories duplicates epoll event_counter file_system_status ioctls
        links_and_renames locks nested_epoll open_flags permissions_and_times pipe_between_threads pipes
        polling positioned_io read_back reopen seek_and_truncate selecting send_file stat_family terminal
        vectored_io working_directory
    }

    like_host! { files:
        refusals extended_attributes pseudo_terminal long_transfers own_edges renamed_directory reopened_descriptors
    }

    #[test]
    fn an_append_goes_after_what_others_have_appended() {
        for mode in common::MODES {
            let folder = scratch();
            let log =
                std::fs::File::options().create(true).append(true).open(folder.path().join("log")).unwrap();
            let mut command = common::reptfd();
            command.current_dir(&folder).args(["-q", "--mode", mode]).arg(guest("tests/files/shared_log"));
            assert!(command.stdout(log).status().unwrap().success());
            let written = std::fs::read_to_string(folder.path().join("log")).unwrap();
            assert_eq!(written, "output\nown\n".repeat(2), "{mode}");
        }
    }

    #[test]
    fn splicing() {
        matches_host("files/splicing", &[], 0);
        let input = "a line of input\n".repeat(5000);
        let case = case("files/splicing").options(["--set", "limit.held_output=4KB"]);
        case.input(input.as_bytes()).prints(&format!("kept012{input}{PASSED}"));
    }

    #[test]
    fn attributes_and_terminals_on_an_isolated_host() {
        for name in ["files/extended_attributes", "files/pseudo_terminal"] {
            let outcome = case(name).options(["--isolated"]).run();
            assert_eq!(outcome.stdout, PASSED.as_bytes(), "{}", outcome.stderr);
        }
    }

    #[test]
    fn an_isolated_run_takes_the_same_cycles_in_any_folder() {
        for linking in ["-static", "-dynamic"] {
            let program = common::guest_with("tests/process/own_folder", &[linking]);
            let cycles = ["a", "a/folder/whose/path/is/a/good/deal/longer/than/the/other"].map(|name| {
                let root = scratch();
                let top = root.path().canonicalize().unwrap().join(name);
                let (folder, sysroot) = (top.join("bin"), top.join("sysroot"));
                for file in ["lib64/ld.so.1", "lib/libc.so.6", "lib/libm.so.6"] {
                    std::fs::create_dir_all(sysroot.join(file).parent().unwrap()).unwrap();
                    std::fs::copy(Path::new(common::CROSS_SYSROOT).join(file), sysroot.join(file)).unwrap();
                }
                std::fs::create_dir(&folder).unwrap();
                std::fs::copy(&program, folder.join("guest")).unwrap();
                std::fs::write(folder.join("beside"), "").unwrap();
                std::fs::write(top.join("above"), "").unwrap();
                let run = |variable: &str| {
                    let mut command = common::reptfd();
                    command.current_dir(&folder).args(["run", "--isolated", "-L"]).arg(&sysroot);
                    let (output, stats) =
                        common::finish_with_stats(&mut command, ["-E", variable, "./guest"]);
                    assert_eq!(output.stdout, PASSED.as_bytes(), "{}", common::text(&output.stderr));
                    stats["cycles"].as_u64().unwrap()
                };
                run(&format!("FOLDER={}", folder.display()));
                run("NO_FOLDER=")
            });
            assert_eq!(cycles[0], cycles[1], "{linking}");
        }
    }

    /// `script` gives reptfd a terminal of the host's.
    #[test]
    fn terminal_of_the_host() {
        let mut script = Command::new(require("script", "bsdutils"));
        script.env("REPTFD", common::reptfd().get_program()).env("GUEST", guest("tests/files/terminal"));
        let output = succeed(
            script.args(["-qec", r#""$REPTFD" -q "$GUEST" /dev/tty"#, "/dev/null"]).env("SHELL", "/bin/sh"),
        );
        assert!(common::text(&output.stdout).contains("passed"));
    }

    /// QEMU lacks some of these calls, and ignores some of these arguments.
    #[test]
    fn rare_arguments() {
        case("files/rare_arguments").prints(PASSED);
    }

    /// QEMU copies as much of a set as the count says.
    #[test]
    fn select_beyond_the_set() {
        case("files/select_beyond_the_set").prints(PASSED);
    }

    #[test]
    fn standard_input() {
        let input = "a line of input\n".repeat(5000);
        for outcome in case("files/standard_input").input(input.as_bytes()).matches_qemu(0) {
            assert!(outcome.stderr.contains("5000 lines\n"), "{}", outcome.stderr);
        }
    }
}

mod memory {
    use super::*;

    like_qemu! { memory:
        advice anonymous_mapping code_changed_by_another_thread code_changed_with_flush
        code_changed_without_flush deep_stack generated_code huge_reservation private_file_mapping
        program_break protection remapping shared_file_mapping shared_mapping_is_coherent unaligned_access
        past_the_end resident_memory
    }

    /// QEMU goes on running the old code.
    #[test]
    fn code_through_two_mappings() {
        case("memory/code_through_two_mappings").prints(PASSED);
    }

    /// In one long turn, with nothing between the blocks to make room.
    #[test]
    fn much_rewritten_code() {
        let options = "--mode functional --seed 1 --set jit.threshold=0 --set functional.quantum=1000000";
        let outcome = case("memory/much_rewritten_code").options(options.split(' ')).run();
        assert_eq!(outcome.stdout, PASSED.as_bytes(), "{}", outcome.stderr);
    }

    #[test]
    fn large_file_mapping() {
        case("memory/large_file_mapping").options(["--set", "limit.memory=4MB"]).matches_qemu(0);
    }

    #[test]
    fn page_size() {
        case("memory/page_size").prints("4096\n");
        let large = |name| case(name).options(["--set", "page_size=16KB"]);
        large("memory/page_size").prints("16384\n");
        for name in [
            "memory/past_the_end",
            "memory/remapping",
            "sharing/one_file_many_views",
            "linking/position_independent",
        ] {
            let outcome = large(name).run();
            assert_eq!(outcome.status, 0, "{name}: {}", outcome.stderr);
        }
    }

    #[test]
    fn stack_limit() {
        let run = |size, args: &[&str]| case("memory/stack_limit").options(["-s", size]).args(args).run();
        for (size, args) in [("1MB", &["900"][..]), ("1MB", &["3000", "4096"]), ("4MB", &["3000", "thread"])]
        {
            assert_eq!(run(size, args).stdout, PASSED.as_bytes(), "{size} {args:?}");
        }
        for (size, args, remedy) in [
            ("1MB", &["1100"][..], "the stack has 1024 KB; give a larger one with -s"),
            ("8MB", &["1100", "512"], "the stack has 512 KB"),
            ("1MB", &["1100", "thread"], "pthread_attr_setstacksize"),
        ] {
            let Outcome { status, stderr, .. } = run(size, args);
            assert_eq!(status, killed_by(Signal::SEGV));
            assert!(stderr.contains("stack overflow") && stderr.contains(remedy), "{stderr}");
        }
    }

    #[test]
    fn the_stack_follows_the_hosts_ulimit_unless_the_run_is_isolated() {
        let status = |kilobytes, options: &[&str]| {
            let mut shell = Command::new("sh");
            shell.arg("-c").arg(format!("ulimit -Ss {kilobytes} && exec \"$@\"")).arg("sh");
            shell
                .arg(common::reptfd().get_program())
                .arg("--mode=functional")
                .args(options)
                .arg(guest("tests/memory/stack_limit"));
            case("memory/stack_limit").args(["3000"]).run_with(&mut shell).status
        };
        assert_eq!([status(2048, &[]), status(4096, &[])], [killed_by(Signal::SEGV), 0]);
        assert_eq!(status(2048, &["--isolated"]), 0);
    }
}

mod threads {
    use super::*;

    like_qemu! { threads:
        cancellation condition_variable futex_bitset futex_requeue futex_timeout futex_wake_op local_storage
        many_threads priority_inheritance_mutex
    }

    #[test]
    fn spinning_threads_share_one_core() {
        case("threads/spinning_threads").options(["--cores", "1"]).matches_qemu(0);
    }

    #[test]
    fn floating_point_state_survives_switches() {
        case("threads/floating_point_state").options(["--cores", "1"]).matches_qemu(0);
    }

    /// QEMU has no robust futex list, so the waiter hangs.
    #[test]
    fn robust_mutex() {
        case("threads/robust_mutex").prints(PASSED);
    }
}

mod signals {
    use super::*;

    /// It sleeps for 100 s, and a host need not get to run at all between such signals.
    #[test]
    fn short_periods() {
        case("signals/short_periods").prints(PASSED);
    }

    like_qemu! { signals:
        alternate_stack breakpoint broken_pipe fault_in_delay_slot floating_point_trap handler ignored
        illegal_instruction integer_overflow interrupted_sleep interval_timer jump_to_unmapped masks nesting
        real_time_queue restart saved_registers suspend synchronous_wait thread_directed unaligned_atomic
    }

    #[test]
    fn blocked_fault() {
        case("signals/blocked_fault").matches_qemu(killed_by(Signal::SEGV));
    }

    /// The status has the host's number for SIGUSR1, not the guest's.
    #[test]
    fn plain_handler() {
        case("signals/plain_handler").matches_qemu(killed_by(Signal::USR1));
    }

    /// QEMU raises SIGTRAP whatever the code in the trap.
    #[test]
    fn division_by_zero() {
        case("signals/division_by_zero").prints(PASSED);
    }

    /// QEMU has only as many signals as its host.
    #[test]
    fn high_numbers() {
        case("signals/high_numbers").prints(PASSED);
    }

    /// QEMU passes on the host's SI_TIMER, which is not MIPS's.
    #[test]
    fn posix_timer() {
        case("signals/posix_timer").prints(PASSED);
    }
}

mod family {
    use super::*;

    like_qemu! { family:
        children_usage fifos groups_and_sessions other_processes_in_proc record_locks stop_and_continue waiting
    }

    // QEMU cannot execute a MIPS program, and lacks some of these flags and options.
    /// What a host does with core files is its own setting.
    #[test]
    fn core_status() {
        case("family/core_status").prints(PASSED);
    }

    like_host! { family:
        child_signal clone_flags executing fork_after_far_load fork_copies orphans scripts
        executing_a_mapped_file reopened_fifo stack_limit_in_vfork hung_up_job killed_while_stopped
    }

    /// QEMU ignores `RLIMIT_AS`. The slow clock makes a second of CPU time short.
    #[test]
    fn enforced_limits() {
        matches_host("family/enforced_limits", &["--set", "frequency=1MHz"], 0);
    }

    #[test]
    fn outliving() {
        case("family/outliving").matches_qemu(3);
        let Outcome { status, stdout, stderr, .. } = case("family/outliving").args(["for ever"]).run();
        assert_eq!((status, &stdout[..]), (3, &b"parent\nchild\n"[..]));
        assert!(stderr.contains("process 1001 (outliving) outlived the first"), "{stderr}");
    }

    #[test]
    fn crashes_name_their_processes() {
        for Outcome { stderr, .. } in case("family/crashes").matches_qemu(killed_by(Signal::SEGV)) {
            for detail in
                ["process 1001 (crashes) was killed by SIGSEGV", "of process 1000", "crash_here", "sb"]
            {
                assert!(stderr.contains(detail), "no {detail} in:\n{stderr}");
            }
        }
    }

    /// QEMU's guests are processes of the host's.
    #[test]
    fn only_the_tree() {
        for Outcome { stderr, .. } in case("family/only_the_tree").prints(PASSED) {
            for warning in ["no network", "cannot execute /bin/false: is built for", "-L"] {
                assert!(stderr.contains(warning), "no {warning} in:\n{stderr}");
            }
        }
    }

    #[test]
    fn fork_bomb() {
        for Outcome { stderr, .. } in
            case("family/fork_bomb").options(["--set", "limit.processes=100"]).prints(PASSED)
        {
            assert_eq!(stderr.matches("EAGAIN: limit.processes is 100").count(), 1, "{stderr}");
        }
    }
}

mod sockets {
    use super::*;

    like_qemu! { sockets:
        byte_stream connections datagrams passing_descriptors
    }

    #[test]
    fn full_queues() {
        for Outcome { stderr, .. } in
            case("sockets/full_queues").options(["--set", "limit.memory=4MB"]).prints(PASSED)
        {
            assert!(stderr.contains("limit.memory"), "{stderr}");
        }
    }
}

mod sharing {
    use super::*;

    like_qemu! { sharing:
        named_memory one_file_many_views seals system_v
    }

    // QEMU has no robust futex list.
    like_host! { sharing:
        shared_futexes stopped_waiter stores_and_the_file
    }

    #[test]
    fn stores_outlast_a_run_that_is_stopped() {
        for (mode, ending) in common::MODES.into_iter().flat_map(|mode| [(mode, "pause"), (mode, "spin")]) {
            let folder = scratch();
            let mut command = common::reptfd();
            command.args(["--mode", mode, "--max-instructions", "500000"]).current_dir(&folder);
            let output = command.arg(guest("tests/sharing/unfinished_stores")).arg(ending).output().unwrap();
            assert_eq!(output.status.code(), Some(125));
            assert_eq!(std::fs::read(folder.path().join("file")).unwrap(), b"saved", "{mode} {ending}");
        }
    }
}

mod linking {
    use super::*;

    like_qemu! { linking:
        fixed_address position_independent
    }

    #[test]
    fn load_library() {
        case("linking/load_library").args([guest("tests/linking/library")]).matches_qemu(0);
    }

    #[test]
    fn sysroot_can_be_named() {
        case("linking/position_independent").shared_options(&["-L", common::CROSS_SYSROOT]).matches_qemu(0);
    }
}

#[test]
fn every_guest_has_a_test() {
    let tests = concat!(include_str!("linux.rs"), include_str!("languages.rs"));
    let words: Vec<_> = tests.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    let entries = |folder| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("guest/tests");
    for source in entries(root).filter(|path| path.is_dir()).flat_map(entries) {
        let name = source.file_stem().unwrap().to_str().unwrap();
        assert!(source.extension().unwrap() == "h" || words.contains(&name), "nothing runs {source:?}");
    }
}
