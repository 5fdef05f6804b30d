//! Signals, system calls, forks and new programs, under the real gdb.

use crate::assert_in_order;
use crate::common::{MODES, guest, guest_with};
use crate::session::{debug, debug_with, record};

const UNPROTECTED: [&str; 2] = ["--mode functional", "--mode timed"];
const BOTH_CAUGHT: &str = "caught 16 with code -6\ncaught 14 with code 128\nslept 1 s with result -1\n";

#[test]
fn a_signal_that_is_not_passed_runs_no_handler_and_cuts_no_sleep_short() {
    let commands = ["handle SIGUSR1 SIGALRM nostop print nopass", "continue"];
    for mode in UNPROTECTED {
        let session = debug(mode, &guest("debug/handlers"), &commands);
        assert_in_order(&session.gdb, &["signal SIGUSR1", "signal SIGALRM", "exited normally"]);
        assert_eq!(session.stdout, "slept 3 s with result 0\n");
    }
    let refused = debug("", &guest("debug/handlers"), &commands);
    assert_in_order(&refused.stderr, &["cannot withhold SIGUSR1", "--mode timed"]);
    assert_eq!(refused.stdout, BOTH_CAUGHT);
}

#[test]
fn gdb_sends_a_signal_at_a_breakpoint_or_in_place_of_another() {
    let commands = ["break twice", "continue", "signal SIGUSR1", "signal SIGUSR2"];
    for mode in UNPROTECTED {
        let session = debug(mode, &guest("debug/handlers"), &commands);
        assert_in_order(&session.gdb, &["Breakpoint 1, twice", "received signal SIGUSR1", "exited normally"]);
        assert_eq!(session.gdb.matches("received signal").count(), 1, "{}", session.gdb);
        assert_in_order(&session.stdout, &["caught 16 with code 0\ncaught 17 with code 0\ncaught 14"]);

        let killed = debug(mode, &guest("debug/handlers"), &["signal SIGTERM"]);
        assert_in_order(&killed.gdb, &["terminated with signal SIGTERM"]);
        assert_eq!(killed.status, Some(143));
    }
    let refused = debug("", &guest("debug/handlers"), &[&commands[..3], &["continue"]].concat());
    assert_in_order(&refused.stderr, &["cannot send SIGUSR1", "--mode timed"]);
    assert_eq!(refused.stdout, BOTH_CAUGHT);
}

#[test]
fn a_signal_survives_a_function_call_and_reaches_a_thread_that_waits() {
    let session =
        debug("--mode timed", &guest("debug/handlers"), &["continue", "print twice(4)", "continue"]);
    assert_in_order(&session.gdb, &["signal SIGUSR1", "$1 = 8", "exited normally"]);
    assert_eq!(session.stdout, BOTH_CAUGHT);

    let commands = ["break count", "continue", "delete", "thread 1", "queue-signal SIGTERM", "continue"];
    assert_eq!(debug("--mode timed", &guest("debug/spin"), &commands).status, Some(143));
}

#[test]
fn siginfo_describes_a_fault_and_a_signal_that_was_sent() {
    let fault = [
        "continue",
        "print $_siginfo.si_signo",
        "print $_siginfo.si_code",
        "print $_siginfo._sifields._sigfault",
    ];
    let sent = [&fault[..3], &["print $_siginfo._sifields._kill.si_pid"]].concat();
    let cases = [
        ("debug/crashing_threads", &fault[..], ["$1 = 11", "$2 = 1\n", "si_addr = 0xbad0"]),
        ("debug/handlers", &sent, ["$1 = 16", "$2 = -6", "$3 = 1000"]),
    ];
    for (name, commands, expected) in cases {
        assert_in_order(&debug("", &guest(name), commands).gdb, &expected);
        let (recording, _folder) = record("", &guest(name), &[], b"");
        assert_in_order(&debug("replay", &recording, commands).gdb, &expected);
    }
}

