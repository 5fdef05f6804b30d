//! Sessions with the real gdb.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use crate::common::{MODES, guest, guest_with, reptfd};
use crate::session::{Server, debug, debug_with, record};
use crate::{assert_in_order, messages, quoted};

const IN_A_WORKER: [&str; 8] = [
    "break term if id == 2 && round == 7",
    "continue",
    "backtrace 2",
    "print weight",
    "finish",
    "info sharedlibrary",
    "delete",
    "continue",
];

const SEEN_IN_A_WORKER: [&str; 7] = [
    "hit Breakpoint 1, term (id=2, round=7, weight=7.25)",
    "#1 ",
    "in work (",
    "workers.c:15",
    "$1 = 7.25",
    "Value returned is $2 = 65.25",
    "exited normally",
];

#[test]
fn a_conditional_breakpoint_stops_a_worker_of_a_static_program() {
    for mode in MODES {
        let session = debug(&format!("--mode {mode}"), &guest("debug/workers"), &IN_A_WORKER);
        assert_in_order(&session.gdb, &SEEN_IN_A_WORKER);
        assert_eq!((&*session.stdout, session.status), ("8137.5\n", Some(0)));
    }
}

#[test]
fn a_conditional_breakpoint_stops_a_worker_of_a_dynamic_program_and_of_its_recording() {
    let program = guest_with("debug/workers", &["-pie", "-fPIE"]);
    let live = debug("", &program, &IN_A_WORKER).gdb;
    assert_in_order(&live, &SEEN_IN_A_WORKER);
    assert_in_order(&live, &["Shared Object Library", "Yes", "ld.so.1", "Yes", "libc.so.6"]);

    let (recording, _folder) = record("", &program, &[], b"");
    let replayed = debug("replay", &recording, &IN_A_WORKER);
    assert_in_order(&replayed.gdb, &SEEN_IN_A_WORKER[..6]);
    assert_eq!((&*replayed.stdout, replayed.status), ("8137.5\n", Some(0)));
}

#[test]
fn no_hit_is_missed_forwards_or_backwards_however_threads_interleave() {
    let (recording, _folder) = record("--set quantum=4", &guest("debug/workers"), &[], b"");
    let commands = ["break term", "ignore 1 999", "continue", "info break", "reverse-continue", "info break"];
    assert_in_order(&debug("replay", &recording, &commands).gdb, &["hit 60 times", "hit 120 times"]);
}

#[test]
fn a_breakpoint_is_hit_in_code_that_is_already_translated() {
    let commands = ["break *increment", "ignore 1 999", "continue", "info break"];
    for mode in MODES {
        let session = debug(&format!("--mode {mode}"), &guest("debug/counted"), &commands);
        assert_in_order(&session.gdb, &["hit Breakpoint 1", "hit 1000 times"]);
    }
}

#[test]
fn a_breakpoint_at_the_top_of_the_address_space_does_no_harm() {
    let commands =
        ["maint packet Z0,ffffffffffffffff,4", "break *increment", "continue", "delete", "continue"];
    let session = debug("", &guest("debug/counted"), &commands);
    assert_in_order(&session.gdb, &["received: \"OK\"", "hit Breakpoint 1", "exited normally"]);
}

#[test]
fn a_trace_is_written_out_at_each_stop() {
    let folder = crate::common::scratch();
    let trace = quoted(folder.path().join("trace"));
    let commands = ["break main", "continue", &format!("shell cat {trace}"), "kill"];
    let session = debug(&format!("-strace -D {trace}"), &guest("debug/counted"), &commands);
    assert_in_order(&session.gdb, &["Breakpoint 1, ", "set_tid_address("]);
}

#[test]
fn stopping_changes_no_statistic() {
    let folder = crate::common::scratch();
    let statistics = |name: &str| folder.path().join(name);
    let (program, commands) =
        (guest("debug/workers"), ["break term", "continue 9", "watch totals[1]", "continue"]);
    messages(&format!("--stats {}", quoted(statistics("plain"))), &program);
    debug(
        &format!("--stats {}", quoted(statistics("stopped"))),
        &program,
        &[&commands[..1], &["continue"], &commands[1..], &["detach"]].concat(),
    );
    let [plain, stopped] = ["plain", "stopped"].map(|name| {
        let mut json: serde_json::Value =
            serde_json::from_slice(&std::fs::read(statistics(name)).unwrap()).unwrap();
        json["host_seconds"].take();
        json
    });
    assert_eq!(plain, stopped);
}

