//! Backtraces, `--explain` and `--profile`.

use crate::common::{guest, guest_with, reptfd, succeed, text};
use crate::{assert_in_order, messages};

#[test]
fn a_crash_has_a_backtrace_through_libraries_inlining_and_a_signal() {
    for flags in [&[][..], &["-pie", "-fPIE"]] {
        let report = messages("", &guest_with("debug/signals", flags));
        let frames =
            ["SIGABRT", "<abort+", "give_up (inlined)", "signals.c:12", "<handle+", "<main+", "signals.c:21"];
        assert_in_order(&report, &frames);
    }
}

#[test]
fn a_backtrace_needs_no_debugging_information() {
    let report = messages("", &guest_with("debug/vanishing_job", &["-g0"]));
    assert_in_order(&report, &["SIGSEGV", "#0", "<progress+", "#1", "<main+", "<__start+"]);
}

#[test]
fn explain_names_the_first_reader_of_a_flipped_register() {
    for group in ["checked", "redundant"] {
        let fault = format!("site=gpr,cycle=0,group={group},reg=s3,bit=20,addr=holds_register");
        let values =
            if group == "checked" { "0x104400, redundant 0x4400" } else { "0x4400, redundant 0x104400" };
        let report = messages(&format!("--explain --inject {fault}"), &guest("debug/victim"));
        let read = ["first differ", "<reads_register>", "victim.c:", "andi", "reads $s3", values, "(bit 20)"];
        let result = ["changed while in $s3", "the first that differ", "<uses_register>", "writes $"];
        assert_in_order(&report, &[&read[..], &result].concat());
    }
}

#[test]
fn explain_has_names_under_every_scheme_even_before_the_first_checkpoint() {
    for scheme in ["pair", "reunion", "dcc", "tdb"] {
        let fault = "site=result,function=main,hit=1,bit=3,group=checked";
        let report =
            messages(&format!("--scheme {scheme} --explain --inject {fault}"), &guest("debug/victim"));
        assert_in_order(&report, &["segment 0 failed", "<main", "victim.c:"]);
    }
}

#[test]
fn explain_names_the_load_of_a_flipped_l2_line_segments_later() {
    for options in ["group=checked", "group=redundant", "group=checked --set uncore.shared=false"] {
        let options =
            format!("--explain --set segment=10000 --inject site=l2,cycle=0,addr=secret,bit=3,{options}");
        let report = messages(&options, &guest("debug/victim"));
        assert_in_order(
            &report,
            &["<reads_memory>", "victim.c:25", "<secret>", "0x1119", "this load brought the bad value in"],
        );
    }
}

#[test]
fn explaining_repeats_no_output() {
    // The fault lands as the guest exits, while the segment with its output awaits verification.
    let fault = "site=result,cycle=0,group=checked,function=_exit";
    let output = succeed(
        reptfd().args(["--explain", "--set", "segment=512", "--inject", fault]).arg(guest("debug/workers")),
    );
    assert_in_order(&text(&output.stderr), &["computed wrongly"]);
    assert_eq!(text(&output.stdout), "8137.5\n");
}

#[test]
fn the_profile_counts_each_functions_instructions_misses_and_orders() {
    let row = |report: &str, name: &str| -> Vec<u64> {
        let line = report.lines().find(|line| line.ends_with(name)).unwrap_or_else(|| panic!("{report}"));
        line.split_whitespace().filter_map(|word| word.replace(',', "").parse().ok()).collect()
    };
    let untimed = messages("--profile --mode functional", &guest("debug/counted"));
    assert_eq!(row(&untimed, " increment"), [5004, 5004, 0, 0]);

    let racy = messages("--profile", &guest("racy/counter"));
    let [_, _, misses, orders] = row(&racy, " work")[..] else { panic!("{racy}") };
    assert!(misses >= 10 && orders >= 10, "{racy}");
}

#[test]
fn with_no_protection_explain_follows_the_damage_from_thread_to_thread_and_into_the_output() {
    for machine in ["--scheme none", "--mode functional"] {
        let options = format!("{machine} --explain --inject site=gpr,function=make,hit=1,reg=a0,bit=0");
        assert_in_order(
            &messages(&options, &guest("faults/relay")),
            &[
                "the first wrong instruction is",
                "in thread 1001",
                "<make>",
                "reads $a0: faulty 0xf, fault-free 0xe (bit 0)",
                "the damage reaches thread 1002",
                "<baton>",
                "stored by thread 1001",
                "relay.c:11",
                "relay.c:16",
                "the damage reaches thread 1000",
                "<finish>",
                "the first wrong byte of standard output is at offset 16, in line 2",
                "faulty:     result 1045",
                "fault-free: result 1042",
            ],
        );
    }
    let unread = messages(
        "--scheme none --explain --inject site=gpr,function=make,hit=1,reg=v0",
        &guest("faults/relay"),
    );
    assert_in_order(
        &unread,
        &["no instruction read or made a wrong value", "every byte of the output is right"],
    );
}
