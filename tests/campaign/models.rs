//! Campaigns with other faults than one flip.

use super::*;

#[test]
fn under_replay_a_stuck_bit_never_corrupts_silently() {
    let lab = Lab::with("workloads/radix");
    for model in ["stuck-0", "stuck-1"] {
        let plan =
            format!("-n 40 --schemes replay,none --sites all --model {model} --audit 0% --out {model}");
        succeed(&mut lab.campaign(&format!("{plan} -- ./guest 4 256")));
        let rows = lab.rows(model);
        assert!(
            ["sdc", "crash", "hang"].iter().all(|outcome| count(&rows, "replay", outcome) == 0),
            "{rows:?}"
        );
        assert!(count(&rows, "replay", "unrecovered") > 3 && count(&rows, "none", "masked") < 37);
        assert!(lab.summary(model)["schemes"]["none"]["sdc_bit_cycles"].is_null());
    }
}

#[test]
fn each_kind_of_fault_gives_the_same_rows_in_full_and_its_command_repeats_it() {
    let lab = Lab::with("tutorial/readings");
    for (index, (options, spelling)) in [
        ("--burst 3", ",burst=3"),
        ("--model set", ",model=set"),
        ("--model skip", ",model=skip"),
        ("--model stuck-1 --duration 3000", ",model=stuck-1,duration=3000"),
        ("--faults 3", ";site="),
        ("--mode functional", "site="),
    ]
    .into_iter()
    .enumerate()
    {
        let plan = format!("-n 30 --schemes none --audit 0% {options}");
        succeed(&mut lab.campaign(&format!("{plan} --out quick{index} -- ./guest")));
        succeed(&mut lab.campaign(&format!("{plan} --out full{index} --no-shortcuts -- ./guest")));
        lab.assert_same_outcomes(&format!("full{index}"), &format!("quick{index}"));
        let rows = lab.rows(&format!("quick{index}"));
        assert!(rows.iter().all(|row| row["fault"].contains(spelling)), "{options}");
        let escape = rows.iter().find(|row| !row["detail"].is_empty()).unwrap();
        let said = text(&finish(&mut shell(&escape["command"])).stderr);
        assert!(escape["hit"].split("; ").all(|hit| said.contains(hit)), "{escape:?}\n{said}");
    }
}
