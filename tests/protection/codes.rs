//! Parity, SECDED, TMR and the network's retries, in running guests.

use reptfd::Site;

use crate::common::guest;
use crate::{Run, SMALL_CHIP, run};

const RIGHT: &str = "12 11 22 33\n";

/// While the guest waits.
fn struck(options: &str, fault: &str) -> Run {
    let moment = if fault.starts_with("site=gpr") { "addr=waiting,hit=50000" } else { "cycle=100000" };
    run(&format!("{options} --inject {moment},group=checked,{fault}"), &guest("schemes/coded"), "")
}

/// The errors corrected, refetched, reported and retransmitted.
fn found(run: &Run) -> [u64; 4] {
    ["corrected", "refetched", "reported", "retransmitted"]
        .map(|key| run.stats["codes"][key].as_u64().unwrap())
}

fn everywhere(code: &str) -> String {
    ["registers", "l1d", "l1i", "l2", "dram"].map(|place| format!("--set ecc.{place}={code} ")).concat()
}

#[test]
fn secded_and_tmr_correct_a_bit_when_it_is_read_be_it_a_check_bit() {
    for code in ["secded", "tmr"] {
        for fault in [
            "site=gpr,reg=s0,bit=1",
            "site=gpr,reg=s0,bit=66",
            "site=l1d,addr=dirty,bit=1",
            "site=l1d,addr=dirty,bit=260",
            "site=l1d-tag,addr=dirty",
            "site=l1d-state,addr=dirty",
            "site=l1i,addr=waiting",
        ] {
            let run = struck(&format!("--scheme none {}", everywhere(code)), fault);
            assert_eq!((run.result(), found(&run)), ((0, RIGHT), [1, 0, 0, 0]), "{code} {fault}");
        }
    }
}

#[test]
fn an_error_that_is_never_read_is_never_found() {
    let run = struck(&format!("--scheme none {}", everywhere("parity")), "site=l1d,addr=unread");
    assert!(run.stats["faults"][0]["hit"].is_string());
    assert_eq!((run.result(), found(&run)), ((0, RIGHT), [0; 4]));
}

#[test]
fn parity_refetches_a_clean_line() {
    for fault in ["site=l1d,addr=clean", "site=l1d-tag,addr=clean", "site=l1i,addr=waiting"] {
        let run = struck(&format!("--scheme none {}", everywhere("parity")), fault);
        assert_eq!((run.result(), found(&run)), ((0, RIGHT), [0, 1, 0, 0]), "{fault}");
    }
}

#[test]
fn an_error_that_is_reported_rolls_back_where_a_scheme_can_and_otherwise_stops_the_run() {
    for (code, fault) in [
        ("parity", "site=l1d,addr=dirty"),
        ("parity", "site=gpr,reg=s0"),
        ("secded", "site=l1d,addr=dirty,bit=0,burst=2"),
    ] {
        let stopped = struck(&format!("--scheme none {}", everywhere(code)), fault);
        assert_eq!((stopped.result(), stopped.stats["ending"].as_str()), ((125, ""), Some("unrecovered")));
        assert!(stopped.stderr.contains("cannot correct"), "{}", stopped.stderr);
        for scheme in ["replay", "replay --set uncore.shared=false", "pair", "dcc"] {
            let run = struck(&format!("--scheme {scheme} {}", everywhere(code)), fault);
            assert_eq!(
                (run.result(), run.detection(0)["cause"].as_str()),
                ((0, RIGHT), Some("code")),
                "{scheme}"
            );
        }
    }
}

#[test]
fn a_burst_deceives_parity_unless_its_bits_are_interleaved() {
    let with = |options| struck(&format!("--scheme none {options}"), "site=l1d,addr=dirty,bit=0,burst=2");
    assert_eq!(with("--set ecc.l1d=parity").result(), (0, "12 11 21 33\n"));
    assert_eq!(with("--set ecc.l1d=parity --set ecc.interleave=2").status, 125);
    assert_eq!(with("--set ecc.l1d=secded --set ecc.interleave=2").result(), (0, RIGHT));
}

#[test]
fn two_faults_in_one_word_add_up() {
    let first = "--scheme none --set ecc.l1d=secded --inject site=l1d,cycle=90000,addr=dirty,bit=5";
    assert_eq!(found(&struck(first, "site=l1d,addr=dirty,bit=9")), [0, 0, 1, 0]);
    assert_eq!(found(&struck(first, "site=l1d,addr=dirty,bit=5")), [0; 4]);
}

#[test]
fn a_stuck_bit_adds_up_with_another_error_in_its_word() {
    for (code, place, moment) in [
        ("registers", "site=gpr,reg=s0", "addr=waiting,hit=9"),
        ("l1d", "site=l1d,addr=dirty", "cycle=90000"),
    ] {
        let first =
            format!("--scheme none --set ecc.{code}=secded --inject {place},{moment},bit=8,model=stuck-1");
        for second in ["bit=9", "bit=9,model=stuck-1"] {
            let run = struck(&first, &format!("{place},{second}"));
            assert_eq!((run.status, found(&run)[2]), (125, 1), "{place},{second}");
        }
    }
}

#[test]
fn functional_mode_refuses_to_strike_memory_that_should_have_a_code() {
    let run = struck("--mode functional --set ecc.dram=secded", "site=dram,addr=dirty");
    assert!(run.status == 125 && run.stderr.contains("use --mode timed"), "{}", run.stderr);
}

#[test]
fn with_secded_and_retry_no_single_fault_in_the_memory_system_does_harm() {
    let options =
        format!("--cores 4 --scheme none {SMALL_CHIP} --set noc.protection=retry {}", everywhere("secded"));
    let with = |fault: &str| run(&format!("{options} {fault}"), &guest("workloads/fft"), "4 10");
    let clean = with("");
    let uncoded = [Site::Pc, Site::Result, Site::Log, Site::Fcsr, Site::Link, Site::Tlb, Site::Cam];
    for site in Site::all().filter(|site| !uncoded.contains(site)) {
        let mut repairs = (0..400_u64).map(|draw| {
            let cycle = (draw + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) % clean.count("cycles");
            let run = with(&format!("--inject site={site},cycle={cycle},draw={draw}"));
            assert_eq!(run.result(), clean.result(), "{}", run.stderr);
            found(&run).iter().sum::<u64>()
        });
        assert!(repairs.any(|count| count != 0), "nothing at {site} was ever put right");
    }
}

#[test]
fn codes_change_nothing_in_a_run_with_no_fault() {
    let cycles = |options: &str| run(options, &guest("workloads/fft"), "4 8").count("cycles");
    assert_eq!(cycles(&(everywhere("tmr") + "--set noc.protection=retry")), cycles(""));
}
