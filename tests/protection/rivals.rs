//! The per-core schemes: each gives the right result, shows its mechanism, and undoes faults in the cores.

use reptfd::{Fault, Job, Repeater, Scheme, Settings, Site};

use crate::common::guest;
use crate::{RACY, Run, SMALL_CHIP, run};

const RIVALS: [&str; 4] = ["pair", "reunion", "dcc", "tdb"];

/// How many faults each scheme gets, unless `RIVAL_FAULTS` says otherwise.
const FAULTS: u64 = 60;

fn sharing(options: &str, percent: u64) -> Run {
    run(&format!("--cores 5 --region marker {options}"), &guest("schemes/sharing"), &percent.to_string())
}

#[track_caller]
fn counter(run: &Run, name: &str) -> u64 {
    assert_eq!((run.result(), run.count("detections")), ((0, "80000\n"), 0), "{}", run.stderr);
    run.stats["region"]["counters"][name].as_u64().unwrap()
}

/// Summed over a group's cores.
fn data_misses(run: &Run, group: &str) -> u64 {
    let cores = run.stats["cores"].as_array().unwrap().iter().filter(|core| core["group"] == group);
    cores.map(|core| core["l1d"]["misses"].as_u64().unwrap()).sum()
}

#[test]
fn each_gives_the_right_result_with_no_alarm() {
    let guests = [
        ("workloads/fft", "4 8", SMALL_CHIP),
        ("workloads/radix", "6 2048", "--set l1d.ways=1 --set quantum=32"),
        ("workloads/grid", "4 8", "--set core.model=pipeline"),
        ("trees/pipeline", "", "--set uncore.shared=false"),
        ("tests/memory/code_changed_by_another_thread", "", ""),
        ("tests/memory/code_changed_without_flush", "", "--set jit.threshold=0"),
        ("tests/memory/code_through_two_mappings", "", ""),
        ("schemes/patched", "", ""),
        ("schemes/handed_code", "", ""),
        ("schemes/aliased_link", "", ""),
        ("tests/memory/unaligned_access", "", ""),
        ("tests/signals/fault_in_delay_slot", "", ""),
        ("tests/family/fork_copies", "", SMALL_CHIP),
    ];
    for (name, arguments, options) in guests {
        let expected = run("--isolated --mode functional", &guest(name), arguments);
        for scheme in RIVALS {
            let run =
                run(&format!("--isolated --cores 4 --scheme {scheme} {options}"), &guest(name), arguments);
            assert_eq!(
                (run.result(), run.count("detections")),
                (expected.result(), 0),
                "{name}: {}",
                run.stderr
            );
        }
    }
}

#[test]
fn races_raise_no_alarm() {
    for (name, scheme) in RACY.into_iter().flat_map(|name| RIVALS.map(|scheme| (name, scheme))) {
        let run = run(
            &format!("--cores 4 --scheme {scheme} --set quantum=32"),
            &guest(&format!("racy/{name}")),
            "",
        );
        assert_eq!((run.status, run.count("detections")), (0, 0), "{name} under {scheme}: {}", run.stderr);
    }
}

#[test]
fn both_engines_give_the_same_cycles() {
    for scheme in RIVALS {
        let figures = |engine| {
            let run = sharing(&format!("--scheme {scheme} --engine {engine}"), 10);
            (run.count("cycles"), run.stats["counters"].clone())
        };
        assert_eq!(figures("jit"), figures("interpreter"), "{scheme}");
    }
}

#[test]
fn a_full_queue_of_load_values_holds_the_leader_back() {
    let with = |options| run(&format!("--scheme pair {options}"), &guest("workloads/lu"), "2 32");
    let (long, short) = (with(""), with("--set pair.queue=1"));
    let waits = |run: &Run| run.stats["counters"]["full_queue_waits"].as_u64().unwrap();
    assert!(waits(&short) > 100 * waits(&long).max(10), "{} and {}", waits(&short), waits(&long));
    assert!(short.count("first_run_cycles") > long.count("first_run_cycles") * 11 / 10);
    assert!(long.stats["cores"][8]["l1i"]["misses"].as_u64() > Some(100), "a trailer fetches for itself");
}

