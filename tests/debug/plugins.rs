//! QEMU plugins, held to QEMU and to known answers, and the Rust observer.

use std::path::Path;
use std::process::Command;

use reptfd::{Context, Event, Job, Observer, ThreadChange};
use tempfile::TempDir;

use crate::common::{MODES, finish, guest, guest_with, qemu, reptfd, require, scratch, succeed, text};
use crate::session::record;
use crate::{assert_in_order, messages, quoted};

/// A plugin built for the host, and the folder that keeps it.
pub fn build(source: &str, flags: &[&str]) -> (String, TempDir) {
    let folder = scratch();
    let library = folder.path().join("plugin.so");
    let mut compiler = Command::new(require("cc", "build-essential"));
    compiler.args(["-shared", "-fPIC", "-Wall", "-Werror"]).args(flags).arg("-o").arg(&library);
    succeed(compiler.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(source)));
    (library.display().to_string(), folder)
}

/// What the plugin put in the log, and on standard error.
pub fn run(mut emulator: Command, plugin: &str, file: &Path) -> (String, String) {
    let folder = scratch();
    let log = folder.path().join("log");
    let output =
        succeed_despite_qemu(emulator.args(["-d", "plugin", "-plugin", plugin, "-D"]).arg(&log).arg(file));
    (std::fs::read_to_string(log).unwrap(), text(&output.stderr))
}

pub fn ours(options: &[&str]) -> Command {
    let mut command = reptfd();
    command.args(options).arg("-q");
    command
}

#[test]
fn a_functions_counts_are_qemus_in_every_mode_and_on_a_recording() {
    let ((library, _folder), program) = (build("examples/count_plugin.c", &[]), guest("debug/counted"));
    let plugin = format!("{library},function=increment");
    let expected = "increment: 5004 instructions, 1000 loads, 1000 stores\n";
    // QEMU's counts of accesses wander.
    assert_in_order(&run(qemu(), &plugin, &program).0, &["increment: 5004 instructions"]);
    for mode in MODES {
        assert_eq!(run(ours(&["--mode", mode]), &plugin, &program).0, expected);
    }
    let (recording, _folder) = record("", &program, &[], b"");
    assert_eq!(run(ours(&["replay"]), &plugin, &recording).0, expected);
}

#[test]
fn compiled_code_has_qemus_instruction_count() {
    let ((library, _folder), program) = (build("examples/count_plugin.c", &[]), guest("workloads/fft"));
    let plugin = format!("{library},function=transform_row");
    let instructions =
        |emulator| run(emulator, &plugin, &program).0.split(' ').nth(1).unwrap().parse::<u64>().unwrap();
    let expected = instructions(qemu());
    assert!(expected > 100_000);
    assert_eq!(MODES.map(|mode| instructions(ours(&["--mode", mode]))), [expected; 3]);
}

#[test]
fn the_whole_api_answers_as_qemu_does() {
    let ((library, _folder), program) = (build("tests/debug/whole_api.c", &[]), guest("debug/counted"));
    for (argument, last, counts) in
        [("leaves=off", "end: 2 started", "1 exited, 2000 inline accesses\n"), ("leaves", "uninstalled", "")]
    {
        let plugin = format!("{library},{argument}");
        let (log, stderr) = run(ours(&[]), &plugin, &program);
        assert_eq!(log, run(qemu(), &plugin, &program).0);
        assert_in_order(&log, &["mips64el version 1", last]);
        assert_eq!(stderr, counts);
    }
}

#[test]
fn arguments_and_the_order_of_callbacks_are_qemus() {
    let [(one, _one), (two, _two)] =
        [r#"-DNAME="one""#, r#"-DNAME="two""#].map(|name| build("tests/debug/conventions.c", &[name]));
    let two = two.strip_suffix(".so").unwrap();
    let program = guest_with("debug/eight_arguments", &["-pie", "-fPIE"]);
    for (ending, last) in [("nothing=3", "one: report"), ("exits", "one: report"), ("leaves", "two: report")]
    {
        let first =
            format!("{one},inline,nocolour,id=x,list=1,,2,arg=old,arg=x=1,arg=off,file={two},limit=3");
        let [log, expected] = [ours(&[]), qemu()].map(|mut emulator| {
            emulator.args(["-plugin", &first]);
            run(emulator, &format!("{one},{ending}"), &program).0
        });
        assert_eq!(log, expected);
        assert_in_order(&log, &["one: colour=off", "two: limit=3", "entry: 1", "end with 7 8", last]);
    }
}

#[test]
fn a_plugin_that_cannot_serve_is_refused_with_the_reason() {
    let (newer, _folder) = build("tests/debug/whole_api.c", &["-DVERSION=6"]);
    let (counter, _folder) = build("examples/count_plugin.c", &[]);
    let program = guest("debug/counted");
    assert_in_order(
        &messages(&format!("-plugin {}", quoted(newer)), &program),
        &["for version 6", "has versions 1 to 5", "7.2 to 10.1"],
    );
    assert_in_order(
        &messages(&format!("-plugin {}", quoted(counter)), &program),
        &["function=NAME", "refused to install"],
    );
    assert_in_order(&messages("-plugin libm.so.6", &program), &["not a QEMU plugin"]);
    assert_eq!(finish(reptfd().args(["-plugin", "./missing.so"]).arg(program)).status.code(), Some(125));
}

#[derive(Default)]
struct Tally {
    in_blocks: u64,
    instructions: u64,
    threads: u64,
    calls: u64,
    detections: u64,
}

impl Observer for Tally {
    fn observe(&mut self, event: &Event<'_>, _: &Context<'_>) {
        match event {
            Event::Block { words, .. } => self.in_blocks += words.len() as u64,
            Event::Instruction { .. } => self.instructions += 1,
            Event::Thread(ThreadChange::Started) => self.threads += 1,
            Event::SystemCall { .. } => self.calls += 1,
            Event::Detection { .. } => self.detections += 1,
            _ => {}
        }
    }
}

#[test]
fn an_observer_sees_every_instruction_and_each_detection() {
    let (job, mut tally) = (Job::new(guest("debug/counted")), Tally::default());
    let statistics = job.clone().run_observed(&mut tally).unwrap();
    assert_eq!([tally.instructions, tally.in_blocks], [statistics.instructions; 2]);
    assert_eq!((tally.threads, tally.detections), (2, 0));
    assert!(tally.calls > 10);

    let fault = "site=result,cycle=0,function=increment".parse().unwrap();
    job.inject(fault).run_observed(&mut tally).unwrap();
    assert_eq!(tally.detections, 1);
}

/// QEMU 7.2 now and then dies in its own memory callbacks. Only that is tried again.
fn succeed_despite_qemu(command: &mut std::process::Command) -> std::process::Output {
    for attempt in 1..=20 {
        let output = crate::common::finish(command);
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        if !stderr.contains("qemu: uncaught target signal") {
            assert!(output.status.success(), "{command:?} ended with {}:\n{stderr}", output.status);
            return output;
        }
        command.env("PADDING", "x".repeat(16 * attempt));
    }
    succeed(command)
}
