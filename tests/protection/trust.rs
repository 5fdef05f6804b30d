//! What the kernel takes from the checked group alone must not be open to one fault.

use crate::common::guest;
use crate::run;

/// Both groups trap at the same step and address, but the kernel would kill a store.
#[test]
fn a_load_that_becomes_a_store_is_caught_as_it_traps() {
    let with = |scheme| {
        let fault = "--inject site=dram,cycle=0,group=checked,addr=first_load,bit=29";
        run(&format!("--scheme {scheme} {fault}"), &guest("faults/trapping_load"), "")
    };
    assert_eq!(with("none").stats["ending"], "killed");
    let protected = with("replay");
    assert_eq!(
        (protected.result(), protected.count("rollbacks")),
        ((0, "464c457f\n"), 1),
        "{}",
        protected.stderr
    );
}

#[test]
fn a_page_counts_as_written_though_a_struck_tlb_skips_the_kernel() {
    let fault = "--inject site=tlb,cycle=0,group=checked,addr=page,bit=28";
    let output = |options: &str| run(options, &guest("faults/first_store"), "").stdout;
    assert_ne!(output(&format!("--scheme none {fault}")), output(""));
    for scheme in ["replay", "dcc"] {
        assert_eq!(output(&format!("--scheme {scheme} {fault}")), output(""), "{scheme}");
    }
}

/// The struck entry answers for a page that was never touched, and the lines are unmapped before they are compared.
#[test]
fn a_page_counts_as_written_though_a_struck_tlb_takes_it_for_another() {
    let output = |options: &str| run(options, &guest("faults/brief_mapping"), "").stdout;
    for bit in 29..32 {
        let fault = format!("--inject site=tlb,cycle=0,group=checked,addr=0x200000000,bit={bit}");
        assert_ne!(output(&format!("--scheme none {fault}")), output(""), "bit {bit}");
        assert_eq!(output(&fault), output(""), "bit {bit}");
    }
}

#[test]
fn the_memory_limit_stops_a_run_only_if_both_groups_reach_it() {
    let fault = "--inject site=dram,cycle=0,group=checked,addr=the_load,bit=21";
    let with =
        |options: &str| run(&format!("--set limit.memory=16MB {options}"), &guest("faults/beside_arena"), "");
    assert_eq!(with(&format!("--scheme none {fault}")).stats["ending"], "memory-limit");
    for uncore in ["--set uncore.shared=true", "--set uncore.shared=false"] {
        let struck = with(&format!("{uncore} {fault}"));
        assert_eq!((struck.result(), struck.count("rollbacks")), ((0, "0\n"), 1), "{}", struck.stderr);

        let greedy = run(&format!("--set limit.memory=4MB {uncore}"), &guest("faults/greedy"), "memory");
        assert_eq!((greedy.stats["ending"].as_str(), greedy.count("detections")), (Some("memory-limit"), 0));
    }
}

/// Truncating the file takes away every page that is not a private copy by then.
#[test]
fn a_page_is_copied_though_a_struck_tlb_lets_the_store_by() {
    let fault = "--inject site=tlb,cycle=0,group=checked,addr=0x200000000,bit=28";
    let with = |options: &str| run(options, &guest("faults/private_copy"), "");
    let clean = with("");
    assert_ne!(with(&format!("--scheme none {fault}")).result(), clean.result());
    assert_eq!(with(fault).result(), clean.result());
}

#[test]
fn a_core_file_has_the_same_size_after_a_rollback() {
    let with = |options: &str| run(options, &guest("faults/core_after_reading"), "");
    let struck = with("--inject site=result,function=quiet_time,hit=2,group=checked,bit=3");
    assert_eq!(
        (struck.result(), struck.count("rollbacks")),
        ((0, &*with("").stdout), 1),
        "{}",
        struck.stderr
    );
}
