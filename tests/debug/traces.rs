//! `-d` and its filters, and the timeline.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use serde_json::Value;

use crate::common::{MODES, finish, guest, reptfd, run_with_stats, scratch, succeed, text};
use crate::session::record;
use crate::{assert_in_order, messages, quoted, words};

const EVERYTHING: &str = "exec,in_asm,mem,syscall,coherence,order,sched";

fn events(options: &str, file: &Path) -> Vec<Value> {
    let output = succeed(reptfd().args(words(options)).args(["-q", "--trace-format", "json"]).arg(file));
    text(&output.stderr).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn count(events: &[Value], key: &str, value: &str) -> u64 {
    events.iter().filter(|event| event[key] == value).count() as u64
}

#[test]
fn nothing_that_is_attached_changes_a_result_or_a_cycle() {
    let program = quoted(guest("racy/signature"));
    let fault = "--inject site=result,cycle=150000 --inject site=l1d,cycle=160000 --set segment=20000";
    let separate = format!("{fault} --set uncore.shared=false");
    for machine in ["--mode functional", "--mode timed", fault, &separate, &format!("{fault} --scheme pair")]
    {
        let run = |tools: &str| {
            let (output, mut statistics) =
                run_with_stats(words(&format!("{machine} {tools} {program} 4 300")));
            statistics["host_seconds"].take();
            (output.stdout, statistics)
        };
        let explain = if machine.contains("--mode") { "" } else { "--explain" };
        let tools = format!(
            "-d {EVERYTHING} --trace-group both -D /dev/null --timeline /dev/null --profile {explain}"
        );
        assert_eq!(run(""), run(&tools), "{machine}");
    }
}

#[test]
fn a_functions_trace_is_the_same_in_every_mode_and_on_a_recording() {
    let (program, options) = (guest("debug/counted"), "-d exec,mem --trace-function increment");
    let (recording, _folder) = record("", &program, &[], b"");
    let runs = MODES.map(|mode| events(&format!("--mode {mode} {options}"), &program));
    for trace in runs.iter().chain([&events(&format!("replay {options}"), &recording)]) {
        let counts = [("event", "exec"), ("access", "load"), ("access", "store")]
            .map(|(key, value)| count(trace, key, value));
        assert_eq!(counts, [5004, 1000, 1000]);
        let last_sum =
            trace.iter().rfind(|event| event["thread"] == 1001 && event["text"] == "addiu $v0, $v0, 1");
        assert_eq!(last_sum.unwrap()["writes"]["v0"], "0x2bc");
    }
}

#[test]
fn a_line_says_when_where_and_what() {
    let trace =
        messages("-d exec,mem,in_asm --trace-function increment --trace-core 1", &guest("debug/counted"));
    assert_eq!(trace.matches("IN:").count(), 2);
    let line = trace.lines().find(|line| line.contains("increment+0x8")).unwrap();
    let words: Vec<_> = line.split_whitespace().collect();
    assert!(words[0].parse::<u64>().is_ok() && words[4].starts_with("0x1200"), "{line}");
    assert_eq!(words[1..4], ["checked", "c1", "t1001"]);
    assert_eq!(words[5..], ["increment+0x8", "addiu", "$v0,", "$v0,", "1", "v0=0x1"]);
    assert_in_order(&trace, &["load 4 at 0x", "<words+0x4> = 0x0", "store 4 at 0x", "<words+0x4> = 0x1"]);
}

#[test]
fn a_filtered_trace_is_part_of_the_whole() {
    let program = guest("debug/counted");
    let whole = events("-d exec,mem --trace-group both", &program);
    let word = whole.iter().find(|event| event["variable"] == "words").unwrap();
    let (cycle, address, pc) = (word["cycle"].as_u64().unwrap(), &word["address"], &word["pc"]);
    let check = |filter: String, keeps: &dyn Fn(&Value) -> bool| {
        let expected: Vec<_> = whole.iter().filter(|event| keeps(event)).cloned().collect();
        assert!(
            !expected.is_empty() && expected == events(&format!("-d exec,mem {filter}"), &program),
            "{filter}"
        );
    };
    let is_checked = |event: &Value| event["group"] == "checked";
    check(format!("--trace-cycles {cycle}+500 --trace-group both"), &|event| {
        (cycle..cycle + 500).contains(&event["cycle"].as_u64().unwrap())
    });
    check("--trace-group redundant --trace-core 1".into(), &|event| !is_checked(event) && event["core"] == 1);
    check(format!("-dfilter {}+4", pc.as_str().unwrap()), &|event| is_checked(event) && event["pc"] == *pc);
    check(format!("-dfilter {}+4", address.as_str().unwrap()), &|event| {
        is_checked(event) && event["address"] == *address
    });
}

#[test]
fn orders_and_misses_add_up_to_the_statistics() {
    let program = guest("debug/workers");
    let (_, statistics) = run_with_stats([&program]);
    let trace = events("-d order,coherence", &program);
    assert_eq!(statistics["orders_recorded"], count(&trace, "event", "order"));
    let cores = statistics["cores"].as_array().unwrap().iter().filter(|core| core["group"] == "checked");
    let requests: u64 = cores.map(|core| core["l2"]["accesses"].as_u64().unwrap()).sum();
    assert_eq!(requests, count(&trace, "message", "request"));
}

#[test]
fn a_replays_orders_are_the_same_at_full_speed_as_when_it_is_followed() {
    let (recording, _folder) = record("", &guest("debug/workers"), &[], b"");
    let fast = events("replay -d order", &recording);
    let mut followed = events("replay -d order,in_asm", &recording);
    followed.retain(|event| event["event"] != "in_asm");
    assert_eq!(fast, followed);
    assert!(count(&fast, "symbol", "start_thread") > 0);
}

#[test]
fn strace_decodes_arguments_and_errors_in_a_run_and_in_its_recording() {
    let expected =
        [r#"openat(AT_FDCWD, "/no/such/file", O_RDONLY) = -1 ENOENT"#, "tgkill(1000, 1000, SIGUSR1) = 0"];
    assert_in_order(&messages("-strace --mode functional", &guest("debug/signals")), &expected);
    let (recording, _folder) = record("", &guest("debug/signals"), &[], b"");
    assert_in_order(&text(&succeed(reptfd().args(["replay", "-strace"]).arg(recording)).stderr), &expected);
}

#[test]
fn each_thread_starts_and_exits_once() {
    let trace = events("-d sched --cores 2", &guest("debug/workers"));
    let [started, exited, suspended, resumed] =
        ["started", "exited", "suspended", "resumed"].map(|change| count(&trace, "change", change));
    assert_eq!((started, exited, suspended), (4, 3, resumed));
}

#[test]
fn a_trace_whose_reader_has_gone_ends_the_run_quietly() {
    let mut command = reptfd();
    command.args(["-d", "exec", "-D", "/dev/stdout"]).arg(guest("debug/spin"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let output = child.wait_with_output().unwrap();
    assert_in_order(&first, &["__start"]);
    assert_eq!((output.status.code(), &*text(&output.stderr)), (Some(141), ""));
}

#[test]
fn the_timeline_has_both_groups_and_the_rollback() {
    let folder = scratch();
    let path = folder.path().join("timeline.json");
    let fault = "site=gpr,cycle=0,group=checked,reg=sp,bit=30,function=work";
    messages(
        &format!("--timeline {} --inject {fault} --set segment=20000", quoted(&path)),
        &guest("racy/counter"),
    );
    let timeline: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let has = |pid: u32, name: &str| {
        let is_it = |event: &Value| event["pid"] == pid && event["name"].as_str().unwrap().starts_with(name);
        timeline["traceEvents"].as_array().unwrap().iter().any(is_it)
    };
    let groups = [(1, "segment 1"), (2, "segment 1"), (1, "thread 1002"), (1, "order"), (2, "stall")];
    for (pid, name) in groups.into_iter().chain(["fault", "mismatch", "rollback"].map(|name| (3, name))) {
        assert!(has(pid, name), "process {pid} has no {name}");
    }
}

#[test]
fn help_and_mistakes_are_answered() {
    let help = text(&succeed(reptfd().args(["-d", "help"])).stdout);
    assert_in_order(&help, &EVERYTHING.split(',').collect::<Vec<_>>());
    let (program, folder) = (guest("debug/counted"), scratch());
    for (options, answer) in [
        ("-d everything", "possible values: exec"),
        ("-d exec -dfilter 9..3", "such as 0x1000..0x1fff"),
        ("--trace-function main", "say what to trace with -d"),
        ("-d exec --trace-function nowhere", "a function called nowhere"),
        ("-d exec --trace-group redundant --mode timed", "only a protected run has both groups"),
        ("--profile --trace-cycles 5..9", "here it does nothing"),
        (&format!("-strace -D {0} --timeline {0}", quoted(folder.path().join("log"))), "in use by this run"),
        ("-d exec -D /dev/full", "cannot write the trace to /dev/full"),
        (&format!("-d exec -D {}", quoted(&program)), "in use by this run"),
        ("--explain --mode timed", "use --mode protected"),
    ] {
        assert_in_order(&messages(options, &program), &[answer]);
    }
    assert!(finish(reptfd().args(["-q"]).arg(&program).args(["-d", "help"])).stdout.is_empty());
}
