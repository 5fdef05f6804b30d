//! Seeded mutations of everything that reptfd parses or executes. None may panic, hang or raise an alarm.
//!
//! Each target runs a few cases. `FUZZ_SECONDS` keeps each going for that long instead, from case
//! `FUZZ_FIRST`; a failure prints the case to start from. Guests run on an isolated host.

use std::fs;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};
use reptfd::{Fault, Job, Mode, Scheme, Settings, Site, Statistics};

use crate::common::{exit_status, guest, scratch, text};
use crate::recordings::{record, replay};
use crate::{demo, in_checkout};

pub struct Draws(ChaCha8Rng);

impl Draws {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.next_u64() as usize % bound.max(1)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// Near a power of two, where limits are.
    pub fn number(&mut self) -> u64 {
        let bits = self.pick(&[4, 12, 24, 64]);
        (1u64 << self.below(bits)).wrapping_add_signed(self.pick(&[0, 0, 0, -1, 1]))
    }

    /// Changes a few places in the first `reach` bytes, and sometimes the length.
    pub fn mutate(&mut self, bytes: &mut Vec<u8>, reach: usize) {
        for _ in 0..1 + self.below(4) {
            let at = self.below(reach.min(bytes.len()));
            match self.below(10) {
                _ if bytes.is_empty() => bytes.push(0),
                0 => drop(bytes.remove(at)),
                1 => bytes.insert(at, self.pick(b"\0\xff\x80\n=,.\"[0")),
                2..5 => bytes[at & !3..]
                    .iter_mut()
                    .zip(self.number().to_le_bytes())
                    .for_each(|(byte, new)| *byte = new),
                _ => bytes[at] ^= 1 << self.below(8),
            }
        }
    }
}

/// Far beyond any case on a loaded machine: only a hang reaches it.
const CASE_TIME_LIMIT: Duration = Duration::from_secs(120);

pub fn fuzz(target: &str, usual_cases: u64, case: impl Fn(&mut Draws)) {
    let variable =
        |name| std::env::var(name).ok().map(|value: String| value.parse::<u64>().expect("a number"));
    let (first, started) = (variable("FUZZ_FIRST").unwrap_or(0), Instant::now());
    let goes_on = |number| {
        variable("FUZZ_SECONDS")
            .map_or(number < first + usual_cases, |most| started.elapsed() < Duration::from_secs(most))
    };
    let watchdog = watchdog(target.to_owned());
    let cases = (first..).take_while(|&number| goes_on(number)).map(|number| {
        watchdog.send(number).unwrap();
        if let Err(panic) =
            catch_unwind(AssertUnwindSafe(|| case(&mut Draws(ChaCha8Rng::seed_from_u64(number)))))
        {
            eprintln!("{target} fails with FUZZ_FIRST={number}");
            resume_unwind(panic);
        }
    });
    eprintln!("{target}: {} cases", cases.count());
}

/// Is sent each case as it begins. A thread that hangs cannot be stopped, so this ends the process.
fn watchdog(target: String) -> Sender<u64> {
    let (sender, cases) = channel();
    std::thread::spawn(move || {
        let mut number = 0;
        loop {
            match cases.recv_timeout(CASE_TIME_LIMIT) {
                Ok(next) => number = next,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    // Unlike `eprintln!`, this is not captured.
                    _ = writeln!(std::io::stderr(), "{target} hangs with FUZZ_FIRST={number}");
                    std::process::exit(1);
                }
            }
        }
    });
    sender
}

pub fn small_chip() -> Settings {
    let mut settings = Settings::default();
    for (key, value) in [
        ("l2.size", "64KB"),
        ("l1d.size", "2KB"),
        ("l1i.size", "2KB"),
        ("segment", "8192"),
        ("limit.memory", "64MB"),
    ] {
        settings.set(key, value).unwrap();
    }
    settings
}

/// RepTFD as often as its rivals together.
fn any_protection(draws: &mut Draws) -> Scheme {
    let rival = draws.pick(&[Scheme::Pair, Scheme::Reunion, Scheme::Dcc, Scheme::Tdb]);
    draws.pick(&[Scheme::Replay, rival])
}

pub fn any_mode(draws: &mut Draws, job: Job) -> Job {
    job.mode(draws.pick(&[Mode::Functional, Mode::Timed, Mode::Protected, Mode::Protected, Mode::Protected]))
        .scheme(any_protection(draws))
        .cores(draws.pick(&[1, 2, 4]))
}

