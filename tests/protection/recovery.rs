//! The faults that a careless checkpoint, rollback or output commit would get wrong.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::common::{guest, scratch};
use crate::{Run, command, launch, run};

const SEGMENT: u64 = 16384;

/// Aims a fault in a core some way into the guest's `quiet_time`.
const IN_QUIET_LOOP: &str = "addr=quiet_loop,hit=50000";

/// For the other sites, a cycle some way into the guest's `quiet_time`, found with a fault in a register that nothing uses.
fn in_quiet_time(name: &str) -> u64 {
    let probe = run("--scheme none --inject site=gpr,cycle=0,function=quiet_time,reg=k0", &guest(name), "");
    probe.stats["faults"][0]["cycle"].as_u64().expect("the guest has a quiet time") + 3 * SEGMENT
}

/// Shows that the faults do damage, and returns the protected run in which they do none.
#[track_caller]
fn recovers(name: &str, options: &str, faults: &[String]) -> Run {
    let program = guest(name);
    let clean = run("", &program, "");
    let inject =
        |group| faults.iter().map(|fault| format!(" --inject {fault},group={group}")).collect::<String>();
    let unprotected =
        run(&format!("--scheme none --max-instructions 5000000 {}", inject("checked")), &program, "");
    assert_ne!(unprotected.result(), clean.result(), "{}", unprotected.stderr);
    let [checked, redundant] = ["checked", "redundant"].map(|group| {
        let protected = run(&format!("--set segment={SEGMENT} {options} {}", inject(group)), &program, "");
        assert_eq!(protected.result(), clean.result(), "{}", protected.stderr);
        assert_eq!(protected.count("instructions"), clean.count("instructions"), "{}", protected.stderr);
        protected
    });
    assert!(redundant.count("rollbacks") > 0, "{}", redundant.stderr);
    checked
}

#[test]
fn an_unread_register_does_not_reach_a_checkpoint() {
    let run = recovers("faults/latent", "", &[format!("site=gpr,reg=s0,{IN_QUIET_LOOP}")]);
    assert_eq!((run.count("rollbacks"), &run.detection(0)["cause"]), (1, &"boundary".into()));
}

#[test]
fn a_flip_that_lies_unread_for_many_segments_is_undone_by_one_rollback() {
    for place in ["site=l1d,addr=dirty", "site=dram,addr=untouched"] {
        let run =
            recovers("faults/latent", "", &[format!("{place},cycle={}", in_quiet_time("faults/latent"))]);
        assert_eq!(run.count("rollbacks"), 1, "{}", run.stderr);
        assert!(run.detection(0)["cycles_from_injection"].as_u64().unwrap() > 10 * SEGMENT, "{}", run.stderr);
    }
}

#[test]
fn an_unread_flip_in_a_line_just_written_does_not_reach_a_checkpoint() {
    let cycle = in_quiet_time("faults/latent");
    let options =
        format!("--set segment={} --inject site=l1d,addr=dirty,cycle={cycle},group=checked", 2 * cycle);
    let run = run(&options, &guest("faults/latent"), "");
    assert_eq!((run.result(), &run.detection(0)["cause"]), ((0, "1000 2000 3000\n"), &"boundary".into()));
}

#[test]
fn a_flip_in_a_buffer_after_its_last_store_does_not_leave() {
    let fault = format!("site=l1d,addr=buffer+3,cycle={}", in_quiet_time("faults/last_words"));
    assert_eq!(recovers("faults/last_words", "", &[fault]).detection(0)["cause"], "system-call");
}

#[test]
fn a_flip_in_the_last_instructions_does_not_change_the_exit_status() {
    let run =
        recovers("faults/last_words", "", &["site=gpr,reg=a0,bit=0,addr=last_instructions,cycle=0".into()]);
    assert_eq!((run.status, run.count("rollbacks")), (42, 1));
}

#[test]
fn a_crash_or_an_endless_loop_in_either_group_is_undone() {
    for fault in ["site=pc,bit=36", "site=gpr,reg=a0,bit=60"] {
        let run = recovers("faults/latent", "", &[format!("{fault},{IN_QUIET_LOOP}")]);
        assert_eq!(run.count("rollbacks"), 1, "{}", run.stderr);
    }
}

