//! Faults that do something other than flip a bit once, aimed so that the result can be worked out.

use super::common::{assert_ends, finish, guest};
use super::*;

const RIGHT: &str = "4 7 10 13 16 30 -1 -1\n";

fn stages(options: &str) -> Run {
    run(options, &guest("faults/stages"), "")
}

/// What the guest prints with no protection, which is the same with and without timing.
#[track_caller]
fn unprotected(fault: &str) -> String {
    let [timed, functional] =
        ["timed", "functional"].map(|mode| stages(&format!("--mode {mode} --inject {fault}")));
    assert_eq!(timed.result(), functional.result());
    timed.stdout
}

#[test]
fn hit_counts_calls_and_executions() {
    assert_eq!(unprotected("site=gpr,function=scale,hit=3,reg=a0,bit=4"), "4 7 58 13 16 30 -1 -1\n");
    assert_eq!(unprotected("site=result,addr=scale_add,hit=5,bit=5"), "4 7 10 13 48 30 -1 -1\n");
    assert_eq!(unprotected("site=result,addr=scale_add,hit=6,bit=5"), RIGHT);
}

#[test]
fn a_skipped_instruction_does_nothing_even_in_a_delay_slot() {
    assert_eq!(unprotected("site=pc,model=skip,addr=scale_add,hit=2"), "4 5 10 13 16 30 -1 -1\n");
    assert_eq!(unprotected("site=pc,model=skip,addr=scale+12,hit=4"), "4 7 10 12 16 30 -1 -1\n");
}

#[test]
fn a_register_a_variable_or_an_instruction_takes_a_chosen_value() {
    assert_eq!(
        unprotected("site=gpr,model=set,value=-2,reg=a0,function=scale,hit=1"),
        "-5 7 10 13 16 30 -1 -1\n"
    );
    assert_eq!(unprotected("site=dram,cycle=0,model=set,value=7,addr=narrow+4"), "4 7 10 13 16 30 -1 7\n");
    assert_eq!(unprotected("site=dram,cycle=0,model=set,value=-100,addr=total"), "4 7 10 13 16 -70 -1 -1\n");
    // A nop.
    assert_eq!(unprotected("site=dram,cycle=0,model=set,value=0,addr=scale_add"), "3 5 7 9 11 30 -1 -1\n");
    let in_cache = stages("--mode timed --inject site=l1i,cycle=0,model=set,value=0,addr=scale_add");
    assert!(in_cache.stdout.ends_with(" 5 7 9 11 30 -1 -1\n"), "{}", in_cache.stdout);
}

#[test]
fn a_stuck_bit_outlasts_writes_until_its_duration_is_over() {
    let in_memory = "site=dram,cycle=0,addr=cell,bit=0,model=stuck-1";
    assert_eq!(stages(&format!("--mode functional --inject {in_memory}")).stdout, "4 7 10 13 16 35 -1 -1\n");
    // That is between the second and the third turn of the guest's loop.
    let half = stages("--mode functional").count("instructions") / 2;
    let brief = stages(&format!("--mode functional --inject {in_memory},duration={half}"));
    assert_eq!(brief.stdout, "4 7 10 13 16 32 -1 -1\n");

    for engine in ["jit", "interpreter"] {
        // It lands once the line is in the cache, which is after the first turn.
        let in_cache = format!("--mode timed --engine {engine} --inject site=l1d,cycle=0,addr=cell,bit=0");
        assert_eq!(stages(&in_cache).stdout, RIGHT);
        assert!(
            ["34", "35"]
                .contains(&stages(&format!("{in_cache},model=stuck-1")).stdout.split(' ').nth(5).unwrap())
        );
        let coded = stages(&format!("{in_cache},model=stuck-1 --set ecc.l1d=secded"));
        assert!(
            coded.stdout == RIGHT && coded.stats["codes"]["corrected"].as_u64() >= Some(4),
            "{}",
            coded.stderr
        );
    }
    // Without it the first instruction of `scale` would overwrite the bit.
    let in_register = "site=gpr,function=scale,hit=2,reg=v0,bit=8";
    assert_eq!(unprotected(in_register), RIGHT);
    let stuck = stages(&format!("--mode functional --inject {in_register},model=stuck-1,duration=4"));
    assert_eq!(stuck.stdout, "4 263 10 13 16 30 -1 -1\n");
}

#[test]
fn a_rollback_cures_a_bit_that_comes_free_and_not_one_that_stays_stuck() {
    let fault = "--inject site=l1d,cycle=0,group=checked,addr=cell,bit=0,model=stuck-1";
    let lasting = stages(fault);
    assert_eq!((&lasting.stats["ending"], &*lasting.stdout), (&"unrecovered".into(), ""));
    let passing = stages(&format!("{fault},duration=300000"));
    assert!(passing.result() == (0, RIGHT) && passing.count("rollbacks") >= 1);
}

#[test]
fn the_same_fault_in_each_group_is_silent_corruption() {
    let fault = |group: &str| format!("--inject site=gpr,function=scale,hit=3,reg=a0,bit=4,group={group}");
    for group in ["checked", "redundant"] {
        let alone = stages(&fault(group));
        assert_eq!((alone.result(), alone.count("detections")), ((0, RIGHT), 1));
    }
    let both = stages(&format!("{} {}", fault("checked"), fault("redundant")));
    assert_eq!((both.result(), both.count("detections")), ((0, "4 7 58 13 16 30 -1 -1\n"), 0));
}

#[test]
fn keys_that_do_not_go_together_are_refused() {
    for (fault, phrase) in [
        ("site=gpr,cycle=1,model=skip", "choose from pc"),
        ("site=noc,cycle=1,model=stuck-0", "does not apply to site noc"),
        ("site=gpr,cycle=1,duration=5", "add model=stuck-0"),
        ("site=gpr,cycle=1,value=5", "add model=set"),
        ("site=pc,cycle=1,model=skip,bit=3", "leave out bit="),
        ("site=gpr,hit=2", "add addr= or function="),
        ("site=gpr,function=scale,hit=0", "from 1 to"),
        ("site=l2,addr=cell,hit=1", "means nothing at site l2"),
        ("site=gpr,step=9", "add core="),
        ("site=gpr,cycle=1,model=melt", "one of flip, stuck-0"),
    ] {
        assert_ends(
            &finish(&mut command(&format!("--inject {fault}"), &guest("faults/stages"), "")),
            125,
            &[phrase],
        );
    }
}
