//! The tools, on a guest that forks and executes.

use std::path::Path;

use serde_json::Value;

use crate::common::{guest, run_with_stats, text};
use crate::session::debug;
use crate::{assert_in_order, messages};

const OUTPUT: &str = "child 11\nparent 101 E\n";

#[test]
fn a_trace_names_the_process_and_can_keep_to_one() {
    let trace =
        |options: &str| messages(&format!("-d mem --trace-function work {options}"), &guest("debug/family"));
    assert_in_order(&trace(""), &["t1001/p1001", "<value> = 0xb", " t1000 ", "<value> = 0x65"]);
    for process in [1000, 1001] {
        let lines = trace(&format!("--trace-format json --trace-process {process}"));
        assert!(lines.lines().count() > 3000);
        assert!(lines.lines().all(|line| serde_json::from_str::<Value>(line).unwrap()["process"] == process));
    }
}

#[test]
fn an_instruction_whose_page_is_read_in_is_traced_once() {
    let program = guest("debug/family");
    let (_, stats) = run_with_stats(["--isolated".as_ref(), program.as_os_str()]);
    assert_eq!(messages("--isolated -d exec", &program).lines().count(), stats["instructions"]);
}

#[test]
fn statistics_put_each_instruction_down_to_a_process_even_after_a_rollback() {
    let program = guest("debug/family");
    let fault = "--inject=site=gpr,cycle=0,process=1001,function=work,reg=a0,bit=5,group=checked";
    let (output, stats) = run_with_stats([fault.as_ref(), program.as_os_str()]);
    assert_eq!((&*text(&output.stdout), &stats["rollbacks"]), (OUTPUT, &1.into()));
    let processes = stats["processes"].as_array().unwrap();
    assert!(processes.iter().map(|process| &process["process"]).eq([1000, 1001].iter()));
    assert!(processes.iter().all(|process| process["program"] == program.to_str().unwrap()));
    let counts = processes.iter().map(|process| process["instructions"].as_u64().unwrap());
    assert_eq!(counts.sum::<u64>(), stats["instructions"]);
}

#[test]
fn a_fault_strikes_the_process_that_it_names() {
    let program = guest("debug/family");
    for (process, expected) in [(1000, "child 11\nparent 69 E\n"), (1001, "child 43\nparent 101 E\n")] {
        let fault = format!("--inject=site=gpr,cycle=0,process={process},function=work,reg=a0,bit=5");
        let (output, stats) = run_with_stats(["--scheme=none".as_ref(), fault.as_ref(), program.as_os_str()]);
        assert_eq!(text(&output.stdout), expected);
        assert_eq!(stats["faults"][0]["hit"].as_str().unwrap().ends_with("of process 1001"), process == 1001);
    }
}

#[test]
fn gdb_stays_with_the_parent_and_sees_pages_that_are_not_read_in() {
    let commands = ["break work", "continue", "print $a0", "print/c *(*(char **)&mapped + 1)", "continue"];
    let session = debug("", &guest("debug/family"), &commands);
    assert_in_order(&session.gdb, &["Breakpoint 1,", "$1 = 100", "$2 = 69 'E'", "exited normally"]);
    assert_in_order(&session.gdb, &["Detaching after fork from child process 1001"]);
    assert_eq!(session.stdout, OUTPUT);

    let (recording, _folder) = crate::session::record("", &guest("debug/family"), &[], b"");
    let replayed = debug("replay", &recording, &commands);
    assert_in_order(&replayed.gdb, &["Breakpoint 1,", "$1 = 100"]);
    assert_in_order(&replayed.stderr, &["gdb stays with the first process", "--trace-process"]);
}

#[test]
fn gdb_runs_a_recording_of_each_format_both_ways() {
    for format in 1..=2 {
        let recording =
            Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/recording-{format}.rec"));
        let session = debug("replay", &recording, &["continue", "reverse-continue", "stepi", "continue"]);
        assert_in_order(&session.gdb, &["No more reverse"; 3]);
        assert_eq!(session.stdout, std::fs::read_to_string(recording.with_extension("txt")).unwrap());
    }
}
