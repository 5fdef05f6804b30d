//! Shortcuts decline where they may be wrong, and the audit repairs the table where one is.

use super::*;

/// The three figures of "Outcomes: A simulated to the end, B inferred ..., and C of those audited".
fn simulated_inferred_audited(summary: &[u8]) -> Vec<usize> {
    let summary = text(summary);
    let sentence = summary.lines().find(|line| line.starts_with("Outcomes: ")).unwrap();
    sentence.split(' ').filter_map(|word| word.parse().ok()).collect()
}

fn ended_by(rows: &[Row], name: &str) -> usize {
    rows.iter().filter(|row| row["ended_by"] == name).count()
}

#[test]
fn a_rollback_expires_a_deadline_only_if_the_guest_can_see_it() {
    let lab = Lab::with("campaign/deadline");
    // Any rollback then outlasts the deadline, which is nearly always pending.
    let run = |options: &str| {
        succeed(&mut lab.campaign(&format!("-n 60 --set rollback.cycles=300000 {options} -- ./guest")))
    };
    run("--out hidden --audit 0%");
    run("--out hidden-full --no-shortcuts");
    lab.assert_same_outcomes("hidden-full", "hidden");
    let rows = lab.rows("hidden");
    assert_eq!(count(&rows, "replay", "masked") + count(&rows, "replay", "recovered"), 60);
    assert!(ended_by(&rows, "rollback") > 10);

    let seen = run("--out seen --audit 0% --set rollback.hides_time=false");
    assert_ends(&seen, 0, &["the shortcuts rollback and clean are not used"]);
    run("--out seen-full --no-shortcuts --set rollback.hides_time=false");
    lab.assert_same_outcomes("seen-full", "seen");
    let sdc = count(&lab.rows("seen"), "replay", "sdc");
    assert!(sdc > 5, "{sdc}");
    let summary = text(&seen.stdout);
    let figures = summary.lines().rfind(|line| line.starts_with("replay ")).unwrap();
    assert_eq!(figures.split_whitespace().nth(6), Some(&*sdc.to_string()), "{summary}");
}

/// The survey finds nothing against this guest, so only the setting can make the shortcut decline.
#[test]
fn a_rollback_that_the_guest_can_see_ends_no_trial() {
    let lab = Lab::with("campaign/filter");
    succeed(&mut lab.campaign("-n 30 --set rollback.hides_time=false --out out -- ./guest"));
    let rows = lab.rows("out");
    assert!(count(&rows, "replay", "recovered") > 5 && ended_by(&rows, "clean") > 0);
    assert_eq!(ended_by(&rows, "rollback"), 0);
}

#[test]
fn the_report_counts_what_was_simulated_inferred_and_audited() {
    let lab = Lab::with("campaign/filter");
    let run = |options: &str| {
        simulated_inferred_audited(
            &succeed(&mut lab.campaign(&format!("-n 120 {options} -- ./guest"))).stdout,
        )
    };
    let usual = run("--out usual");
    let simulated = ended_by(&lab.rows("usual"), "run");
    assert_eq!(usual[..2], [simulated, 120 - simulated]);
    assert!((1..=15).contains(&usual[2]), "{usual:?}");
    assert_eq!(run("--out none --audit 0%"), [usual[0], usual[1], 0]);
    assert_eq!(run("--out all --audit 100%"), [usual[0], usual[1], usual[1]]);
    lab.assert_same_trials("none", "all");
}