#[test]
fn a_lost_message_is_found_by_the_watchdog() {
    let fault = format!("site=noc-drop,message=request,cycle={}", in_quiet_time("faults/latent"));
    assert_eq!(recovers("faults/latent", "", &[fault]).detection(0)["cause"], "watchdog");
}

#[test]
fn the_watchdog_fires_when_its_time_is_up_in_either_group() {
    let program = guest("workloads/fft");
    for group in ["checked", "redundant"] {
        let lose = |watchdog: u64| {
            let fault = format!("site=noc-drop,message=request,cycle=200000,group={group}");
            let run = run(
                &format!("--set segment=50000 --set watchdog={watchdog} --inject {fault}"),
                &program,
                "4 10",
            );
            assert_eq!((run.status, &run.detection(0)["cause"]), (0, &"watchdog".into()), "{}", run.stderr);
            assert_eq!(run.detection(0)["cycles_from_injection"], watchdog, "{}", run.stderr);
        };
        [5_000, 70_000].into_iter().for_each(lose);
    }
}

#[test]
fn a_chip_whose_answers_can_outlast_the_watchdog_is_refused_only_if_it_is_protected() {
    let (program, slow) = (guest("faults/latent"), "--set memory.latency=50000");
    let refused = run(&format!("{slow} --set watchdog=1"), &program, "");
    assert_eq!(refused.status, 125);
    let (_, advice) = refused.stderr.split_once("set watchdog to ").expect("the rule is named");
    let least = advice.split(' ').next().unwrap();
    let advised = run(&format!("{slow} --set watchdog={least}"), &program, "");
    assert_eq!((advised.status, advised.count("detections")), (0, 0));
    assert_eq!(run(&format!("{slow} --set watchdog=1 --mode timed"), &program, "").status, 0);
    assert_eq!(run(slow, &program, "").status, 125);

    let long_queues = "--cores 32 --set core.miss_queue=64";
    assert_eq!(run(long_queues, &program, "").status, 0);
    assert_eq!(run(&format!("{long_queues} --set watchdog=9999"), &program, "").status, 125);
}

#[test]
fn an_sc_that_succeeds_because_its_invalidation_went_astray_is_caught() {
    let program = guest("faults/atomic_counter");
    let probe = run("--inject site=gpr,cycle=0,function=count,reg=k0,group=checked", &program, "");
    let counting = probe.stats["faults"][0]["cycle"].as_u64().unwrap() + 2000;
    let caught = (0..20).filter(|step| {
        let fault =
            format!("site=noc-misroute,message=invalidate,addr=counter,cycle={}", counting + 499 * step);
        let run = run(&format!("--inject {fault},group=checked"), &program, "");
        assert_eq!(run.result(), (0, "12000\n"), "{}", run.stderr);
        run.count("rollbacks") > 0
    });
    assert!(caught.count() > 0);
}

#[test]
fn a_sleep_that_a_fault_made_long_is_undone_before_it_is_slept() {
    for uncore in ["", "--set uncore.shared=false"] {
        let run = recovers("faults/nap", uncore, &["site=dram,addr=nap,bit=10,cycle=10".into()]);
        assert!(run.count("cycles") < 1_000_000, "{}", run.stderr);
    }
}

#[test]
fn a_second_fault_during_re_execution_is_undone_too() {
    let first = format!("site=gpr,reg=s0,{IN_QUIET_LOOP}");
    let once = recovers("faults/latent", "", std::slice::from_ref(&first));
    let second = format!("site=gpr,reg=s0,cycle={}", once.detection(0)["cycle"].as_u64().unwrap() + 12_000);
    let twice = recovers("faults/latent", "", &[first, second]);
    assert_eq!(
        (twice.count("rollbacks"), &twice.detection(1)["segment"]),
        (2, &once.detection(0)["segment"])
    );
}

#[test]
fn a_segment_that_keeps_failing_stops_the_run_with_its_output_withheld() {
    let fault = "--inject site=gpr,reg=a0,bit=0,addr=last_instructions,cycle=0,group=checked";
    let run = run(&format!("--set retries=0 {fault}"), &guest("faults/last_words"), "");
    assert_eq!((run.result(), run.count("detections"), run.count("rollbacks")), ((125, ""), 1, 0));
    assert!(run.stderr.contains("mismatch") && run.stderr.contains("`retries`"), "{}", run.stderr);
}