#[test]
fn an_unprotected_guest_can_be_changed_and_a_protected_one_cannot() {
    let commands = ["break 25", "continue", "set var totals[0] += 0.5", "print term(1, 2, 0.5)", "continue"];
    let changed = debug("--mode timed", &guest("debug/workers"), &commands);
    assert_in_order(&changed.gdb, &["$1 = 1.5"]);
    assert_eq!(changed.stdout, "8138.0\n");

    let refused = debug("", &guest("debug/workers"), &[&commands[..3], &["continue"]].concat());
    assert_in_order(&refused.stderr, &["cannot change a protected run", "--mode timed"]);
    assert_eq!(refused.stdout, "8137.5\n");
}

#[test]
fn a_branch_and_its_delay_slot_are_one_step_in_both_directions() {
    let (recording, _folder) = record("", &guest("debug/counted"), &[], b"");
    let show = r#"printf "at %d with %d\n", (long)$pc - (long)&increment, *(int *)&words"#;
    let commands = [
        &["break *increment+12 thread 1", "continue", "delete", show][..],
        &["stepi", show, "reverse-stepi", show, "reverse-stepi", show],
        &["watch *(int *)&words", "continue", "continue", show, "reverse-continue", show],
    ];
    let expected =
        ["at 12 with 0", "at 0 with 1", "at 12 with 0", "at 8 with 0", "at 0 with 2", "at 12 with 1"];
    assert_in_order(&debug("replay", &recording, &commands.concat()).gdb, &expected);
}

#[test]
fn signals_stop_the_guest_and_the_kernels_writes_are_watched() {
    let live = debug("", &guest("debug/signals"), &["continue"; 3]);
    assert_in_order(
        &live.gdb,
        &["signal SIGUSR1", "in __pthread_kill", "signal SIGABRT", "terminated with signal SIGABRT"],
    );
    assert_eq!(live.status, Some(134));

    let (recording, _folder) = record("", &guest("debug/signals"), &[], &7u64.to_le_bytes());
    let signals = ["signal SIGUSR1", "handle (signal=16)", "signal SIGABRT"];
    let replayed = debug("replay", &recording, &["continue", "continue", "watch input", "reverse-continue"]);
    assert_in_order(
        &replayed.gdb,
        &[&signals[..], &["Old value = 7", "New value = 0", "in read ()"]].concat(),
    );
}

#[test]
fn every_signal_has_its_name_and_fir_is_the_guests() {
    let commands = ["handle all nostop print", "handle SIGINT nostop print pass", "print/x $fir", "continue"];
    let session = debug("--mode functional", &guest("debug/every_signal"), &commands);
    let classic = "HUP INT QUIT ILL ABRT EMT FPE BUS SEGV SYS PIPE ALRM TERM USR1 USR2 CHLD PWR WINCH URG IO \
        TSTP CONT TTIN TTOU VTALRM PROF XCPU XFSZ";
    let expected: Vec<_> =
        classic.split(' ').map(str::to_owned).chain((34..128).map(|number| number.to_string())).collect();
    let names = session.gdb.split("received signal SIG").skip(1).map(|rest| rest.split(',').next().unwrap());
    assert_eq!(names.collect::<Vec<_>>(), expected);
    assert_in_order(&session.gdb, &[&format!("$1 = {}", session.stdout), "exited normally"]);
}

#[test]
fn badvaddr_has_the_address_of_a_fault_and_other_threads_cannot_be_changed() {
    let commands = [
        ["break *increment if $a1 == 700", "continue", "delete", "set $a0 = 0x1234", "continue"].as_slice(),
        &["print/x $badvaddr", "thread 1", "set $s0 += 1", "kill"],
    ];
    let session = debug("--mode timed", &guest("debug/counted"), &commands.concat());
    assert_in_order(&session.gdb, &["SIGSEGV", "$1 = 0x1234", "Could not write registers"]);
    assert_in_order(&session.stderr, &["only in a thread that it stopped"]);
}

#[test]
fn going_back_crosses_bookmarks_and_prints_nothing_twice() {
    let (recording, _folder) = record("", &guest("debug/spin"), &["300000"], b"");
    let commands = [
        ["break done", "continue", "reverse-finish", "delete", "break count", "reverse-continue"].as_slice(),
        &["delete", "reverse-continue", "break done", "continue"],
    ];
    let session = debug("replay", &recording, &commands.concat());
    let expected =
        ["done ()", "return done();", "Breakpoint 2, count", "No more reverse", "Breakpoint 3, done"];
    assert_in_order(&session.gdb, &expected);

    let (recording, _folder) = record("", &guest("debug/workers"), &[], b"");
    assert_eq!(debug("replay", &recording, &["continue", "reverse-continue", "continue"]).stdout, "8137.5\n");
}

#[test]
fn ctrl_c_stops_a_running_guest_and_kill_ends_it() {
    // `interrupt` sends what Ctrl-C does, and here only once the guest has been resumed.
    let press = "python gdb.events.cont.connect(lambda _: gdb.post_event(lambda: gdb.execute('interrupt')))";
    let session = debug("", &guest("debug/spin"), &[press, "continue", "kill"]);
    assert_in_order(&session.gdb, &["received signal SIGINT", "killed]"]);
    assert_eq!(session.status, Some(130));
}

