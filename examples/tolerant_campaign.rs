//! A campaign with its own judge: a result is acceptable if its last number is within 1% of the right one.
//!
//! `cargo run --release --example tolerant_campaign -- DIR PROGRAM [ARGS]...`

use reptfd::{Campaign, Job, Judgement, Mode, Output, Scheme};

fn last_number(output: &Output) -> Option<f64> {
    String::from_utf8_lossy(output.stdout()).split_whitespace().rev().find_map(|word| word.parse().ok())
}

fn judge(golden: &Output, faulty: &Output) -> Judgement {
    let numbers = last_number(golden).zip(last_number(faulty));
    let error = numbers.map(|(right, found)| (found - right).abs() / right.abs().max(1.0));
    Judgement { is_acceptable: error.is_some_and(|error| error <= 0.01), quality: error }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args_os().skip(1);
    let (folder, program) =
        arguments.next().zip(arguments.next()).ok_or("give a folder and a MIPS64 program")?;
    let job = Job::new(program).arguments(arguments).mode(Mode::Functional);
    let results = Campaign::new(job, 500).judge(judge).run(folder)?;

    for (site, figures) in &results.summary.schemes[&Scheme::None].sites {
        if let Some(avf) = figures.sdc_avf {
            println!("{site:<8} SDC AVF {:.4} ({:.4} to {:.4})", avf.value, avf.low, avf.high);
        }
    }
    let tolerated =
        results.trials.iter().filter(|trial| trial.quality.is_some() && !trial.outcome.is_escape());
    println!("{} results were wrong, but close enough", tolerated.count());
    Ok(())
}
