//! Linux's behaviour, one guest at a time, in every mode and from a recording.
//!
//! The guests assert their own expectations, and QEMU must agree with them. Where it cannot, the
//! test says why, and the guest holds reptfd to Linux's manual pages alone.

mod common;

use common::{Case, Outcome, guest};
use rustix::process::Signal;

const PASSED: &str = "passed\n";

fn case(name: &str) -> Case {
    Case::new(guest(&format!("tests/{name}")))
}

fn killed_by(signal: Signal) -> i32 {
    128 + signal.as_raw()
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

    #[test]
    fn unknown_call_warns_once_by_name() {
        for Outcome { stderr, .. } in case("process/unknown_call").matches_qemu(0) {
            assert_eq!(stderr.matches("nfsservctl").count(), 1, "{stderr}");
            assert_eq!(stderr.matches("5999").count(), 1, "{stderr}");
        }
    }

    /// QEMU has these calls. Leaving them out is a stated limit of reptfd.
    #[test]
    fn one_process_only() {
        for Outcome { stderr, .. } in case("process/one_process_only").prints(PASSED) {
            for call in ["fork", "execve", "socket"] {
                assert!(stderr.contains(call), "no warning of {call} in:\n{stderr}");
            }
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
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("guest/tests");
    for source in entries(root).filter(|path| path.is_dir()).flat_map(entries) {
        let name = source.file_stem().unwrap().to_str().unwrap();
        assert!(source.extension().unwrap() == "h" || words.contains(&name), "nothing runs {source:?}");
    }
}
