//! Folders that earlier releases wrote.

use super::*;

fn fixture(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/campaign/format-{format}"))
}

/// With a copy of the stored folder as `out`.
fn lab_with_folder(format: u32) -> Lab {
    let lab = Lab::with("campaign/filter");
    succeed(Command::new("cp").arg("-r").arg(fixture(format)).arg(lab.path("out")));
    lab
}

#[track_caller]
fn assert_reports_as_stored(lab: &Lab, phrases: &[&str]) {
    let report = finish(&mut lab.reptfd("report out"));
    assert_ends(&report, 0, phrases);
    assert_eq!(text(&report.stdout), fs::read_to_string(lab.path("out/summary.txt")).unwrap());
}

#[test]
fn format_1_reports_in_full_and_does_not_claim_to_know_how_trials_ended() {
    let lab = lab_with_folder(1);
    assert_reports_as_stored(&lab, &["does not say how a trial ended", "timing model 1"]);
    let rows = lab.rows("out");
    assert!(rows.len() == 12 && rows.iter().all(|row| row["ended_by"].is_empty()));
    assert!(fs::read_to_string(lab.path("out/report.html")).unwrap().contains("none was audited"));
}

#[test]
fn format_2_reports_in_full_with_the_shortcut_that_was_turned_off() {
    let lab = lab_with_folder(2);
    assert_reports_as_stored(&lab, &["rollback failed its audit", "is sdc, not recovered"]);
    let rows = lab.rows("out");
    assert_eq!(rows.len(), 12);
    assert!(rows.iter().all(|row| ["run", "unused", "clean"].contains(&&*row["ended_by"])));
}

#[test]
fn format_3_reports_in_full_with_what_was_in_use_and_where_it_failed() {
    let lab = lab_with_folder(3);
    assert_reports_as_stored(&lab, &[]);
    assert!(lab.rows("out").iter().any(|row| row["source"].ends_with("readings.c:17")));
    assert!(bounds(&lab.summary("out")["schemes"]["none"]["sdc_bit_cycles"])[0] > 0.0);
}

#[test]
fn no_trial_is_added_to_a_folder_of_another_format_or_timing_model() {
    for format in [1, 2] {
        let lab = lab_with_folder(format);
        let manifest = fs::read_to_string(lab.path("out/campaign.json")).unwrap();
        fs::write(lab.path("out/campaign.json"), manifest.replace("_model\": 2", "_model\": 1")).unwrap();
        fs::remove_file(lab.path("out/results/1-of-2.jsonl")).unwrap();
        let why = format!("in format {format} with timing model 1");
        let advice = [&why, "Finish it with the reptfd that began it", "a new folder for --out"];
        for words in ["--out out", "--out out --slurm", "--out out --shard 1/2", "-n 6 --out out -- ./guest"]
        {
            assert_refused(&mut lab.reptfd(&format!("campaign {words}")), &advice);
        }
        let finished_shard = finish(&mut lab.reptfd("campaign --out out --shard 0/2"));
        assert!(!text(&finished_shard.stderr).contains("cannot add trials"));
        assert!(!lab.path("out/results/1-of-2.jsonl").exists());
        assert_ends(&finish(&mut lab.reptfd("report out")), 1, &advice);
        assert_eq!(lab.rows("out").len(), 6);
    }
}

#[test]
fn a_finished_campaign_of_timing_model_1_is_known_by_the_defaults_that_it_had() {
    let lab = Lab::with("campaign/few_steps");
    let with = |settings: &str| {
        lab.reptfd(&format!("campaign -n 2 --mode functional {settings} --out out -- ./guest"))
    };
    succeed(&mut with(""));
    let mut manifest: Value =
        serde_json::from_slice(&fs::read(lab.path("out/campaign.json")).unwrap()).unwrap();
    manifest["timing_model"] = 1.into();
    manifest["plan"]["settings"]["fpu.latency"] = "6".into();
    fs::write(lab.path("out/campaign.json"), manifest.to_string()).unwrap();
    // The first was not the default then, and the second was.
    assert_ends(&finish(&mut with("--set fpu.latency=6 --set core.divide_latency=20")), 0, &["ran 0 trials"]);
    assert_refused(&mut with("--set fpu.latency=6 --set core.divide_latency=21"), &["core.divide_latency"]);
}

#[test]
fn a_newer_or_damaged_manifest_is_refused() {
    let lab = lab_with_folder(2);
    let manifest = fs::read_to_string(lab.path("out/campaign.json")).unwrap();
    for (changed, phrase) in [
        (manifest.replace("\"format\": 2", "\"format\": 4"), "is in format 4, and this reptfd reads format"),
        (manifest.replace("\"trials\": 12", "\"trials\": 60000000000"), "its plan is impossible"),
        (manifest.replace("\"audit\": 0.5", "\"audit\": 5"), "its plan is impossible"),
        (manifest.replace("\"bits\": {}", &format!("\"bits\": {{\"pc\": {}}}", u64::MAX)), "is impossible"),
        (manifest[..100].to_owned(), "start again in a new folder"),
    ] {
        fs::write(lab.path("out/campaign.json"), changed).unwrap();
        assert_refused(&mut lab.reptfd("report out"), &[phrase]);
    }
}
