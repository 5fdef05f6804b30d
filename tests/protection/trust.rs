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
