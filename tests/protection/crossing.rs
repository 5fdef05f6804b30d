//! One flip of the bit that tells the groups apart can defeat RepTFD, unless `ecc.group` guards that bit.
//!
//! Each escape needs the groups' caches to differ in a certain way. Their replacement is random, so the tests
//! try seeds until they do.

use crate::common::guest;
use crate::run;

/// Finds options under which the guest goes wrong unnoticed, and tries the remedies under the same.
fn escapes_without_a_code(name: &str, right: &str, mut attempts: impl Iterator<Item = String>) {
    let program = guest(name);
    let escape = attempts.find(|options| {
        let struck = run(options, &program, "");
        struck.status == 0 && struck.stdout != right && struck.count("detections") == 0
    });
    let options = escape.expect("no fault escaped");

    let reported = run(&format!("{options} --set ecc.group=parity"), &program, "");
    assert_eq!((reported.result(), reported.count("rollbacks")), ((0, right), 1), "{}", reported.stderr);
    assert_eq!(reported.detection(0)["cause"], "code");
    for code in ["secded", "tmr"] {
        let corrected = run(&format!("{options} --set ecc.group={code}"), &program, "");
        assert_eq!((corrected.result(), corrected.count("rollbacks")), ((0, right), 0), "{code}");
        assert_eq!(corrected.stats["codes"]["corrected"], 1, "{code}");
    }
}

/// The other group's bank takes the requester for the line's owner, answers with its own stale bytes, and forgets
/// that the line is owned. So its own next reader gets the same stale bytes.
#[test]
fn a_request_that_crosses_can_give_both_groups_the_same_stale_line() {
    let fault = "--inject site=noc-cross,cycle=600000,group=checked,addr=line,message=request";
    let attempts = (0..64).map(|seed| format!("--cores 2 --seed {seed} {fault}"));
    escapes_without_a_code("faults/evicted_in_one", "42\n", attempts);
}

/// One group loses the entry and with it the owner. In the other, the entry hides a newer one for the same line.
#[test]
fn an_entry_that_changes_group_can_give_both_groups_the_same_stale_line() {
    let attempts = (0..32 * 32).map(|attempt| {
        let (seed, page) = (attempt / 32, attempt % 32);
        let offset = 16384 * page + 64 * (page + 1);
        let fault = format!("site=l2-group,cycle=1300000,group=checked,addr=ones+{offset}");
        format!("--cores 2 --seed {seed} --set l2.size=128KB --inject {fault}")
    });
    escapes_without_a_code("faults/raced_frames", "32\n", attempts);
}
