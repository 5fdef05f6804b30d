//! AVF and failing bit-cycles, against values that can be worked out by hand.

use super::*;

const LIVE_BITS: f64 = 8192.0 * 64.0;

#[track_caller]
fn assert_holds(estimate: &Value, truth: f64) {
    let [_, low, high] = bounds(estimate);
    assert!((low..=high).contains(&truth) && high - low < truth, "{estimate} is no good estimate of {truth}");
}

#[test]
fn data_that_is_live_for_half_the_run_has_that_avf_and_dead_data_has_none() {
    let lab = Lab::with("campaign/live_data");
    let plan =
        "campaign -n 1200 --mode functional --cores 1 --sites gpr,dram --confidence 99% --fit-per-mbit 500";
    succeed(&mut lab.reptfd(&format!("{plan} --out out -- ./guest")));
    let scheme = &lab.summary("out")["schemes"]["none"];
    let (registers, memory) = (&scheme["sites"]["gpr"], &scheme["sites"]["dram"]);
    let (bits, cycles) = (memory["bits"].as_f64().unwrap(), scheme["cycles"].as_f64().unwrap());
    assert_eq!((&registers["bits"], &registers["faults"]), (&(31 * 64).into(), &600.into()));
    assert_holds(&registers["sdc_avf"], 4.0 / 31.0 / 2.0);
    assert_holds(&memory["sdc_avf"], LIVE_BITS / 2.0 / bits);
    assert_holds(&memory["sdc_bit_cycles"], LIVE_BITS * cycles / 2.0);
    assert_holds(&memory["sdc_fit"], LIVE_BITS / 2.0 * 500.0 / 1e6);

    let rows = lab.rows("out");
    let outcomes = |name: &str| -> BTreeSet<&str> {
        rows.iter().filter(|row| row["variable"] == name).map(|row| &*row["outcome"]).collect()
    };
    assert_eq!((outcomes("dead"), outcomes("live")), (["masked"].into(), ["masked", "sdc"].into()));
}

#[test]
fn on_the_chip_a_live_bit_is_vulnerable_in_one_place_at_a_time() {
    let lab = Lab::with("campaign/live_data");
    // The array is spread over all three, and they fill at different times.
    let plan = "-n 900 --schemes none --sites l1d,l2,dram,noc --set l1d.size=32k --confidence 99% --audit 0%";
    succeed(&mut lab.campaign(&format!("{plan} --out out -- ./guest")));
    let scheme = &lab.summary("out")["schemes"]["none"];
    assert_holds(&scheme["sdc_bit_cycles"], LIVE_BITS * scheme["cycles"].as_f64().unwrap() / 2.0);
    assert_eq!(scheme["sites"]["l1d"]["bits"], 4 * 32 * 1024 * 8);
    let parts = ["l1d", "l2", "dram"].map(|site| bounds(&scheme["sites"][site]["sdc_bit_cycles"])[0]);
    assert!(parts.iter().all(|&part| part > 0.0));
    assert!((parts.iter().sum::<f64>() / bounds(&scheme["sdc_bit_cycles"])[0] - 1.0).abs() < 1e-9);
    let messages = &scheme["sites"]["noc"];
    assert!(messages["sdc_bit_cycles"].is_null() && bounds(&messages["sdc_per_event"])[0] > 0.0);
}

#[test]
fn over_many_seeds_the_intervals_hold_the_truth_as_often_as_they_say() {
    let lab = Lab::with_flags("campaign/live_data", &["-DWORDS=1", "-DTURNS=5000"]);
    let holds = |seed: &u32| {
        let plan =
            format!("campaign -n 100 --mode functional --cores 1 --sites gpr --audit 0% --seed {seed}");
        succeed(&mut lab.reptfd(&format!("{plan} --out {seed} -- ./guest")));
        let [_, low, high] =
            bounds(&lab.summary(&seed.to_string())["schemes"]["none"]["sites"]["gpr"]["sdc_avf"]);
        assert!(high - low < 0.16);
        (low..=high).contains(&(4.0 / 31.0 / 2.0))
    };
    let held = (0..80).filter(holds).count();
    assert!(held >= 73, "{held} of 80");
}

