//! Random instruction sequences leave the same registers, memory and FCSR under `reptfd` as under QEMU.

#[path = "../common/mod.rs"]
mod common;
mod encode;
mod generate;
mod quirks;
#[path = "../../isa/tests/common/random.rs"]
mod random;
mod record;

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{finish, qemu, reptfd, require, scratch, succeed, text};
use generate::Case;
use random::Random;
use record::Record;
use reptfd_isa::{Extension, Op, decode, loongson_text};

/// The arguments of each way of running that must agree with QEMU.
const CONFIGURATIONS: &[&str] = &[
    "--mode functional --engine interpreter",
    "--mode timed --engine interpreter",
    "--mode protected --engine interpreter",
    "--mode functional --engine jit --set jit.threshold=0",
    "--mode timed --engine jit --set jit.threshold=0",
    "--mode protected --engine jit --set jit.threshold=0",
];

const CASES_PER_ROW: usize = 80;

#[test]
fn random_sequences_match_qemu() {
    let seed = std::env::var("INSTRUCTIONS_SEED").map_or(1, |seed| seed.parse().expect("a seed is a number"));
    let cases = generate::cases(seed, CASES_PER_ROW);
    let folder = scratch();
    let program = build(folder.path(), "program", &cases, |case| &case.code);
    let reference = build(folder.path(), "reference", &cases, |case| &case.reference_code);

    let expected = Record::parse(&succeed(qemu().arg(reference)).stdout);
    assert_eq!(expected.len(), cases.len());
    assert_coverage(&cases, &expected);

    for configuration in CONFIGURATIONS {
        let output = finish(reptfd().arg("-q").args(configuration.split(' ')).arg(&program));
        let actual = Record::parse(&output.stdout);
        let wrong: Vec<_> = (0..cases.len()).filter(|&i| actual.get(i) != Some(&expected[i])).collect();
        if let Some(&first) = wrong.first() {
            let details = describe(&cases[first], &expected[first], actual.get(first));
            panic!(
                "with {configuration}, {} of {} cases differ from QEMU; the first is {first}, {details}{}",
                wrong.len(),
                cases.len(),
                text(&output.stderr)
            );
        }
        assert!(output.status.success(), "with {configuration}: {}", text(&output.stderr));
    }
}

#[test]
fn loongson_text_assembles_to_its_word() {
    let mut random = Random::new(1);
    let (mut words, mut source) = (Vec::new(), String::from(".set noat\n.set noreorder\n"));
    for &op in Op::ALL {
        for word in (0..40).map(|_| random.word(op)) {
            let line = loongson_text(decode(word), 0);
            assert_eq!(
                line.is_some(),
                matches!(op.row().extension, Extension::Ext | Extension::Mmi),
                "{op:?}"
            );
            if let Some(line) = line {
                writeln!(source, "{line}").unwrap();
                words.push((word, line));
            }
        }
    }
    let folder = scratch();
    fs::write(folder.path().join("text.s"), source).unwrap();
    succeed(tool("as", folder.path()).args([
        "-march=gs464e",
        "-mno-fix-loongson3-llsc",
        "text.s",
        "-o",
        "text.o",
    ]));
    succeed(tool("objcopy", folder.path()).args(["-Obinary", "-j.text", "text.o", "text.bin"]));
    let assembled = fs::read(folder.path().join("text.bin")).unwrap();
    for (i, (word, line)) in words.iter().enumerate() {
        assert_eq!(u32::from_le_bytes(assembled.as_chunks().0[i]), *word, "{line}");
    }
}

fn tool(name: &str, folder: &Path) -> Command {
    let mut command =
        Command::new(require(&format!("mips64el-linux-gnuabi64-{name}"), "gcc-mips64el-linux-gnuabi64"));
    command.current_dir(folder);
    command
}

fn build(folder: &Path, name: &str, cases: &[Case], code: fn(&Case) -> &Vec<u32>) -> PathBuf {
    let words: Vec<_> = cases.iter().flat_map(code).flat_map(|word| word.to_le_bytes()).collect();
    let records: Vec<_> = cases.iter().flat_map(|case| case.start.bytes()).collect();
    fs::write(folder.join("cases.bin"), words).unwrap();
    fs::write(folder.join("records.bin"), records).unwrap();
    succeed(
        tool("gcc", folder)
            .args(["-static", "-nostdlib", "-mno-abicalls", "-fno-pic", "-o", name])
            .args(record::FIELDS.map(|(field, offset)| format!("-D{field}={offset}")))
            .arg(format!("-DFIRST_CASE={}", generate::FIRST_CASE))
            .arg(format!("-Wl,--section-start=.cases={:#x}", generate::SAVE))
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/instructions/guest.S")),
    );
    folder.join(name)
}

/// Judged by what QEMU ran, so that a generator whose cases trap too early cannot pass.
fn assert_coverage(cases: &[Case], ends: &[Record]) {
    let mut reached = vec![0; Op::ALL.len()];
    for (case, end) in cases.iter().zip(ends) {
        reached[case.subject as usize] += usize::from(case.reached_subject(end));
    }
    for (op, count) in Op::ALL.iter().zip(reached) {
        assert!(count >= CASES_PER_ROW / 4, "{op:?} ran in only {count} cases");
    }
    for (name, signal) in [("SIGILL", 4), ("SIGTRAP", 5), ("SIGFPE", 8), ("SIGSEGV", 11)] {
        assert!(ends.iter().any(|end| end.signal() == signal), "no case raised {name}");
    }
}

/// The code of a case, the operands it starts with, and each value that ends up wrong.
fn describe(case: &Case, expected: &Record, actual: Option<&Record>) -> String {
    let mut report = format!("for {:?}:\n", case.subject);
    let mut read = 0;
    for (address, &word) in (case.address..).step_by(4).zip(&case.code) {
        let inst = decode(word);
        read |= inst.reads().0;
        writeln!(report, "  {address:x}: {word:08x} {}", inst.op.row().mnemonic).unwrap();
    }
    // Up to the FCSR, a record is in the order of a register set.
    for (i, (name, value)) in case.start.named().enumerate() {
        if name == "FCSR" || read >> i & 1 != 0 {
            writeln!(report, "  {name} starts as {value:#x}").unwrap();
        }
    }
    let Some(actual) = actual else { return report + "  the run ended before this case did\n" };
    for ((name, expected), (_, actual)) in expected.named().zip(actual.named()) {
        if expected != actual {
            writeln!(report, "  {name} ends as {actual:#x}, and under QEMU as {expected:#x}").unwrap();
        }
    }
    report
}