#[test]
fn piped_input_and_an_appended_file_survive_rollbacks_byte_for_byte() {
    let input: String = (0..3000).map(|number| format!("{number}\n")).collect();
    let faults: String = (1..=6)
        .map(|n| format!(" --inject site=gpr,reg=sp,bit=8,function=quiet_time,hit={}", 20 * n))
        .collect();
    let folder = scratch();
    std::fs::write(folder.path().join("log"), "earlier\n").unwrap();
    let options = format!("--set segment={SEGMENT} {faults}");
    let run = launch(folder.path(), "run", &options, &guest("faults/tee"), "log", input.as_bytes());
    assert_eq!((run.result(), run.count("rollbacks")), ((0, &*input), 6), "{}", run.stderr);
    assert_eq!(std::fs::read_to_string(folder.path().join("log")).unwrap(), format!("earlier\n{input}"));
}

#[test]
fn a_prompt_comes_before_the_wait_and_lines_do_not_take_a_segment_each() {
    let folder = scratch();
    let mut command = command("-q --stats stats.json", &guest("faults/prompt"), "");
    let mut child =
        command.current_dir(folder.path()).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.nth(1000).as_deref(), Some("name?"));
    child.stdin.take().unwrap().write_all(b"Godson\n").unwrap();
    assert_eq!(lines.next().as_deref(), Some("hello Godson"));
    assert!(child.wait().unwrap().success());
    let stats: serde_json::Value =
        serde_json::from_slice(&std::fs::read(folder.path().join("stats.json")).unwrap()).unwrap();
    assert!(stats["segments"].as_u64().unwrap() < 10, "{}", stats["segments"]);
}

#[test]
fn a_guests_own_bug_is_the_guests_and_is_not_retried() {
    let run = run("", &guest("faults/own_bug"), "");
    assert_eq!((run.result(), run.count("detections")), ((128 + 11, "before\n"), 0));
    assert!(run.stderr.contains("SIGSEGV") && run.stderr.contains("main"), "{}", run.stderr);
}

#[test]
fn a_double_flip_passes_xor32_and_not_the_default_checksum() {
    let flip = |at: &str| format!("site=result,bit=1,addr={at},cycle=0");
    let cause = |checksum: &str, faults: &[String]| {
        let options = format!("--set segment=1000000 --set checksum={checksum}");
        recovers("faults/two_results", &options, faults).detection(0)["cause"].clone()
    };
    let both = [flip("first_result"), flip("second_result")];
    assert_eq!(cause("crc32c", &both), "checksum");
    // Every checksum matches, and only the comparison of the buffer, which the paper lacks, is left.
    assert_eq!(cause("xor32", &both), "system-call");
    assert_eq!(cause("xor32", &["site=gpr,reg=t0,bit=1,addr=second_result,cycle=0".into()]), "checksum");
}

#[test]
fn checkpoints_and_rollbacks_cost_what_the_settings_say() {
    let program = guest("faults/latent");
    let cycles = |options: &str| run(&format!("--set segment={SEGMENT} {options}"), &program, "");
    let (usual, dear) = (cycles(""), cycles("--set checkpoint.cycles=5100"));
    let per_segment = (dear.count("cycles") - usual.count("cycles")) / usual.count("segments");
    assert!((4500..5500).contains(&per_segment), "{per_segment}");
    // Most segments write nothing, and so copy nothing.
    assert!(usual.count("checkpointed_bytes") < 64 << 10);

    let fault = format!("--inject site=gpr,reg=s0,{IN_QUIET_LOOP}");
    let extra = cycles(&format!("{fault} --set rollback.cycles=510000")).count("cycles")
        - cycles(&fault).count("cycles");
    assert!((495_000..505_000).contains(&extra), "{extra}");
}

#[test]
fn a_fault_that_never_lands_is_reported() {
    let run = run("--inject site=l2,cycle=999999999", &guest("faults/latent"), "");
    assert!(run.stderr.contains("the run ended before this fault could land"), "{}", run.stderr);
    assert!(run.stats["faults"][0]["cycle"].is_null());
}

#[test]
fn a_rollback_leaves_forked_children_sharing_their_pages() {
    let fault = "--inject site=result,function=quiet_time,hit=2,group=checked,bit=3";
    let struck = run(&format!("--set limit.memory=16MB {fault}"), &guest("faults/idle_children"), "");
    assert_eq!((struck.result(), struck.count("rollbacks")), ((0, "passed\n"), 1), "{}", struck.stderr);
}