#[test]
fn reunions_incoherence_is_zero_without_sharing_and_rises_with_it() {
    let incoherent =
        [0, 5, 50].map(|percent| counter(&sharing("--scheme reunion", percent), "incoherent_loads"));
    assert!(incoherent[0] == 0 && incoherent[1] > 10 && incoherent[2] > 2 * incoherent[1], "{incoherent:?}");
    let unrepeated =
        run("--scheme reunion --set reunion.repeats_loads=false", &guest("schemes/sharing"), "50");
    assert_eq!(unrepeated.stats["ending"], "unrecovered");
}

#[test]
fn reunion_compares_before_each_serialising_instruction() {
    let (quick, slow) =
        (sharing("--scheme reunion", 0), sharing("--scheme reunion --set reunion.latency=40", 0));
    // Each addition is a `sync`, an `ll`, an `sc` and a `sync`.
    let extra = (slow.count("first_run_cycles") - quick.count("first_run_cycles")) / 20_000;
    assert!((4 * 30 - 5..4 * 30 + 5).contains(&extra), "{extra} cycles more for each");
}

#[test]
fn dcc_delays_a_third_cores_store_until_the_window_closes() {
    let delays = |options, percent| counter(&sharing(options, percent), "store_delay_cycles");
    assert_eq!(delays("--scheme dcc", 0), 0);
    let (near, far) = (delays("--scheme dcc", 50), delays("--scheme dcc --set dcc.slack=200", 50));
    assert!(0 < near && 2 * near < far, "{near} and {far}");
    let options = "--scheme dcc --set dcc.windows=false --set dcc.slack=200 --set quantum=32";
    assert!(run(options, &guest("schemes/sharing"), "50").count("detections") > 0);
}

#[test]
fn dcc_meets_at_its_interval_and_when_a_set_is_full() {
    let count = |options, name: &str| {
        let run = run(&format!("--scheme dcc {options}"), &guest("workloads/radix"), "1 8192");
        run.stats["counters"][name].as_u64().unwrap()
    };
    assert!(count("--set dcc.interval=1000", "short_checkpoints") > 3 * count("", "short_checkpoints"));
    assert!(count("--set l1d.size=2KB", "full_sets") > 10 * count("--set l1d.size=1MB", "full_sets").max(1));
}

#[test]
fn tdbs_trailer_makes_no_requests() {
    let with = |options| run(&format!("--scheme tdb {options}"), &guest("workloads/radix"), "4 8192");
    let sent = with("");
    assert_eq!((sent.status, sent.count("detections"), data_misses(&sent, "redundant")), (0, 0, 0));
    assert!(sent.stats["counters"]["multicast_answers"].as_u64() > Some(data_misses(&sent, "checked") / 2));
    assert!(data_misses(&with("--set tdb.multicast=false"), "redundant") > 100);
    let cramped = with("--set tdb.buffer=1 --set tdb.latency=50");
    assert!(cramped.stats["counters"]["full_buffer_waits"].as_u64() > Some(100));
}

#[test]
fn faults_in_the_cores_are_masked_or_recovered() {
    let faults = std::env::var("RIVAL_FAULTS").map_or(FAULTS, |count| count.parse().expect("a number"));
    let mut settings = Settings::default();
    settings.set("segment", "16384").unwrap();
    let sites = [Site::Gpr, Site::Fpr, Site::Pc, Site::Result, Site::Hilo, Site::Fcsr, Site::Tlb];
    let guests = [("workloads/fft", ["4", "8"]), ("workloads/radix", ["3", "1024"])];
    for scheme in [Scheme::Pair, Scheme::Reunion, Scheme::Dcc, Scheme::Tdb] {
        let mut recovered = 0;
        for (name, arguments) in guests {
            let job =
                Job::new(guest(name)).arguments(arguments).cores(4).scheme(scheme).settings(settings.clone());
            let (clean, expected) = job.clone().run_isolated(b"").unwrap();
            let mut repeater = Repeater::new(job, b"");
            for draw in 0..faults / 2 {
                let cycle = (draw + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) % clean.cycles.unwrap();
                let fault = format!("{},draw={draw}", Fault::new(sites[draw as usize % sites.len()], cycle));
                let (statistics, output) = repeater.run_with(fault.parse().unwrap()).unwrap();
                assert!(statistics.exit_code == 0 && output == expected, "{name} under {scheme}: {fault}");
                recovered += statistics.detections().min(1);
            }
        }
        eprintln!("{scheme}: {recovered} of {faults} were rolled back");
        assert!(recovered > faults / 3, "{scheme}: {recovered}");
    }
}

