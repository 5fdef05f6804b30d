//! What trials come to, and that nothing but the plan decides it.

use reptfd::Site;

use super::common::finish_with_input;
use super::*;

#[test]
fn shortcuts_jobs_and_shards_change_no_row() {
    let lab = Lab::with("workloads/radix");
    let run =
        |options: &str| {
            succeed(&mut lab.campaign(&format!(
                "-n 150 --schemes replay,pair,none --audit 0% {options} -- ./guest 4 1024"
            )))
        };
    assert_ends(&run("--out full --no-shortcuts --jobs 2"), 0, &["; 0 ended early"]);
    let quick = text(&run("--out quick --jobs 1").stderr);
    let ended_early: u32 = quick.split("; ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!(ended_early > 225, "{quick}");
    lab.assert_same_outcomes("full", "quick");

    // The shards race to make the folder.
    std::thread::scope(|scope| {
        for shard in 0..3 {
            scope.spawn(move || run(&format!("--out split --jobs 2 --shard {shard}/3")));
        }
    });
    succeed(&mut lab.reptfd("report split"));
    lab.assert_same_trials("quick", "split");

    let names: BTreeSet<String> = lab.rows("quick").iter().map(|row| row["ended_by"].clone()).collect();
    assert!(
        ["run", "unused", "rollback", "clean", "rejoined", "overwritten", "untimed"]
            .iter()
            .all(|&name| names.contains(name))
    );
    let rows = lab.rows("full");
    assert!(rows.iter().all(|row| row["ended_by"] == "run"));
    assert_eq!(count(&rows, "replay", "masked") + count(&rows, "replay", "recovered"), 150);
    assert!(count(&rows, "replay", "recovered") > 50);
    assert!(["sdc", "crash", "hang"].iter().all(|outcome| count(&rows, "none", outcome) > 0));
    let escaped = |row: &&Row| row["scheme"] == "pair" && !row["detail"].is_empty();
    let sites: Vec<&str> = rows.iter().filter(escaped).map(|row| &*row["site"]).collect();
    assert!(!sites.is_empty() && sites.iter().all(|site| !["gpr", "fpr", "pc", "result"].contains(site)));
}

#[test]
fn flips_that_lie_unused_are_caught_when_they_would_have_been() {
    let lab = Lab::with("workloads/lu");
    // About one flip in 25 is caught late, and timing decides which.
    let plan = "-n 400 --audit 0% --sites l1d,l1d-tag,l1i,l2,l2-tag,directory,dram,memctl --set l2.size=256k";
    succeed(&mut lab.campaign(&format!("{plan} --out quick -- ./guest 4 48")));
    succeed(&mut lab.campaign(&format!("{plan} --out full --no-shortcuts -- ./guest 4 48")));
    lab.assert_same_outcomes("full", "quick");
    let is_late = |row: &&Row| row["latency_cycles"].parse().is_ok_and(|cycles: u64| cycles > 2 * 16384);
    assert!(lab.rows("quick").iter().filter(is_late).count() >= 3);
}

#[test]
fn shortcuts_hold_when_each_group_has_its_own_uncore() {
    let lab = Lab::with("workloads/radix");
    let plan = "-n 100 --audit 0% --set uncore.shared=false --set checksum=xor32";
    succeed(&mut lab.campaign(&format!("{plan} --out quick -- ./guest 4 512")));
    succeed(&mut lab.campaign(&format!("{plan} --out full --no-shortcuts -- ./guest 4 512")));
    lab.assert_same_outcomes("full", "quick");
}

#[test]
fn a_rows_command_gives_its_outcome_and_no_trial_touches_the_host() {
    let lab = Lab::with("campaign/filter");
    ["renamed", "removed"].iter().for_each(|name| fs::write(lab.path(name), name).unwrap());
    // Few faults anywhere change only the file, but most in the hash's own results do.
    let plans = [
        ("-n 60 --schemes replay,none", "out"),
        ("-n 12 --schemes none --function stir --sites result", "out/aimed"),
    ];
    let mut rows = Vec::new();
    for (plan, out) in plans {
        let mut campaign = lab.campaign(&format!("{plan} -E A=1 --out {out} -- ./guest"));
        assert_ends(&finish_with_input(campaign.arg("it's $HOME"), b"some input"), 0, &[]);
        rows.extend(lab.rows(out));
    }
    let rerun = |row: &Row| {
        let stats = lab.path("stats.json");
        let line =
            row["command"].replace(" --isolated", &format!(" --isolated --stats '{}'", stats.display()));
        let output = finish(&mut shell(&line));
        let files: Vec<String> = text(&output.stderr)
            .lines()
            .filter(|line| line.contains(" in memory") && !line.contains("fault at"))
            .map(Into::into)
            .collect();
        let stats: serde_json::Value = serde_json::from_slice(&fs::read(stats).unwrap()).unwrap();
        ((exit_status(&output), output.stdout, files), stats)
    };
    let (golden, _) = rerun(rows.iter().find(|row| row["outcome"] == "masked").unwrap());
    assert_eq!((golden.0, &*text(&golden.1), golden.2.len()), (0, "done\n", 4));
    for row in &rows {
        let (result, stats) = rerun(row);
        let outcome = match stats["ending"].as_str().unwrap() {
            "exited" if result != golden => "sdc",
            "exited" if stats["detections"].as_u64() > Some(0) => "recovered",
            "exited" => "masked",
            "killed" => "crash",
            _ => "hang",
        };
        let latency = stats["detection_reports"][0]["cycles_from_injection"].as_u64();
        assert_eq!((outcome, latency), (&*row["outcome"], row["latency_cycles"].parse().ok()), "{row:?}");
    }
    assert!(rows.iter().any(|row| row["detail"].ends_with("result differs")));

    let mut left: Vec<_> =
        fs::read_dir(lab.path("")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    left.sort();
    assert_eq!(left, ["guest", "out", "removed", "renamed", "stats.json"]);
}

#[test]
fn a_sleep_that_a_fault_prolongs_is_caught_within_its_segment() {
    let lab = Lab::with("campaign/filter");
    let plan = "-n 150 --function usleep --sites result,gpr --out out -- ./guest";
    succeed(&mut lab.campaign(plan));
    let rows = lab.rows("out");
    assert_eq!(count(&rows, "replay", "masked") + count(&rows, "replay", "recovered"), 150);
    assert!(rows.iter().all(|row| row["latency_cycles"].parse().unwrap_or(0u64) < 100_000));
}

#[test]
fn timing_noise_stops_the_campaign_until_the_advice_is_taken() {
    let lab = Lab::with("campaign/chatter");
    for (noise, phrases) in [
        ("time", &["- Total time: ", r"add: --ignore '^\s*Total\s+time:'"][..]),
        ("order", &["takes turn", "add: --unordered"]),
        ("rounding", &["+ sum ", "add: --tolerance 1e-"]),
        ("time,order,rounding", &["--ignore ", "--unordered", "--tolerance 1e-"]),
    ] {
        let plan = format!("-n 60 --out {noise} --no-shortcuts");
        let refusal = finish(&mut lab.campaign(&format!("{plan} -- ./guest {noise}")));
        assert_ends(&refusal, 125, phrases);
        let advice = text(&refusal.stderr).split_once("add: ").unwrap().1.trim().to_owned();
        let line = format!("reptfd campaign {SMALL_CHIP} {plan} {advice} -- ./guest {noise}");
        succeed(shell(&line).current_dir(lab.path("")));
        let rows = lab.rows(noise);
        assert!(count(&rows, "replay", "recovered") > 10);
        assert_eq!(count(&rows, "replay", "masked") + count(&rows, "replay", "recovered"), 60, "{noise}");
    }
}

#[test]
fn noise_in_every_line_is_refused_with_no_endless_advice() {
    let lab = Lab::with("campaign/noisy");
    assert_refused(&mut lab.campaign("-n 6 --mode functional --out out -- ./guest"), &["Too much differs"]);
}

#[test]
fn faults_keep_to_a_function_a_range_of_cycles_and_their_weights() {
    let lab = Lab::with("campaign/filter");
    succeed(
        &mut lab.campaign("-n 30 --function churn --schemes replay,none --out function -- ./guest abcdef"),
    );
    assert!(lab.rows("function").iter().all(|row| row["function"] == "churn"));

    succeed(&mut lab.campaign(
        "--margin 20% --cycles 20000..21000 --sites gpr,l2 --schemes none --out window -- ./guest abcdef",
    ));
    let rows = lab.rows("window");
    assert_eq!(rows.len(), 2 * 25);
    assert!(rows.iter().all(|row| (20_000..21_500).contains(&row["landed_cycle"].parse::<u64>().unwrap())));

    let weighted = succeed(&mut lab.campaign("-n 50 --weighting bits --sites pc,dram --out bits -- ./guest"));
    assert!(text(&weighted.stdout).contains("a random bit in use"));
    assert!(lab.rows("bits").iter().all(|row| row["site"] == "dram"));
}

#[test]
fn the_standard_sites_are_drawn_unless_all_are_asked_for() {
    let lab = Lab::with("campaign/filter");
    let planned = |options: &str, out: &str| {
        succeed(&mut lab.campaign(&format!("-n 1 {options} --out {out} -- ./guest")));
        let manifest = fs::read(lab.path(out).join("campaign.json")).unwrap();
        let manifest: serde_json::Value = serde_json::from_slice(&manifest).unwrap();
        serde_json::from_value::<Vec<Site>>(manifest["plan"]["sites"].clone()).unwrap()
    };
    assert_eq!(planned("", "standard"), Site::all().take(17).collect::<Vec<_>>());
    assert_eq!(planned("--sites all", "all"), Site::all().collect::<Vec<_>>());
}

#[test]
fn shortcuts_hold_at_the_sites_beyond_the_standard_ones() {
    let lab = Lab::with("campaign/spin_locks");
    let sites: Vec<&str> = Site::all().skip(17).map(Site::name).collect();
    let plan = format!("-n 60 --audit 0% --schemes replay,pair,none --sites {}", sites.join(","));
    succeed(&mut lab.campaign(&format!("{plan} --out quick -- ./guest")));
    succeed(&mut lab.campaign(&format!("{plan} --out full --no-shortcuts -- ./guest")));
    lab.assert_same_outcomes("full", "quick");
    assert!(lab.rows("quick").iter().filter(|row| row["ended_by"] != "run").count() > 30);
}

#[test]
fn a_fault_that_makes_an_sc_fail_for_ever_is_caught() {
    let lab = Lab::with("campaign/linked");
    // The first moves the `sc` to another line, and the second turns the `ll` into an `lb`.
    for aim in ["conditional_store,bit=8", "linked_load,bit=30"] {
        let fault = format!("site=l1i,cycle=100000,group=checked,addr={aim}");
        let run = |scheme| {
            finish(&mut lab.reptfd(&format!(
                "--isolated --scheme {scheme} --inject {fault} --max-instructions 2000000 ./guest"
            )))
        };
        assert_ends(&run("none"), 125, &["instruction-limit"]);
        assert_ends(&run("replay"), 0, &["rollbacks 1"]);
    }
}

#[test]
fn a_trial_names_the_process_that_it_struck() {
    let lab = Lab::with("debug/family");
    succeed(&mut lab.campaign("-n 30 --sites gpr --function work --out out -- ./guest"));
    let rows = lab.rows("out");
    let processes: BTreeSet<&str> = rows.iter().map(|row| &*row["process"]).collect();
    assert_eq!(processes, BTreeSet::from(["1000", "1001"]));
    assert!(rows.iter().all(|row| row["function"] == "work" && row["detail"].is_empty()));
}

#[test]
fn a_fast_forwarded_campaign_strikes_only_its_region_and_its_shortcuts_hold() {
    let lab = Lab::with("evaluate/warm");
    let plan = "-n 34 --schemes replay,none --fast-forward --region measured --warm-up 50000";
    succeed(&mut lab.campaign(&format!("{plan} --out quick --audit 0% -- ./guest 3")));
    succeed(&mut lab.campaign(&format!("{plan} --out full --no-shortcuts -- ./guest 3")));
    lab.assert_same_outcomes("full", "quick");
    let rows = lab.rows("quick");
    assert!(count(&rows, "none", "sdc") > 3 && count(&rows, "replay", "recovered") > 3);
    assert!(rows.iter().all(|row| row["scheme"] == "none" || row["detail"].is_empty()));
    let in_cores = rows.iter().filter(|row| row["scheme"] == "none" && !row["function"].is_empty());
    assert!(in_cores.map(|row| &row["function"]).all(|name| name == "measured" || name.starts_with("stir")));

    let recovered = rows.iter().find(|row| row["outcome"] == "recovered").unwrap();
    assert_ends(
        &finish(&mut shell(&recovered["command"])),
        0,
        &[&recovered["hit"], "in detail", "rolled back"],
    );
}

#[test]
fn a_fast_forwarded_region_leaves_out_the_sleep_after_it() {
    let lab = Lab::with("evaluate/edges");
    let plan =
        "campaign -n 1 --schemes none,replay --sites gpr --fast-forward --region work --out out -- ./guest";
    succeed(&mut lab.reptfd(plan));
    for scheme in ["none", "replay"] {
        assert!(lab.summary("out")["schemes"][scheme]["cycles"].as_u64().unwrap() < 200_000, "{scheme}");
    }
}