/// Half of the time, a small chip has codes.
fn any_codes(draws: &mut Draws) -> Settings {
    let mut settings = small_chip();
    if draws.below(2) == 0 {
        for place in ["registers", "l1d", "l1i", "l2", "dram"] {
            settings.set(&format!("ecc.{place}"), draws.pick(&["none", "parity", "secded", "tmr"])).unwrap();
        }
        settings.set("ecc.interleave", draws.pick(&["1", "2", "16"])).unwrap();
        settings.set("noc.protection", draws.pick(&["none", "retry"])).unwrap();
    }
    settings
}

/// Runs a guest that no fault strikes, if it can be run at all.
pub fn run_without_alarm(job: Job, instructions: u64) -> Option<Statistics> {
    let (statistics, _) = job.max_instructions(instructions).run_isolated(b"input\n").ok()?;
    assert_eq!(statistics.detections(), 0, "{}", statistics.to_json());
    Some(statistics)
}

#[test]
fn settings_files() {
    let clean = fs::read(in_checkout("tests/formats/settings-1.toml")).unwrap();
    let folder = scratch();
    fuzz("settings files", 2000, |draws| {
        let (mut file, mut settings) = (clean.clone(), Settings::default());
        draws.mutate(&mut file, usize::MAX);
        fs::write(folder.path().join("chip.toml"), file).unwrap();
        match settings.load(&folder.path().join("chip.toml")) {
            Ok(()) => drop(settings.check()),
            Err(error) => assert!(error.to_string().contains("chip.toml"), "{error}"),
        }
    });
}

/// Each turns off what keeps a pair on the same values, and so is meant to raise false alarms.
const MECHANISMS: [&str; 3] = ["reunion.repeats_loads", "dcc.windows", "tdb.multicast"];

/// A valid chip, far from the usual one.
fn any_chip(draws: &mut Draws) -> Settings {
    let (mut settings, mut table) = (small_chip(), String::new());
    let keys: Vec<String> = (settings.to_toml().lines().filter(|line| !line.starts_with('#')))
        .filter_map(|line| {
            table = line.strip_prefix('[').map_or(table.clone(), |name| name.replace(']', "."));
            Some(format!("{table}{}", line.split_once(" = ")?.0))
        })
        .filter(|key| !MECHANISMS.contains(&key.as_str()))
        .collect();
    for _ in 0..50 {
        let (key, mut changed) = (&keys[draws.below(keys.len())], settings.clone());
        let words = ["true", "false", "xor32", "bloom", "lreplay", "parity", "secded", "tmr", "retry"];
        let first = draws.below(words.len());
        let is_set = changed.set(key, &draws.number().to_string()).is_ok()
            || words.iter().cycle().skip(first).take(words.len()).any(|word| changed.set(key, word).is_ok());
        if is_set && changed.check().is_ok() {
            settings = changed;
        }
    }
    settings
}

#[test]
fn chips() {
    fuzz("chips", 60, |draws| {
        let mut chip = any_chip(draws);
        let job = any_mode(draws, Job::new(demo()).settings(chip.clone()));
        if let Err(refusal) = job.clone().max_instructions(1).run_isolated(b"") {
            // The shortest watchdog that the rule allows must be long enough.
            let advice = refusal.to_string();
            let shortest = advice.split("set watchdog to ").nth(1).and_then(|rest| rest.split(' ').next());
            chip.set("watchdog", shortest.expect(&advice)).unwrap();
        }
        run_without_alarm(job.settings(chip), 20_000).expect("the chip is valid");
    });
}

#[test]
fn fault_specifications() {
    let sites: Vec<Site> = Site::all().collect();
    fuzz("fault specifications", 150, |draws| {
        let scheme = if draws.below(5) == 0 { Scheme::None } else { any_protection(draws) };
        let mut job = Job::new(demo()).cores(draws.pick(&[1, 4])).settings(any_codes(draws)).scheme(scheme);
        for _ in 0..6 {
            let mut written = format!("site={},cycle={}", draws.pick(&sites), draws.below(30_000));
            for key in ["core", "reg", "addr", "bit", "burst", "draw"] {
                written +=
                    &if draws.below(6) == 0 { format!(",{key}={}", draws.number()) } else { String::new() };
            }
            let mut written = written.into_bytes();
            if draws.below(4) == 0 {
                draws.mutate(&mut written, usize::MAX);
            }
            if let Ok(fault) = text(&written).parse::<Fault>() {
                assert_eq!(fault.to_string().parse().as_ref(), Ok(&fault));
                job = job.inject(fault);
            }
        }
        drop(job.max_instructions(60_000).run_isolated(b""));
    });
}

