//! A run's statistics, for a person.

use std::fmt::Write;
use std::time::{Duration, Instant};

use crate::ecc::CodeStatistics;
use crate::machine::{Detection, Statistics};
use crate::text::grouped;
use crate::units::Cycle;

/// Each fault and each detection, in order of time.
pub fn events(statistics: &Statistics) -> Vec<String> {
    let faults = statistics.faults.iter().map(|report| match report.cycle.zip(report.hit.as_ref()) {
        Some((cycle, hit)) => (cycle, format!("fault at cycle {}: {hit}", grouped(cycle))),
        None => (u64::MAX, format!("the run ended before this fault could land: {}", report.fault)),
    });
    let detections = statistics.protection.iter().flat_map(|protection| {
        let rolled_back = |index| (index as u64) < protection.rollbacks;
        protection
            .detection_reports
            .iter()
            .enumerate()
            .map(move |(index, d)| (d.cycle, detection(d, rolled_back(index))))
    });
    let mut events: Vec<_> = faults.chain(detections).collect();
    events.sort_by_key(|&(cycle, _)| cycle);
    events.into_iter().map(|(_, event)| event).collect()
}

fn detection(detection: &Detection, rolled_back: bool) -> String {
    let Detection { cause, cycle, segment, .. } = *detection;
    let mut text = format!("mismatch at cycle {} in segment {segment} ({cause})", grouped(cycle));
    if let Some((core, [first, last])) = detection.core.zip(detection.instructions) {
        _ = write!(text, ": core {core}, instructions {} to {}", grouped(first), grouped(last));
    }
    if let Some(cycles) = detection.cycles_from_injection {
        _ = write!(text, "; {} cycles after the fault", grouped(cycles));
    }
    if rolled_back {
        _ = write!(text, "; rolled back, {} cycles lost", grouped(detection.cycles_lost));
    }
    text
}

/// Gives a line of progress a few times a second, once a run has lasted long enough to wonder.
pub fn progress(enabled: bool) -> impl FnMut(u64, Cycle) -> Option<String> {
    let (started, mut due) = (Instant::now(), Duration::from_secs(2));
    move |instructions, Cycle(cycle)| {
        let elapsed = Some(started.elapsed()).filter(|&elapsed| enabled && elapsed >= due)?;
        due = elapsed + Duration::from_millis(250);
        let [instructions, cycles] = [instructions, cycle].map(|count| grouped(count / 1_000_000));
        Some(format!(
            "reptfd: {instructions} million instructions, {cycles} million cycles, {} s",
            elapsed.as_secs()
        ))
    }
}

pub fn figures(statistics: &Statistics) -> String {
    let Statistics { ending, exit_code, instructions, host_seconds, .. } = statistics;
    // Such a replay has not come to the guest's status.
    let is_cut_short = ending == "diverged" || ending == "unfinished";
    let status = if is_cut_short { String::new() } else { format!(", status {exit_code}") };
    let mut text = format!("{ending}{status}: {} instructions", grouped(*instructions));
    let in_detail = statistics.fast_forward.as_ref().map(|detailed| detailed.instructions);
    if let Some(count) = in_detail {
        _ = write!(text, ", of which {} in detail", grouped(count));
    }
    if let Some(cycles) = statistics.cycles {
        _ = write!(text, " in {} cycles", grouped(cycles));
    }
    let speed = *instructions as f64 / host_seconds / 1e6;
    _ = write!(text, " ({host_seconds:.2} s here, {speed:.0} million a second)");

    let mut row = |name: &str, figures: String| _ = write!(text, "\n  {name:<11} {figures}");
    if let Some(CodeStatistics { corrected, refetched, reported, retransmitted }) = statistics.codes {
        row(
            "codes",
            format!(
                "corrected {corrected}, refetched {refetched}, reported {reported}, retransmitted {retransmitted}"
            ),
        );
    }
    let Some(protection) = &statistics.protection else { return text };
    let per_thousand = |count: u64| 1000.0 * count as f64 / in_detail.unwrap_or(*instructions).max(1) as f64;
    if protection.first_run_cycles != 0 {
        row("first-run", format!("{} cycles", grouped(protection.first_run_cycles)));
    }
    let stalled = 100.0 * protection.stalled_blocks as f64 / protection.blocks.max(1) as f64;
    let (cycles, blocks) = (grouped(protection.replay_cycles), grouped(protection.blocks));
    let counters = protection.counters.iter();
    let counters: Vec<_> =
        counters.map(|(name, &count)| format!("{} {}", name.replace('_', " "), grouped(count))).collect();
    if statistics.scheme.couples() {
        row(&statistics.scheme.to_string(), counters.join(", "));
    } else {
        row("replay-run", format!("{cycles} cycles; {stalled:.1}% of {blocks} blocks waited for a grant"));
        row(
            "logs",
            format!(
                "{} execution orders; bytes per 1,000 instructions: determinism {:.2}, result {:.2}, input {:.2}",
                grouped(protection.orders_recorded),
                per_thousand(protection.determinism_log_bytes),
                per_thousand(protection.result_log_bytes),
                per_thousand(protection.input_log_bytes),
            ),
        );
    }
    row(
        "checked",
        format!(
            "segments {}, checksums {}, mismatches {}, rollbacks {}",
            grouped(protection.segments),
            grouped(protection.checksums_compared),
            protection.detections,
            protection.rollbacks,
        ),
    );
    text
}