/// The trailer would otherwise take the wrong value, and the register is never seen again.
#[test]
fn a_load_from_the_wrong_address_is_caught() {
    for scheme in RIVALS {
        let fault = "--inject site=gpr,cycle=0,group=checked,addr=load_first,reg=t0,bit=3";
        let run = run(&format!("--scheme {scheme} {fault}"), &guest("schemes/wrong_address"), "");
        assert_eq!((run.result(), run.count("rollbacks")), ((0, "1\n"), 1), "{}", run.stderr);
    }
}

/// The TLB is part of the core, so even a trailer that takes its leader's values translates for itself.
#[test]
fn a_load_from_the_wrong_frame_is_caught() {
    let with = |scheme| {
        let fault = "--inject site=tlb,cycle=100000,addr=clean,bit=3";
        run(&format!("--scheme {scheme} {fault}"), &guest("schemes/coded"), "")
    };
    let right = (0, "12 11 22 33\n");
    assert_ne!(with("none").result(), right);
    for scheme in RIVALS {
        let run = with(scheme);
        assert_eq!((run.result(), run.count("rollbacks")), (right, 1), "{scheme}: {}", run.stderr);
    }
}

/// The trailer takes its leader's trap, and the kernel would kill the guest for it.
#[test]
fn a_load_that_becomes_a_trapping_store_is_caught() {
    let with = |scheme| {
        let fault = "--inject site=l1i,group=checked,core=0,cycle=200000,addr=load_constant,bit=29";
        run(&format!("--scheme {scheme} {fault}"), &guest("schemes/constant"), "")
    };
    assert_eq!(with("none").stats["ending"], "killed");
    for scheme in RIVALS {
        let run = with(scheme);
        assert_eq!((run.result(), run.count("rollbacks")), ((0, "4200000\n"), 1), "{scheme}: {}", run.stderr);
    }
}

#[test]
fn a_store_that_only_a_struck_tlb_allows_is_caught() {
    for (argument, right) in [("", "trapped\n"), ("shared", "the child sees 2\n")] {
        let with = |scheme| {
            let fault = "--inject site=tlb,group=checked,core=0,cycle=400000,addr=page,bit=28";
            run(&format!("--scheme {scheme} {fault}"), &guest("schemes/protected_page"), argument)
        };
        assert_ne!(with("none").stdout, right);
        for scheme in RIVALS {
            let run = with(scheme);
            assert_eq!((run.result(), run.count("rollbacks")), ((0, right), 1), "{scheme}: {}", run.stderr);
        }
    }
}

#[test]
fn the_kernel_does_not_copy_a_flip_into_a_trailer_that_has_the_line() {
    let with = |scheme| {
        // After the checkpoint that takes the line, which would otherwise have the flip.
        let fault = "--inject site=l1d,cycle=300000,addr=line+8,bit=0";
        run(&format!("--scheme {scheme} {fault}"), &guest("schemes/beside_buffer"), "")
    };
    assert_eq!(with("none").stdout, "23\n");
    // Reunion repeats the load, and the leader's Modified line is what answers it.
    for scheme in ["dcc", "tdb"] {
        let run = with(scheme);
        assert_eq!((run.result(), run.count("rollbacks")), ((0, "22\n"), 1), "{scheme}: {}", run.stderr);
    }
}

#[test]
fn none_notices_a_flip_in_the_l2_but_those_that_ask_twice_notice_one_on_the_way() {
    let with =
        |scheme, fault| run(&format!("--scheme {scheme} --inject {fault}"), &guest("schemes/coded"), "");
    let right = "12 11 22 33\n";
    for scheme in RIVALS {
        let run = with(scheme, "site=dram,cycle=0,addr=clean,bit=2");
        assert_eq!((run.result(), run.count("detections")), ((0, "16 15 22 33\n"), 0), "{scheme}");
        let run = with(scheme, "site=noc,cycle=0,addr=clean,bit=2,message=data");
        assert_eq!(run.stdout == right, ["reunion", "dcc"].contains(&scheme), "{scheme}: {}", run.stderr);
        let run = with(scheme, "site=l1d,cycle=100000,addr=clean,bit=2");
        assert_eq!(run.stdout == right, scheme != "pair", "{scheme}: {}", run.stderr);
    }
}
