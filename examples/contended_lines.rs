//! An observer that finds the cache lines that cores take from each other most often.
//!
//! `cargo run --release --example contended_lines -- PROGRAM [ARGS]...`

use std::collections::BTreeMap;

use reptfd::{Context, Event, Job, Mode, Observer};

/// By line, how often it was taken, and the symbol that it starts in.
#[derive(Default)]
struct Contention(BTreeMap<u64, (u64, Option<String>)>);

impl Observer for Contention {
    fn observe(&mut self, event: &Event<'_>, context: &Context<'_>) {
        if let Event::Message { kind: "recall" | "invalidate", line, .. } = *event {
            let name = || context.symbol(line).map(|(name, offset)| format!("{name}+{offset}"));
            self.0.entry(line).or_insert_with(|| (0, name())).0 += 1;
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args_os().skip(1);
    let program = arguments.next().ok_or("give a MIPS64 program and its arguments")?;
    let mut contention = Contention::default();
    Job::new(program).arguments(arguments).mode(Mode::Timed).run_observed(&mut contention)?;

    let mut lines: Vec<_> = contention.0.into_iter().collect();
    lines.sort_by_key(|&(_, (count, _))| std::cmp::Reverse(count));
    for (line, (count, name)) in lines.into_iter().take(10) {
        eprintln!("{count:>9} {line:#x} {}", name.unwrap_or_default());
    }
    Ok(())
}