#[test]
fn ctrl_c_while_gdb_tests_a_condition_stops_the_guest() {
    // The condition is false, so gdb resumes at once. The guest stands still at each press.
    let press = "python Press = type('Press', (gdb.Function,), \
        {'invoke': lambda _, round: gdb.execute('interrupt') or 0 if round == 5 else 0}); Press('press')";
    for mode in MODES {
        let commands =
            [press, "break term if id == 0 && $press(round)", "continue", "print totals[0]", "continue"];
        let session = debug(&format!("--mode {mode}"), &guest("debug/workers"), &commands);
        assert_in_order(&session.gdb, &["received signal SIGINT", "$1 = 32.5", "exited normally"]);
    }
}

#[test]
fn ctrl_c_stops_a_guest_that_only_waits_for_its_child() {
    let press = "python gdb.events.cont.connect(lambda _: gdb.post_event(lambda: gdb.execute('interrupt')))";
    let (child, commands) =
        (guest("debug/spin"), ["catch syscall wait4", "continue", press, "continue", "backtrace"]);
    let session =
        debug_with("--mode functional", &guest("debug/spawning"), &[child.to_str().unwrap()], &commands);
    assert_in_order(&session.gdb, &["received signal SIGINT", "in wait4"]);
    assert_eq!(session.status, Some(130));
}

#[test]
fn quit_kills_the_guest_and_detach_lets_it_finish() {
    for mode in MODES {
        let run = |last| {
            debug(&format!("--mode {mode}"), &guest("debug/workers"), &["break main", "continue", last])
        };
        let (quit, detached) = (run("quit"), run("detach"));
        assert_eq!((&*quit.stdout, quit.status), ("", Some(130)));
        assert_eq!((&*detached.stdout, detached.status), ("8137.5\n", Some(0)));
    }
    let last_words = debug("--mode functional", &guest("debug/workers"), &["break 25", "continue", "quit"]);
    assert_eq!((&*last_words.stdout, last_words.status), ("", Some(130)));
}

#[test]
fn each_thread_has_its_own_errno_and_variables_of_programs_and_libraries() {
    let (name, show) = ("debug/thread_locals", r#"printf "%d and %d\n", mine, (int)errno"#);
    let commands = ["break all_set", "continue", show, "print theirs", "thread 1", show, "print theirs"];
    assert_in_order(&debug("", &guest(name), &commands).gdb, &["20 and 21", "10 and 11"]);

    let (program, library) =
        (guest_with(name, &["-pie", "-fPIE"]), guest_with(name, &["-shared", "-fPIC", "-DLIBRARY"]));
    let (arguments, expected) =
        ([library.to_str().unwrap()], ["20 and 21", "$1 = 40", "10 and 11", "$2 = 20"]);
    assert_in_order(&debug_with("", &program, &arguments, &commands).gdb, &expected);
    let (recording, _folder) = record("", &program, &arguments, b"");
    assert_in_order(&debug("replay", &recording, &commands).gdb, &expected);
}

#[test]
fn a_malformed_packet_gets_an_error_and_the_session_goes_on() {
    let packets =
        ["mzz", "m0,ffffffffffffffff", "M0,1:f", "G00", "Hgp7.7", "Z2,1", "vCont;x", "D;7", "qGetTLSAddr:,"];
    let commands = packets.map(|packet| format!("maintenance packet {packet}"));
    let commands: Vec<_> = commands.iter().map(String::as_str).chain(["continue"]).collect();
    let session = debug("--mode timed", &guest("debug/workers"), &commands);
    assert_eq!(session.gdb.matches("received: \"E").count(), packets.len(), "{}", session.gdb);
    assert_eq!(session.stdout, "8137.5\n");
}

#[test]
fn gdb_gets_no_file_that_the_guest_has_not_mapped() {
    let server = Server::start(reptfd().args(["-g", "0"]).arg(guest("debug/workers")));
    let mut stream = TcpStream::connect(&server.address).unwrap();
    let name: String = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml")
        .bytes()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let packet = format!("vFile:open:{name},0,0");
    write!(stream, "${packet}#{:02x}", packet.bytes().fold(0, u8::wrapping_add)).unwrap();
    let mut answer = Vec::new();
    BufReader::new(stream).read_until(b'#', &mut answer).unwrap();
    assert_in_order(&String::from_utf8(answer).unwrap(), &["$F-1,"]);
}

#[test]
fn a_port_in_use_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    assert_in_order(
        &messages(&format!("-g {port}"), &guest("debug/workers")),
        &[&format!("port {port}"), "another port"],
    );
}