#[test]
fn idling_after_the_result_improves_coverage_but_not_failing_bit_cycles() {
    let lab = Lab::with("campaign/idle_after_result");
    let run = |turns: &str| {
        let plan = "-n 900 --schemes none --sites gpr,l1d,l2,dram --weighting bits --audit 0%";
        succeed(&mut lab.campaign(&format!("{plan} --out {turns} -- ./guest {turns}")));
        let scheme = &lab.summary(turns)["schemes"]["none"];
        (bounds(&scheme["coverage"])[0], bounds(&scheme["sdc_bit_cycles"]))
    };
    let ((coverage, [failing, ..]), (idle_coverage, [_, idle_low, idle_high])) = (run("0"), run("1000000"));
    assert!(1.0 - idle_coverage < (1.0 - coverage) / 2.0, "{coverage} {idle_coverage}");
    assert!((idle_low..idle_high).contains(&failing), "{failing} against {idle_low} to {idle_high}");
    let compared = text(&succeed(&mut lab.reptfd("report 0 1000000")).stdout);
    assert!(
        compared.lines().any(|line| line.contains("SDC") && line.ends_with("not significant")),
        "{compared}"
    );
}

#[test]
fn cycles_are_drawn_by_what_is_in_use() {
    let lab = Lab::with("campaign/sleeper");
    succeed(&mut lab.campaign("-n 100 --schemes none --sites gpr --out out -- ./guest"));
    // Drawn evenly, nearly all would come in its sleep, and land together when that ends.
    let landings: BTreeSet<String> = lab.rows("out").iter().map(|row| row["landed_cycle"].clone()).collect();
    assert!(landings.len() > 50, "{landings:?}");
}

#[test]
fn a_margin_holds_at_each_site() {
    let lab = Lab::with("campaign/filter");
    succeed(&mut lab.campaign("--margin 20% --schemes none --sites pc,l2,dram --out out -- ./guest"));
    let sites = &lab.summary("out")["schemes"]["none"]["sites"];
    assert!(["pc", "l2", "dram"].iter().all(|&site| sites[site]["faults"] == 25), "{sites}");
}

#[test]
fn exhaustive_totals_are_the_same_with_and_without_classes() {
    let lab = Lab::with("campaign/few_steps");
    let plan = "campaign --exhaustive --function mix --mode functional --cores 1 --sites gpr,hilo,result,pc --audit 0%";
    succeed(&mut lab.reptfd(&format!("{plan} --out classes -- ./guest")));
    succeed(&mut lab.reptfd(&format!("{plan} --out each --no-shortcuts -- ./guest")));
    let (classes, each) = (lab.rows("classes").len(), lab.rows("each").len());
    assert_eq!(each, 8 * (31 * 64 + 2 * 64 + 64 + 38));
    assert!(classes < each / 4, "{classes}");
    let summary = lab.summary("classes");
    assert_eq!(summary, lab.summary("each"));
    let [value, low, high] = bounds(&summary["schemes"]["none"]["sites"]["hilo"]["sdc_bit_cycles"]);
    // The low byte of LO, before each of the two mflo.
    assert_eq!([value, low, high], [16.0; 3]);

    let coded = "--sites hilo --set ecc.registers=secded --burst 2 --mode functional";
    succeed(&mut lab.reptfd(&format!("campaign --exhaustive --function mix {coded} --out coded -- ./guest")));
    assert_eq!(lab.summary("coded")["schemes"]["none"]["faults"], 8 * 2 * 72, "check bits are tried too");

    succeed(&mut lab.reptfd("campaign --exhaustive --function mix --model skip --out skips -- ./guest"));
    let rows = lab.rows("skips");
    assert!(rows.len() == 8 && count(&rows, "none", "sdc") >= 4);
}

#[test]
fn drawing_by_bits_in_a_brief_function_agrees_with_trying_every_fault() {
    let lab = Lab::with("campaign/brief");
    let plan = "campaign --function mix --mode functional --cores 1 --sites gpr,result --audit 0%";
    succeed(&mut lab.reptfd(&format!("{plan} --exhaustive --out all -- ./guest")));
    succeed(
        &mut lab.reptfd(&format!("{plan} -n 600 --weighting bits --confidence 99% --out some -- ./guest")),
    );
    let sdc = |out| lab.summary(out)["schemes"]["none"]["sdc_bit_cycles"].clone();
    assert_holds(&sdc("some"), bounds(&sdc("all"))[0]);
}

#[test]
fn part_of_an_exhaustive_campaign_claims_nothing_of_the_rest() {
    let lab = Lab::with("campaign/few_steps");
    succeed(
        &mut lab.reptfd(
            "campaign --exhaustive --function mix --mode functional --shard 0/64 --out out -- ./guest",
        ),
    );
    assert!(!text(&finish(&mut lab.reptfd("report out")).stdout).contains("Every fault was tried"));
    assert_eq!(bounds(&lab.summary("out")["schemes"]["none"]["coverage"])[1..], [0.0, 1.0]);
}