/// The guest notices that a rollback has emptied the caches, which `rollback` takes to be harmless.
#[test]
fn a_wrong_shortcut_is_turned_off_and_its_trials_are_repeated_in_any_order() {
    let lab = Lab::with("campaign/cache_watcher");
    let run =
        |options: &str| succeed(&mut lab.campaign(&format!("-n 80 --sites pc,l1d {options} -- ./guest")));
    run("--out full --no-shortcuts");
    run("--out trusting --audit 0%");
    let (full, trusting) = (lab.rows("full"), lab.rows("trusting"));
    assert!(count(&trusting, "replay", "sdc") + 5 < count(&full, "replay", "sdc"));

    let whole = run("--out whole --audit 50%");
    assert_ends(&whole, 0, &["repeating the trials", "rollback failed its audit", "is sdc, not recovered"]);
    assert!(text(&whole.stdout).contains("no outcome relies on them: rollback."));
    assert!(fs::read_to_string(lab.path("whole/report.html")).unwrap().contains("failed its audit"));
    lab.assert_same_outcomes("full", "whole");
    assert!(ended_by(&lab.rows("whole"), "unused") > 0, "the other shortcuts stay on");

    // A shard of one trial that `rollback` ends, wrongly or not, and that finds no disagreement.
    let is_unsuspecting = |row: &&Row| {
        let shard = run(&format!("--out split --audit 50% --shard {}/80", row["trial"]));
        let was_found_out = text(&shard.stderr).contains("an audit found");
        if was_found_out {
            fs::remove_dir_all(lab.path("split")).unwrap();
        }
        !was_found_out
    };
    let early = trusting.iter().filter(|row| row["ended_by"] == "rollback").find(is_unsuspecting).unwrap();
    let early: u64 = early["trial"].parse().unwrap();
    run(&format!("--out split --audit 50% --shard {}/2", 1 - early % 2));
    let report = finish(&mut lab.reptfd("report split"));
    assert_ends(&report, 1, &["40 of 80 trials are missing (1 of them took a shortcut that", "--shard "]);
    assert_eq!(ended_by(&lab.rows("split"), "rollback"), 0);

    succeed(&mut lab.reptfd(&format!("campaign --out split --shard {}/2", early % 2)));
    assert_eq!(text(&succeed(&mut lab.reptfd("report split")).stdout), text(&whole.stdout));
    lab.assert_same_trials("whole", "split");
}

/// No guest is known to mislead a shortcut that only skips, so its verdict is put in the folder.
#[test]
fn a_wrong_skip_turns_every_shortcut_off() {
    let lab = Lab::with("campaign/filter");
    succeed(&mut lab.campaign("-n 20 --out out -- ./guest"));
    fs::write(lab.path("out/results/wrong-dormancy.json"), "cut sho").unwrap();
    assert_ends(
        &finish(&mut lab.reptfd("report out")),
        1,
        &["20 of 20 trials are missing", "dormancy failed"],
    );
    succeed(&mut lab.reptfd("campaign --out out"));
    assert_eq!(ended_by(&lab.rows("out"), "run"), 20);
}

#[test]
fn guests_that_wait_in_every_way_let_no_fault_escape() {
    for (name, cores) in [("timeouts", 4), ("timers", 2), ("signals", 4), ("futexes", 3), ("spin_locks", 4)] {
        let lab = Lab::with(&format!("campaign/{name}"));
        fs::write(lab.path("plan.toml"), include_str!("../../guest/campaign/coverage.toml")).unwrap();
        succeed(&mut lab.reptfd(&format!("campaign plan.toml -n 34 --cores {cores} --out out -- ./guest")));
        let rows = lab.rows("out");
        assert!(count(&rows, "replay", "recovered") > 5, "{name}");
        for row in &rows {
            assert_eq!(row["detail"], "", "{name}: {}", row["command"]);
        }
    }
}

#[test]
fn no_shortcuts_says_that_inferred_outcomes_stay() {
    let lab = Lab::with("campaign/brief");
    succeed(&mut lab.campaign("-n 10 --sites pc --out out -- ./guest"));
    assert!(ended_by(&lab.rows("out"), "run") < 10);
    assert_ends(
        &finish(&mut lab.reptfd("campaign --no-shortcuts --out out")),
        0,
        &["inferred by shortcuts, and stay"],
    );
}
