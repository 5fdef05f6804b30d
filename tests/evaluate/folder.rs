//! An evaluation's folder: resumed, widened, and read by later versions.

use std::fs;
use std::path::Path;

use crate::{Bench, suite_of};

#[test]
fn a_run_is_made_once_whatever_the_jobs() {
    let bench = Bench::new(&suite_of("./nbody 4 24"));
    assert!(bench.evaluate("--jobs 3").stderr.contains("made 6 runs"));
    let (results, journal) = (bench.read("out/results.csv"), bench.read("out/runs.jsonl"));

    // As a kill or a full disk leaves it.
    fs::write(bench.path("out/runs.jsonl"), &journal[..journal.len() - 100]).unwrap();
    let partial = bench.reptfd("report out");
    assert!(partial.status == 1 && partial.stderr.contains("1 of 3 pairs"), "{}", partial.stderr);
    assert!(bench.evaluate("--jobs 1").stderr.contains("5 were done before"));
    assert_eq!(bench.read("out/results.csv"), results);

    // The base is one of the values, and segments are nothing to the baseline.
    assert!(bench.evaluate("--sweep segment=8192,262144").stderr.contains("made 3 runs"));
    fs::copy(crate::guest("workloads/grid"), bench.path("bin/nbody")).unwrap();
    assert!(bench.evaluate("--seeds 1").stderr.contains("0 were done before"), "the program has changed");
}

#[test]
fn a_suite_can_hold_a_guests_input_itself() {
    let instructions = [1, 20].map(|lines| {
        let bench =
            Bench::new(&format!("{}input = '{}'", suite_of("./filter"), "{cores} words ".repeat(lines)));
        bench.evaluate("--seeds 1 --cores 2");
        bench.at("", "").number("instructions")
    });
    assert!(instructions[1] > instructions[0] + 500.0, "{instructions:?}");
    let said = Bench::new(&format!("{}input = ''\nstdin = 'in'", suite_of("./filter"))).attempt("");
    assert!(said.status == 125 && said.stderr.contains("keep one"), "{}", said.stderr);
}

#[test]
fn a_guest_has_its_folder_and_input_and_names_stay_text() {
    let suite = "[[program]]\nname = '=<b>'\ncommand = ['../filter']\nfolder = 'data'\nstdin = 'in-{cores}'";
    let bench = Bench::new(suite);
    fs::create_dir(bench.path("bin/data")).unwrap();
    let instructions = [1, 20].map(|lines| {
        fs::write(bench.path("bin/data/in-2"), "some words\n".repeat(lines)).unwrap();
        bench.evaluate("--seeds 1 --cores 2");
        bench.at("", "").number("instructions")
    });
    assert!(instructions[1] > instructions[0] + 2000.0, "{instructions:?}");
    assert_eq!(fs::read_dir(bench.path("bin/data")).unwrap().count(), 1, "the guest is isolated");
    assert!(bench.at("", "").is("program", "'=<b>"));
    assert!(
        !bench.read("out/report.html").contains("<b>") && !bench.read("out/charts/cpi.svg").contains("<b>")
    );
}

/// With a copy of a stored evaluation in `out`, and the summary that was stored with it.
fn bench_with_stored(format: u64) -> (Bench, String) {
    let bench = Bench::new(&suite_of("./nbody 2 24"));
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/evaluate/format-{format}"));
    fs::create_dir(bench.path("out")).unwrap();
    for name in ["evaluation.json", "runs.jsonl"] {
        fs::copy(stored.join(name), bench.path("out").join(name)).unwrap();
    }
    (bench, fs::read_to_string(stored.join("summary.txt")).unwrap())
}

#[test]
fn every_format_is_still_read_with_its_timing_model() {
    for format in [1, 2] {
        let (bench, summary) = bench_with_stored(format);
        let said = bench.reptfd("report out");
        assert_eq!((said.status, said.stdout), (0, summary));
        assert!(bench.sheet("results.csv").iter().all(|row| row.is("timing_model", &format.to_string())));
        assert!(bench.read("out/report.html").contains(&format!("timing model {format}")));
        let cores = bench.read("out/cores.csv");
        assert!(cores.contains(",cpi_kernel,l1d_miss_percent,l1i_miss_percent,l2_miss_percent,cpi_tlb,"));
    }
}

#[test]
fn runs_of_another_timing_model_are_never_added_to() {
    let (bench, _) = bench_with_stored(1);
    let stored = || ["out/evaluation.json", "out/runs.jsonl"].map(|name| bench.read(name));
    for emptied in [None, Some("out/evaluation.json")] {
        if let Some(name) = emptied {
            fs::write(bench.path(name), "").unwrap();
        }
        let (before, said) = (stored(), bench.attempt("--seeds 1"));
        let says_why = ["timing model 1", "new folder"].iter().all(|words| said.stderr.contains(words));
        assert!(said.status == 125 && says_why, "{}", said.stderr);
        assert_eq!(stored(), before);
    }
}

#[test]
fn a_newer_or_damaged_manifest_is_refused() {
    let (bench, _) = bench_with_stored(2);
    let manifest = bench.read("out/evaluation.json");
    for (text, message) in [
        (manifest.replace("\"format\": 2", "\"format\": 3"), "is in format 3, and this reptfd reads"),
        (manifest[..90].to_owned(), "repeat `reptfd evaluate`"),
    ] {
        fs::write(bench.path("out/evaluation.json"), text).unwrap();
        let said = bench.reptfd("report out");
        assert!(said.status == 125 && said.stderr.contains(message), "{}", said.stderr);
    }
}

#[test]
fn repeating_a_finished_evaluation_of_format_1_reports_it() {
    let (bench, _) = bench_with_stored(1);
    fs::write(bench.path("suite.toml"), suite_of("./demo.elf")).unwrap();
    fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("guest/demo/demo.elf"), bench.path("bin/demo.elf"))
        .unwrap();
    // The second of each pair is what format 1 named that run of this suite.
    let names = [("fac370c6f4a5608d", "c6f7b1a9bcf49b73"), ("fea2b84ceaf48cc9", "5d862a799ee90100")];
    let files = ["out/evaluation.json", "out/runs.jsonl"];
    for (file, (stored, own)) in files.into_iter().flat_map(|file| names.map(|pair| (file, pair))) {
        fs::write(bench.path(file), bench.read(file).replace(stored, own)).unwrap();
    }
    let before = files.map(|file| bench.read(file));
    assert!(bench.evaluate("--seeds 1").stderr.contains("every run was done before, under timing model 1"));
    assert!(bench.sheet("results.csv").iter().all(|row| row.is("timing_model", "1")));
    assert_eq!((bench.attempt("--seeds 2").status, files.map(|file| bench.read(file))), (125, before));
}

#[test]
fn a_new_plan_leaves_no_chart_of_the_old_one() {
    let bench = Bench::new(&suite_of("./nbody 2 24"));
    bench.evaluate("--seeds 1 --cores 2 --sweep span=128,256 --stats-every 10000");
    fs::write(bench.path("out/charts/mine.svg"), "").unwrap();
    let present = || {
        ["intervals.csv", "charts/span-overhead.svg", "charts/overhead.svg", "charts/mine.svg"]
            .map(|name| bench.path("out").join(name).exists())
    };
    assert_eq!(present(), [true; 4]);
    bench.evaluate("--seeds 1 --cores 2");
    assert_eq!(present(), [false, false, true, true]);
}
