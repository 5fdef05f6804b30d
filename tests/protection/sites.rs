//! Faults at every site: each can do damage, and under replay none does.

use std::path::PathBuf;

use reptfd::Site;

use crate::common::guest;
use crate::{Run, SMALL_CHIP, record, replay, run};

/// How many faults the sweep injects, unless `FAULT_TRIALS` says otherwise.
const TRIALS: u64 = 378;

/// Enough draws that some strike state which is still needed. A search stops at the first.
const DRAWS: u64 = 2000;

struct Subject {
    program: PathBuf,
    arguments: &'static str,
    options: String,
    clean: Run,
    is_racy: bool,
    /// More keys for each fault.
    aim: &'static str,
}

impl Subject {
    fn new(name: &str, arguments: &'static str, options: &str) -> Subject {
        let (program, options) = (guest(name), format!("--cores 4 --max-instructions 20000000 {options}"));
        let clean = run(&options, &program, arguments);
        assert_eq!((clean.status, clean.count("detections")), (0, 0), "{name}: {}", clean.stderr);
        Subject { program, arguments, options, clean, is_racy: name.starts_with("racy"), aim: "" }
    }

    /// Spread over the first-run by `draw`.
    fn fault(&self, site: Site, draw: u64) -> String {
        let cycle = (draw + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) % self.clean.count("first_run_cycles");
        format!("--inject site={site},cycle={cycle},draw={draw}{}", self.aim)
    }

    fn run(&self, options: &str) -> Run {
        run(&format!("{} {options}", self.options), &self.program, self.arguments)
    }
}

/// A directory entry matters only while an L1 holds its line, and the memory only if the L2 overflows.
fn subject_for(site: Site) -> Subject {
    // These matter for so short a time that a fault has to be aimed.
    let aim = match site {
        Site::Hilo => ",addr=take_product,reg=lo",
        Site::Fcsr => ",addr=take_quotient,bit=0",
        Site::Link => ",addr=try_store,bit=0",
        Site::L1iState => ",addr=generated",
        Site::Cam => ",addr=counter",
        _ => "",
    };
    if !aim.is_empty() {
        return Subject { aim, ..Subject::new("faults/hidden_state", "", "--set segment=16384") };
    }
    // Small data is lost among the pages of the program itself.
    let size = if site == Site::Dram { "4 13" } else { "4 10" };
    Subject::new("workloads/fft", size, if site == Site::Directory { "" } else { SMALL_CHIP })
}

#[test]
fn every_site_is_detected_and_recovered_in_either_group() {
    for site in Site::all() {
        let subject = subject_for(site);
        for group in ["checked", "redundant"].into_iter().take(if site == Site::Cam { 1 } else { 2 }) {
            let mut runs =
                (0..DRAWS).map(|draw| subject.run(&format!("{},group={group}", subject.fault(site, draw))));
            let run = runs
                .find(|run| run.count("detections") > 0)
                .unwrap_or_else(|| panic!("{site} is never detected"));
            assert_eq!(run.result(), subject.clean.result(), "{}", run.stderr);
            assert_eq!(run.count("rollbacks"), run.count("detections"));
            assert!(
                run.stats["faults"][0]["hit"].is_string()
                    && run.detection(0)["cycles_from_injection"].is_u64()
            );
        }
    }
}

#[test]
fn every_site_but_the_checkers_own_can_damage_an_unprotected_run() {
    for site in Site::all().filter(|&site| !matches!(site, Site::Log | Site::Cam)) {
        let subject = subject_for(site);
        let mut runs =
            (0..DRAWS).map(|draw| subject.run(&format!("--scheme none {}", subject.fault(site, draw))));
        assert!(runs.any(|run| run.result() != subject.clean.result()), "{site} does no damage");
    }
}

#[test]
fn pairs_catch_faults_in_the_cores_and_miss_those_in_the_uncore() {
    let subject = Subject::new("workloads/fft", "4 10", SMALL_CHIP);
    let subject = &subject;
    let runs = |site| {
        (0..DRAWS).map(move |draw| subject.run(&format!("--scheme pair {}", subject.fault(site, draw))))
    };
    for site in [Site::Gpr, Site::Fpr, Site::Pc, Site::Result] {
        let runs: Vec<Run> = runs(site).take(8).collect();
        runs.iter().for_each(|run| assert_eq!(run.result(), subject.clean.result(), "{}", run.stderr));
        assert!(runs.iter().any(|run| run.count("rollbacks") > 0), "{site} is never detected");
    }
    for site in [Site::L2, Site::Noc, Site::Memctl, Site::Dram] {
        let subject = subject_for(site);
        let escapes = |run: Run| run.count("detections") == 0 && run.result() != subject.clean.result();
        let mut runs =
            (0..DRAWS).map(|draw| subject.run(&format!("--scheme pair {}", subject.fault(site, draw))));
        assert!(runs.any(escapes), "{site} never escapes");
    }
}

