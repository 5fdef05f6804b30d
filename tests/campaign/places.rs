//! Lines and variables, and the tutorial that uses them.

use super::common::page::run_page;
use super::*;

#[test]
fn variables_are_named_by_symbol_by_function_and_by_allocation() {
    for (flags, options) in
        [(&[][..], "--mode functional"), (&["-dynamic"], "-L /usr/mips64el-linux-gnuabi64 --schemes none")]
    {
        let lab = Lab::with_flags("campaign/three_homes", flags);
        let output = succeed(
            &mut lab.campaign(&format!("-n 150 --sites dram --audit 0% {options} --out out -- ./guest")),
        );
        let rows = lab.rows("out");
        let wrong: Vec<&str> =
            rows.iter().filter(|row| row["outcome"] == "sdc").map(|row| &*row["variable"]).collect();
        let heap = format!("heap:{}/guest/campaign/three_homes.c:23", env!("CARGO_MANIFEST_DIR"));
        assert!(["global", "stack:keeper", &heap].iter().all(|name| wrong.contains(name)), "{wrong:?}");
        assert!(text(&output.stdout).contains("\nheap:three_homes.c:23 "));
    }
}

#[test]
fn the_source_is_shown_as_text_with_its_failing_lines_marked() {
    let lab = Lab::with("tutorial/readings");
    succeed(&mut lab.reptfd("campaign -n 60 --mode functional --sites result --out out -- ./guest"));
    assert!(lab.rows("out").iter().any(|row| row["source"].ends_with("readings.c:17")));
    let html = fs::read_to_string(lab.path("out/report.html")).unwrap();
    assert!(html.contains("class=\"marked\">            sum = sum * 31 + readings[i];<"));
    assert!(html.contains("pass &lt; PASSES"));
}

#[test]
fn the_tutorial_finds_the_worst_line_and_shows_what_hardening_it_gains() {
    let (folder, shown) = run_page("docs/first-campaign.md");
    assert!(shown.iter().any(|line| line.starts_with("readings.c:17")));
    let compared: Value =
        serde_json::from_slice(&fs::read(folder.path().join("gain/summary.json")).unwrap()).unwrap();
    let sdc = &compared["differences"][0];
    assert_eq!((&sdc["measure"], &sdc["significant"]), (&"sdc_bit_cycles".into(), &true.into()));
    assert!(bounds(&sdc["figure"])[0] < bounds(&sdc["baseline"])[0] / 4.0);
}

#[test]
fn a_function_is_not_confused_with_the_program_that_takes_its_addresses() {
    let lab = Lab::with("campaign/becomes");
    fs::copy(lab.path("guest"), lab.path("other")).unwrap();
    let plan = "campaign -n 30 --mode functional --set functional.quantum=500 --sites result --function main";
    succeed(&mut lab.reptfd(&format!("{plan} --out quick -- ./guest ./other")));
    succeed(&mut lab.reptfd(&format!("{plan} --no-shortcuts --out full -- ./guest ./other")));
    lab.assert_same_outcomes("quick", "full");
    let rows = lab.rows("quick");
    assert!(rows.iter().all(|row| row["function"] == "main"), "{rows:?}");

    let second_call = "--mode functional --inject site=result,function=main,hit=2 ./guest";
    for (program, lands) in [("./guest", true), ("./other", false)] {
        finish(&mut lab.reptfd(&format!("--stats stats.json {second_call} {program}")));
        let stats: Value = serde_json::from_slice(&fs::read(lab.path("stats.json")).unwrap()).unwrap();
        assert_eq!(stats["faults"][0]["hit"].is_string(), lands, "{program}");
    }
}
