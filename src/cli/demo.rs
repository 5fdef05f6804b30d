//! `reptfd demo`: a clean run, then one fault in the uncore under each scheme.

use std::io::Write;

use super::{print, summary};
use crate::linux::Host;
use crate::machine::{Error, Job, Machine};
use crate::scheme::Scheme;

const GUEST: &[u8] = include_bytes!("../../guest/demo/demo.elf");

/// A line of the guest's grid, on its way from the L2 to a core.
const FAULT: &str = "site=noc,cycle=600000,group=checked,addr=grid+100000,bit=5,message=data";

pub fn main() -> Result<u8, Error> {
    let unpacked = tempfile::NamedTempFile::new().and_then(|mut file| file.write_all(GUEST).map(|()| file));
    let guest = unpacked
        .map_err(|error| Error::new(format!("cannot unpack the demo's guest: {error}; set TMPDIR")))?;
    let mut job = Job { cores: 4, ..Job::new(guest.path()) };
    job.launch.arguments = vec!["demo".into()];

    let clean = show("1. A clean run, protected by RepTFD", &job, None)?;
    job.faults.push(FAULT.parse()?);
    for (title, scheme) in [
        ("2. One bit flips on the network, with no protection", Scheme::None),
        ("3. The same, with each core paired with a redundant one that takes its load values", Scheme::Pair),
        ("4. The same, with RepTFD replaying the whole group", Scheme::Replay),
    ] {
        show(title, &Job { scheme, ..job.clone() }, Some(&clean))?;
    }
    print("Now try a program of your own: reptfd --help\n")?;
    Ok(0)
}

/// Runs the job, tells what happened, and returns the guest's output.
fn show(title: &str, job: &Job, clean: Option<&str>) -> Result<String, Error> {
    let mut machine = Machine::new(job.clone(), Host::isolated([].into(), None))?;
    machine.run()?;
    let statistics = machine.statistics();
    let output = String::from_utf8_lossy(&machine.host().captured().stdout).into_owned();

    let mut lines = summary::events(&statistics);
    lines.push(format!("output: {}", output.trim_end()));
    lines.push(match clean.map(|clean| (clean == output, statistics.detections() != 0)) {
        None => summary::figures(&statistics),
        Some((true, true)) => "RIGHT: the fault was caught and undone".to_owned(),
        Some((true, false)) => "RIGHT: the fault changed nothing".to_owned(),
        Some((false, true)) => "WRONG, though a mismatch was seen".to_owned(),
        Some((false, false)) => "WRONG, and nothing noticed".to_owned(),
    });
    print(&format!("{title}\n   {}\n\n", lines.join("\n").replace('\n', "\n   ")))?;
    Ok(output)
}