#[test]
fn a_caught_system_call_stops_as_it_begins_and_as_it_returns() {
    let commands = [
        ["catch syscall openat", "continue", "x/s $a1", "continue", "print $v0", "delete"].as_slice(),
        &["catch syscall", "continue", "continue", "print $v0"],
    ];
    let expected = [
        ["call to syscall openat", "/no/such/file", "returned from syscall openat", "$1 = 2"],
        ["call to syscall read", "in read", "returned from syscall read", "$2 = 0"],
    ];
    let (recording, _folder) = record("", &guest("debug/signals"), &[], b"");
    let runs = MODES.map(|mode| (format!("--mode {mode}"), guest("debug/signals")));
    for (options, file) in runs.into_iter().chain([("replay".to_owned(), recording)]) {
        assert_in_order(&debug(&options, &file, &commands.concat()).gdb, &expected.concat());
    }
}

#[test]
fn a_caught_system_call_that_waits_returns_once() {
    let commands =
        ["handle SIGUSR1 nostop", "catch syscall clock_nanosleep", "continue", "continue", "print $v0"];
    let session = debug("", &guest("debug/handlers"), &[&commands[..], &["continue"]].concat());
    assert_in_order(&session.gdb, &["call to syscall", "returned from syscall", "$1 = 4", "exited normally"]);
}

const FAMILY_OUTPUT: &str = "child 11\nparent 101 E\n";

#[test]
fn gdb_follows_a_child_into_its_new_program() {
    let commands = [
        ["set follow-fork-mode child", "break work", "catch exec", "continue", "print $a0"].as_slice(),
        &["continue", "break main", "continue", "x/s ((char **)$a1)[1]", "continue"],
    ];
    let expected = [
        ["fork to child Thread 1001", "Breakpoint 1", "$1 = 10\n", "process 1001 is executing new program"],
        ["Catchpoint 2 (exec'd", "hit Breakpoint 3", "\"11\"", "(process 1001) exited normally"],
    ];
    for mode in MODES {
        for program in [guest("debug/family"), guest_with("debug/family", &["-pie", "-fPIE"])] {
            let session = debug(&format!("--mode {mode}"), &program, &commands.concat());
            assert_in_order(&session.gdb, &expected.concat());
            assert_eq!((&*session.stdout, session.status), (FAMILY_OUTPUT, Some(0)));
        }
    }
}

#[test]
fn gdb_keeps_both_sides_of_a_fork_each_with_its_own_memory() {
    let commands = [
        ["set detach-on-fork off", "set schedule-multiple on", "catch fork", "continue", "break execl"]
            .as_slice(),
        &["continue", "print (long)value", "inferior 1", "print (long)value", "set var *(long *)&value = 5"],
        &["continue", "inferior 1", "continue"],
    ];
    let session = debug("--mode timed", &guest("debug/family"), &commands.concat());
    let expected =
        ["forked process 1001", "$1 = 11", "$2 = 1\n", "1001) exited normally", "1000) exited normally"];
    assert_in_order(&session.gdb, &expected);
    assert_eq!(session.stdout, "child 11\nparent 105 E\n");
}

#[test]
fn a_process_that_gdb_holds_runs_on_with_a_warning_and_its_end_is_told_later() {
    let commands =
        ["set detach-on-fork off", "break mmap", "continue", "inferior 2", "continue", "info inferiors"];
    let session = debug("", &guest("debug/family"), &commands);
    assert_in_order(&session.gdb, &["Breakpoint 1", "1001) exited normally", "process 1000"]);
    assert_in_order(&session.stderr, &["set schedule-multiple on"]);
}

#[test]
fn gdb_follows_either_side_of_a_vfork() {
    let (program, other) = (guest("debug/spawning"), guest("debug/workers"));
    let run = |commands: &[&str]| debug_with("", &program, &[other.to_str().unwrap()], commands);
    let parent = run(&["break report", "break execv", "continue", "continue"]);
    assert_in_order(
        &parent.gdb,
        &["vfork from child process 1001", "Breakpoint 1, report (status=0)", "exited normally"],
    );

    let child = run(&[
        "set follow-fork-mode child",
        "catch exec",
        "continue",
        "break term",
        "continue",
        "delete",
        "continue",
    ]);
    assert_in_order(
        &child.gdb,
        &["executing new program", "workers", "Breakpoint 2, term", "1001) exited normally"],
    );
    assert_eq!([parent.stdout, child.stdout], ["8137.5\nstatus 0\n"; 2]);
}