#[test]
fn programs() {
    let (clean, folder) = (fs::read(demo()).unwrap(), scratch());
    fuzz("programs", 200, |draws| {
        let (mut file, reach) = (clean.clone(), draws.pick(&[64, 300, usize::MAX]));
        draws.mutate(&mut file, reach);
        fs::write(folder.path().join("program"), file).unwrap();
        // Naming a symbol makes it read the symbol table too.
        let job = Job::new(folder.path().join("program"))
            .inject("site=gpr,cycle=0x100000000000000,function=stir".parse().unwrap());
        run_without_alarm(any_mode(draws, job.settings(small_chip())), 20_000);
    });
}

#[test]
fn random_words_under_both_engines() {
    let (clean, folder) = (fs::read(demo()).unwrap(), scratch());
    let elf = goblin::elf::Elf::parse(&clean).unwrap();
    let code =
        elf.section_headers.iter().find(|section| section.is_executable()).unwrap().file_range().unwrap();
    fuzz("random words", 100, |draws| {
        let mut file = clean.clone();
        for _ in 0..1 + draws.below(12) {
            let row = draws.pick(reptfd_isa::Op::ALL).row();
            let word = draws.0.next_u32() & !row.mask | row.bits;
            file[code.start + 4 * draws.below(code.len() / 4)..][..4].copy_from_slice(&word.to_le_bytes());
        }
        fs::write(folder.path().join("program"), file).unwrap();
        let job = any_mode(draws, Job::new(folder.path().join("program")));
        let [never, always] = ["1000000000", "0"].map(|threshold| {
            let mut settings = small_chip();
            settings.set("jit.threshold", threshold).unwrap();
            let mut statistics = run_without_alarm(job.clone().settings(settings), 30_000).unwrap();
            statistics.host_seconds = 0.0;
            statistics.to_json()
        });
        assert_eq!(never, always);
    });
}

#[test]
fn system_calls() {
    let program = guest("faults/garbage_calls");
    fuzz("system calls", 40, |draws| {
        let job = Job::new(&program)
            .arguments(["isolated".to_owned(), draws.0.next_u32().to_string()])
            .settings(small_chip());
        assert!(run_without_alarm(any_mode(draws, job), 3_000_000).unwrap().instructions > 5000);
    });
}

/// A chunk of a recording, with a right CRC.
pub fn chunk(kind: u8, payload: &[u8]) -> Vec<u8> {
    let packed = zstd::bulk::compress(payload, 1).unwrap();
    let chunk = [&[kind][..], &(packed.len() as u64).to_le_bytes(), &packed].concat();
    [&chunk[..], &crc32c::crc32c(&chunk).to_le_bytes()].concat()
}

#[test]
fn recordings() {
    damage_recordings("reptfd");
}

#[test]
fn lreplays_recordings() {
    damage_recordings("lreplay");
}

fn damage_recordings(periods: &str) {
    let options = "--cores 4 --set l2.size=64KB --set segment=8192 --max-instructions 100000";
    let clean = record(&format!("{options} --set orders.periods={periods}"), &demo());
    let (start, mut rest, mut chunks) = (&clean[..12], &clean[12..], Vec::new());
    while let [kind, after @ ..] = rest {
        let length = u64::from_le_bytes(after[..8].try_into().unwrap()) as usize;
        chunks.push((*kind, zstd::decode_all(&after[8..8 + length]).unwrap()));
        rest = &after[8 + length + 4..];
    }
    fuzz(&format!("{periods} recordings"), 100, |draws| {
        // Damage behind a right CRC gets as far as the decoders and the replay-run.
        let (mut chunks, victim) = (chunks.clone(), draws.below(chunks.len()));
        draws.mutate(&mut chunks[victim].1, usize::MAX);
        let mut file: Vec<u8> = start
            .iter()
            .copied()
            .chain(chunks.iter().flat_map(|(kind, payload)| chunk(*kind, payload)))
            .collect();
        if draws.below(8) == 0 {
            draws.mutate(&mut file, usize::MAX);
        }
        let output = replay("-q", &file);
        assert!([1, 125].contains(&exit_status(&output)), "{}", text(&output.stderr));
    });
}