#[test]
fn seeded_faults_everywhere_end_as_a_fault_free_run_does() {
    let apart = format!("{SMALL_CHIP} --set uncore.shared=false");
    let subjects = [
        Subject::new("workloads/fft", "4 10", "--set segment=32768"),
        Subject::new("workloads/lu", "4 48", SMALL_CHIP),
        Subject::new("workloads/radix", "6 4096", SMALL_CHIP),
        Subject::new("workloads/grid", "4 16", &apart),
        Subject::new("workloads/nbody", "4 48", SMALL_CHIP),
        Subject::new("racy/signature", "", "--set segment=16384"),
        Subject::new("racy/remap", "", SMALL_CHIP),
    ];
    let sites: Vec<Site> = Site::all().collect();
    let trials = std::env::var("FAULT_TRIALS").map_or(TRIALS, |trials| trials.parse().expect("a number"));
    let (mut landed, mut recovered) = (0, 0);
    for draw in 0..trials {
        let (subject, site) = (&subjects[draw as usize % subjects.len()], sites[draw as usize % sites.len()]);
        let flips_bits =
            !matches!(site, Site::NocDrop | Site::NocMisroute | Site::NocReorder | Site::NocCross);
        let fault = subject.fault(site, draw) + if flips_bits && draw % 5 == 0 { ",burst=4" } else { "" };
        let options = format!("{} {fault}", subject.options);
        let context = format!("{} {} {options}", subject.program.display(), subject.arguments);
        let run = if subject.is_racy {
            // The result is one that a fault-free run could give, because a fault-free replay gives it.
            let (run, recording) = record(&options, &subject.program, subject.arguments);
            let again = replay("", &recording);
            assert_eq!(
                (run.status, again.result()),
                (0, run.result()),
                "{context}\n{}{}",
                run.stderr,
                again.stderr
            );
            run
        } else {
            let run = subject.run(&fault);
            assert_eq!(run.result(), subject.clean.result(), "{context}\n{}", run.stderr);
            run
        };
        landed += u64::from(run.stats["faults"][0]["hit"].is_string());
        recovered += u64::from(run.count("rollbacks") > 0);
    }
    eprintln!("{trials} faults: {landed} landed, {recovered} were rolled back");
    assert!(
        landed > trials * 8 / 10 && recovered > trials / 4,
        "{landed} landed, {recovered} were rolled back"
    );
}

/// The paper argues that one fault reaches one group. These reach both, but escape only as `crossing.rs` aims them.
#[test]
fn faults_that_cross_between_the_groups_at_random_are_caught() {
    // It reads its neighbours' edges again and again, so a line that stays behind is soon used.
    let subject =
        Subject::new("workloads/grid", "4 12", &format!("{SMALL_CHIP} --set segment=2048 --set lead=1"));
    let messages = ["request", "data", "upgrade", "invalidate", "recall", "writeback"];
    let aims = messages.map(|kind| (Site::NocCross, format!(",message={kind}")));
    for (site, aim) in aims.into_iter().chain([(Site::L2Group, String::new())]) {
        let mut caught = 0;
        for draw in 0..DRAWS {
            let run = subject.run(&(subject.fault(site, draw) + &aim));
            assert_eq!(run.result(), subject.clean.result(), "{}", run.stderr);
            caught += run.count("rollbacks");
            if caught >= 3 {
                break;
            }
        }
        assert!(caught >= 3, "{site}{aim} was hardly ever noticed");
    }
}

/// The redundant group has mapped nothing yet, so its bank answers with zeros and keeps them. They must
/// be gone when the frame is filled, or both groups run the same zeros.
#[test]
fn a_request_that_crosses_before_the_other_group_has_the_page_is_caught() {
    let subject = Subject::new("workloads/fft", "4 10", "--set segment=65536");
    let mut caught = 0;
    for cycle in (4000..12000).step_by(250) {
        let run =
            subject.run(&format!("--inject site=noc-cross,cycle={cycle},group=checked,message=request"));
        assert_eq!(run.result(), subject.clean.result(), "{}", run.stderr);
        caught += run.count("rollbacks");
    }
    assert!(caught >= 3, "{caught} were noticed");
}
