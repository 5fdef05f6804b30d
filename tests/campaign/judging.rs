//! The user's own judgement of a result: `--detected-status`, `--check`, and a closure.

use std::os::unix::fs::PermissionsExt;

use reptfd::{Campaign, Job, Judgement, Mode, Outcome, Scheme, Site};

use super::*;

const AIMED: &str = "campaign -n 40 --mode functional --function hash --sites result";

fn script(lab: &Lab, name: &str, body: &str) {
    fs::write(lab.path(name), format!("#!/bin/sh\n{body}\n")).unwrap();
    fs::set_permissions(lab.path(name), fs::Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn a_guests_own_detector_is_credited_only_if_its_status_is_named() {
    let lab = Lab::with_flags("tutorial/readings", &["-DHARDENED"]);
    let unnamed = succeed(&mut lab.reptfd(&format!("{AIMED} --out unnamed -- ./guest")));
    assert!(!text(&unnamed.stdout).contains("detected  "));
    succeed(&mut lab.reptfd(&format!("{AIMED} --detected-status 3 --out named -- ./guest")));
    let detected = count(&lab.rows("named"), "none", "detected");
    assert!(detected > 10 && count(&lab.rows("named"), "none", "sdc") == 0);
    assert_eq!(count(&lab.rows("unnamed"), "none", "sdc"), detected);
    let scheme = &lab.summary("named")["schemes"]["none"];
    assert!(
        bounds(&scheme["sdc_bit_cycles"])[0] == 0.0
            && bounds(&scheme["due_per_event"])[0] >= detected as f64 / 40.0
    );
    assert_refused(
        &mut lab.reptfd(&format!("{AIMED} --detected-status 0 --out zero -- ./guest")),
        &["exits with status 0"],
    );
}

#[test]
fn a_check_sees_outputs_and_files_as_data_and_its_figure_is_kept() {
    let lab = Lab::with("campaign/filter");
    ["renamed", "removed"].iter().for_each(|name| fs::write(lab.path(name), name).unwrap());
    // It accepts a result that has the right first byte, and counts the bytes that are wrong.
    let body = r#"[ "$1" = 'a b;$(touch injected)' ] && [ "$(cat "$(dirname "$3")/status")" = 0 ] || exit 9
        right=$(dirname "$2")/files/result; found=$(dirname "$3")/files/result
        printf %1100000s; echo a remark; cmp -l "$right" "$found" | wc -l
        cmp -s -n 1 "$right" "$found""#;
    script(&lab, "my check", body);
    let mut campaign =
        lab.reptfd("campaign -n 40 --mode functional --function stir --sites result --out out --check");
    succeed(campaign.args(["'./my check' 'a b;$(touch injected)'", "--", "./guest", "$(touch injected)"]));
    let rows = lab.rows("out");
    let judged = |outcome: &str| {
        rows.iter().filter(|row| row["outcome"] == outcome && !row["quality"].is_empty()).count()
    };
    assert!(judged("masked") > 0 && judged("sdc") > 0, "{rows:?}");
    assert!(rows.iter().filter_map(|row| row["quality"].parse::<f64>().ok()).all(|wrong| wrong >= 1.0));
    assert!(!lab.path("injected").exists());
    assert!(fs::read_to_string(lab.path("out/report.html")).unwrap().contains("<h2>Quality</h2>"));
}

#[test]
fn a_check_that_cannot_judge_stops_the_campaign() {
    let lab = Lab::with("tutorial/readings");
    script(&lab, "dies", "kill -9 $$");
    script(&lab, "complains", "echo no numpy >&2; exit 1");
    script(&lab, "mistyped", r#"cmp -s "$1" "$2" || ./absent"#);
    script(&lab, "windows", "");
    fs::write(lab.path("windows"), "#!/bin/sh\r\nexit 0\r\n").unwrap();
    for (check, phrase) in [
        ("./complains", "(status 1, after saying \"no numpy\")"),
        ("./windows", "no Windows line end"),
        ("false", "rejects a fault-free run"),
        ("./absent", "cannot run --check ./absent"),
        ("./dies", "it must exit"),
        ("'", "close its quotes"),
    ] {
        assert_refused(&mut lab.reptfd(&format!("{AIMED} --check {check} --out out -- ./guest")), &[phrase]);
    }
    assert_refused(
        &mut lab.reptfd(&format!("{AIMED} --check ./mistyped --out later -- ./guest")),
        &["could not run one of its commands (status 127"],
    );
}

#[test]
fn a_closure_judges_a_campaign_that_is_run_and_read_from_rust() {
    let lab = Lab::with("tutorial/readings");
    let job = Job::new(lab.path("guest")).mode(Mode::Functional);
    let campaign = Campaign::new(job, 40).function("hash").sites([Site::Result]);
    let strict = campaign.clone().run(lab.path("strict")).unwrap();
    let lenient = campaign.judge(|golden, faulty| Judgement {
        is_acceptable: golden.stdout().last_chunk::<2>() == faulty.stdout().last_chunk(),
        quality: Some(faulty.stdout().len() as f64),
    });
    let lenient = lenient.run(lab.path("lenient")).unwrap();
    let wrong = |results: &reptfd::CampaignResults| {
        results.summary.schemes[&Scheme::None].total.outcomes[&Outcome::Sdc]
    };
    assert!(0 < wrong(&lenient) && wrong(&lenient) < wrong(&strict));
    assert_eq!(lenient.trials.iter().filter(|trial| trial.quality.is_some()).count() as u64, wrong(&strict));
    assert_eq!(Campaign::read(lab.path("lenient")).unwrap().trials, lenient.trials);

    succeed(&mut lab.reptfd("report lenient"));
    assert_refused(&mut lab.reptfd("campaign --out lenient"), &["judge is in the program that began it"]);
    assert!(Campaign::new(Job::new(lab.path("guest")), 0).run(lab.path("empty")).is_err());
}
