//! Options and campaign files: each mistake gets its cause and its remedy.

use super::*;

#[test]
fn impossible_campaigns_are_refused() {
    let lab = Lab::with("campaign/filter");
    for (words, phrase) in [
        ("-n 1 -- ./guest", "--out DIR"),
        ("--out out -- ./guest", "-n 1000 or --margin 1%"),
        ("-n 1 --out out", "name the program after --"),
        ("-n 1 --out out ./guest", "a program goes after --"),
        ("--out out", "there is no campaign in"),
        ("-n 0 --out out -- ./guest", "from 1 to"),
        ("--margin 5 --out out -- ./guest", "between 0% and 100%"),
        ("--margin 1e-9 --out out -- ./guest", "widen it"),
        ("-n 1 --audit 5 --out out -- ./guest", "from 0% to 100%"),
        ("-n 1 --shard 2/2 --out out -- ./guest", "shards count from 0"),
        ("-n 1 --sites l3 --out out -- ./guest", "one of gpr, fpr"),
        ("-n 1 --sites log --schemes none --out out -- ./guest", "no logs or CAMs to strike"),
        ("-n 1 --ignore ( --out out -- ./guest", "not a regular expression"),
        ("-n 1 --cycles 9..3 --out out -- ./guest", "such as 1000..50000"),
        ("-n 1 --cycles 900000000.. --out out -- ./guest", "start --cycles before that"),
        ("-n 1 --function nowhere --out out -- ./guest", "no function \"nowhere\""),
        ("-n 1 --function abort --out out -- ./guest", "abort never runs"),
        ("-n 1 --function main --sites l2 --out out -- ./guest", "l2 is in no function"),
        ("-n 1 --mode functional --sites l2 --out out -- ./guest", "functional mode has no site l2"),
        ("-n 1 --mode functional --schemes replay --out out -- ./guest", "replay needs --mode protected"),
        ("-n 1 --model stuck-0 --sites noc --out out -- ./guest", "choose from gpr"),
        ("-n 1 --duration 9 --out out -- ./guest", "add --model stuck-0"),
        ("-n 1 --burst 2 --sites noc-drop --out out -- ./guest", "noc-drop has no bits"),
        ("-n 1 --fit-per-mbit 0 --out out -- ./guest", "a positive number"),
        ("-n 1 --exhaustive --out out -- ./guest", "leave out -n"),
        ("--exhaustive --model set --out out -- ./guest", "cannot try every value"),
        ("-n 1 --mode functional --set ecc.dram=parity --out out -- ./guest", "has no code on memory"),
        ("--exhaustive --sites dram --out out -- ./guest", "dram is no register"),
        ("--exhaustive --schemes replay --out out -- ./guest", "use --schemes none"),
        ("--exhaustive --no-shortcuts --out out -- ./guest", "narrow it with --function"),
        ("-n 1 --stdin absent --out out -- ./guest", "cannot read absent"),
        ("-n 1 --set l2.ways=0 --out out -- ./guest", "l2.ways cannot be"),
        ("-n 1 --out guest -- ./guest", "cannot write"),
    ] {
        assert_refused(&mut lab.reptfd(&format!("campaign {words}")), &[phrase]);
        assert!(!lab.path("out/campaign.json").exists(), "{words}");
    }
    assert_ends(&finish(&mut lab.campaign("-n 1 --out out -- ./absent")), 127, &["absent"]);
    let crashes = guest("tests/process/crash");
    assert_refused(lab.campaign("-n 1 --out out --").arg(crashes), &["fault-free run", "killed by SIGSEGV"]);
    assert_refused(lab.campaign("-n 1 --out out --slurm -- ./guest").env("PATH", ""), &["cannot run sbatch"]);

    fs::write(lab.path("trials.csv"), "precious").unwrap();
    assert_refused(&mut lab.campaign("-n 1 --out . -- ./guest"), &["has trials.csv but no campaign"]);
}

#[test]
fn options_that_cannot_be_followed_get_a_warning() {
    let lab = Lab::with("campaign/filter");
    let output = finish(&mut lab.campaign("-n 2 --jobs 65535 --shards 4 --out out -- ./guest"));
    assert_ends(&output, 0, &["--jobs 65535 is far more", "--shards does nothing without --slurm", "ran 2 "]);
}

const FILE: &str = r#"version = 1
command = ["./guest", "two words", "--flag"]
trials = 6
schemes = ["replay", "none"]
sites = ["gpr", "pc"]
environment = ["A=1"]
unordered = true
out = "from-file"
cores = 4
audit = "50%"
[settings]
segment = 16384
l2.size = "64KB"
"#;

#[test]
fn a_file_gives_the_campaign_that_its_options_give() {
    let lab = Lab::with("campaign/filter");
    let options =
        "--sites gpr,pc -E A=1 --unordered --audit 0.5 --cores 4 --set segment=16384 --set l2.size=64k";
    let mut command =
        lab.reptfd(&format!("campaign -n 6 --schemes replay,none {options} --out typed -- ./guest"));
    succeed(command.args(["two words", "--flag"]));

    let as_windows_saves_it = format!("\u{feff}{}", FILE.replace('\n', "\r\n"));
    let utf16: Vec<u8> = as_windows_saves_it.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(lab.path("plan.toml"), utf16).unwrap();
    succeed(reptfd().arg("campaign").arg(lab.path("plan.toml")).current_dir("/"));
    lab.assert_same_trials("typed", "from-file");
    assert!(fs::read_to_string(lab.path("from-file/campaign.json")).unwrap().contains("\"audit\": 0.5"));

    succeed(
        &mut lab.reptfd("campaign plan.toml --margin 49% --schemes pair --no-shortcuts --out overridden"),
    );
    let rows = lab.rows("overridden");
    assert!(rows.len() == 2 * 4 && rows.iter().all(|row| row["scheme"] == "pair"));

    fs::write(lab.path("all.toml"), "exhaustive = true\nfit-per-mbit = 2_000.5\nmode = 'functional'")
        .unwrap();
    succeed(&mut lab.reptfd("campaign all.toml -n 3 --out few -- ./guest"));
    assert!(lab.rows("few").len() == 3 && lab.summary("few")["fit_per_mbit"] == 2000.5);
}

#[test]
fn a_mistake_in_a_file_gets_its_line() {
    let lab = Lab::with("campaign/filter");
    for (right, wrong, phrases) in [
        ("trials", "trails", ["line 3", "did you mean trials?"]),
        ("= 6", "= [6]", ["line 3", "one value"]),
        ("\"pc\"", "\"cp\"", ["line 5", "one of gpr"]),
        ("true", "\"yes\"", ["line 7", "true or false"]),
        ("\"from-file\"", "from-file", ["line 8", "quotes"]),
        ("l2.size", "l2.sise", ["line 13", "did you mean l2.size?"]),
        ("version = 1", "novelty = 1\nversion = 2", ["line 2", "upgrade reptfd"]),
        ("version = 1", "version = 0", ["line 1", "write version = 1"]),
        ("trials", "n", ["line 3", "did you mean trials?"]),
        ("[settings]\n", "\n", ["line 12", "under a [settings] line"]),
        ("segment", "seed", ["line 12", "above the [settings] line"]),
    ] {
        fs::write(lab.path("plan.toml"), FILE.replace(right, wrong)).unwrap();
        assert_refused(&mut lab.reptfd("campaign plan.toml"), &phrases);
    }
}
