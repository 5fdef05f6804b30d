//! `--schemes` and `--shard`.

use crate::{Bench, suite_of};

#[test]
fn schemes_stand_side_by_side() {
    let bench = Bench::new(&suite_of("./fft 4 8"));
    let said = bench.evaluate("--seeds 1 --cores 4 --schemes pair,reunion,dcc,tdb,replay");
    // One baseline serves them all, and RepTFD's run is the base's.
    assert!(said.stderr.contains("made 6 runs"), "{}", said.stderr);
    for expected in ["5 to 250", "19.2", "incoherent_loads", "added bits"] {
        assert!(
            said.stdout.contains(expected) && bench.read("out/report.html").contains(expected),
            "{expected}"
        );
    }
    let at = |scheme| bench.at("scheme", scheme);
    assert_eq!(at("replay").number("overhead"), bench.at("", "").number("overhead"));
    assert_eq!(at("pair").number("storage_bits"), 128.0 * 104.0);
    assert!(at("pair").number("sent") > 100.0 * at("tdb").number("sent"));
    assert_eq!(at("dcc").number("determinism_log"), 0.0);
    assert!(bench.read("out/charts/schemes.svg").contains("reunion"));
}

#[test]
fn check_bits_count_as_added_bits() {
    let bench = Bench::new(&suite_of("./fft 1 4"));
    bench.evaluate("--seeds 1 --sweep ecc.registers=secded");
    let added =
        bench.at("ecc.registers", "secded").number("storage_bits") - bench.at("", "").number("storage_bits");
    assert_eq!(added, 2.0 * 65.0 * 8.0);
}

#[test]
fn shards_add_up_to_the_whole() {
    let (whole, split) = (Bench::new(&suite_of("./fft 2 6")), Bench::new(&suite_of("./fft 2 6")));
    whole.evaluate("--seeds 2");
    split.evaluate("--seeds 2 --shard 2/3");
    assert_eq!(split.reptfd("report out").status, 1);
    for shard in ["0/3", "1/3"] {
        split.evaluate(&format!("--seeds 2 --shard {shard}"));
    }
    assert_eq!(split.reptfd("report out").status, 0);
    assert_eq!(split.read("out/results.csv"), whole.read("out/results.csv"));
}

#[test]
fn the_baseline_is_no_scheme_to_compare() {
    let said = Bench::new(&suite_of("./fft 1 4")).attempt("--schemes replay,none");
    assert!(said.status == 125 && said.stderr.contains("leave it out of --schemes"), "{}", said.stderr);
}
