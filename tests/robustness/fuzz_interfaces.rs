//! Seeded mutations of what users and their tools send: command lines, campaign files, gdb's packets,
//! recordings of process trees, and system calls. `FUZZ_SECONDS` and `FUZZ_FIRST` work as in `fuzz.rs`.
//!
//! Nothing drawn here names a file to write, a command to run or a port: those stay as the test gives them.

use std::ffi::OsString;
use std::fs;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Duration;

use reptfd::{Fault, Job, Site};

use crate::common::{exit_status, finish, guest, scratch, text};
use crate::fuzz::{Draws, any_mode, chunk, fuzz, run_without_alarm, small_chip};
use crate::recordings::{record, replay};
use crate::{command, demo, in_checkout};

const SMALL_CHIP: &str = "--cores 2 --set l2.size=64KB --set segment=8192 --set limit.memory=64MB";

/// An option or key, and values that it takes, with spaces between. `#` stands for any number.
type Choice = (&'static str, &'static str);

impl Draws {
    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    /// One of the words, with a number for each `#`.
    fn word(&mut self, words: &str) -> String {
        let mut word = String::new();
        for letter in self.pick(&words.split(' ').collect::<Vec<_>>()).chars() {
            match letter {
                '#' => word += &self.number().to_string(),
                _ => word.push(letter),
            }
        }
        word
    }

    /// Mostly one of `values`. It never has a NUL, which no argument can, and is never an option.
    fn value(&mut self, values: &str) -> OsString {
        let mut value = match self.below(12) {
            0 => self.word(" # -# 0x# #.# 1e# #% #KB #..# .. , = é NaN inf").into_bytes(),
            _ => self.word(values).into_bytes(),
        };
        if self.one_in(12) {
            self.mutate(&mut value, usize::MAX);
        }
        value.retain(|&byte| byte != 0);
        if matches!(value[..], [b'-', b'a'..=b'z' | b'A'..=b'Z' | b'-', ..]) {
            value.remove(0);
        }
        OsString::from_vec(value)
    }
}

#[track_caller]
fn assert_no_crash(output: &Output, case: &dyn std::fmt::Debug) {
    let stderr = text(&output.stderr);
    let signs = ["panicked", "memory allocation of", "overflowed its stack"];
    assert!(!signs.iter().any(|sign| stderr.contains(sign)), "{case:?}\n{stderr}");
    assert!(exit_status(output) != 125 || !stderr.is_empty(), "{case:?} is refused in silence");
}

fn run_without_crash(command: &mut Command) -> Output {
    let output = finish(command);
    assert_no_crash(&output, command);
    output
}

fn any_fault(draws: &mut Draws) -> String {
    let in_core = draws.word("gpr fpr hilo pc result").parse().unwrap_or(Site::Gpr);
    let anywhere = draws.pick(&Site::all().collect::<Vec<_>>());
    let mut fault = format!("site={}", draws.pick(&[in_core, anywhere]));
    let moment =
        "cycle=# cycle=3000 cycle=20000 function=stir,hit=# addr=stir+#,hit=# core=0,step=# core=1,step=900";
    let model =
        "model=flip model=stuck-0 model=stuck-1,duration=# model=set,value=# model=set,burst=# model=skip";
    for part in [moment, model] {
        fault += &format!(",{}", draws.word(part));
    }
    if draws.one_in(3) {
        fault +=
            &draws.word(",bit=# ,burst=# ,group=redundant ,process=# ,value=-# ,duration=# ,hit=# ,draw=#");
    }
    fault
}

#[test]
fn lists_of_faults() {
    fuzz("lists of faults", 60, |draws| {
        let mut faults = Vec::new();
        for _ in 0..6 {
            let written = any_fault(draws);
            if let Ok(fault) = written.parse::<Fault>() {
                assert_eq!(fault.to_string().parse().as_ref(), Ok(&fault));
                faults.push(written);
            }
        }
        faults.truncate(1 + draws.below(3));
        let scheme = draws.word("replay replay pair none reunion dcc tdb");
        let limits = "--max-instructions 60000 --max-cycles 2000000";
        let mut run = command(&format!("--isolated {SMALL_CHIP} {limits} --scheme {scheme} --inject"));
        run_without_crash(run.arg(draws.value(&faults.join(";"))).arg(demo()));
    });
}

/// Those that decide how long a campaign takes are left out, or are given after these.
const CAMPAIGN_OPTIONS: [Choice; 19] = [
    ("confidence", "95% 50% 99.999% #% 0.#"),
    ("fit-per-mbit", "# 0.# 1e#"),
    ("mode", "protected timed functional"),
    ("seed", "#"),
    ("schemes", "replay none,pair reunion,dcc,tdb none,none"),
    ("sites", "all gpr pc,l2 gpr,gpr dram"),
    ("weighting", "even bits"),
    ("model", "flip stuck-0 stuck-1 set skip"),
    ("duration", "#"),
    ("burst", "#"),
    ("faults", "2 3 #"),
    ("function", "__start main"),
    ("cycles", "#.. ..# #..#"),
    ("region", "threads marker __start #..#"),
    ("ignore", "^a.*b$ ( a{#} \\d+"),
    ("tolerance", "0.# #"),
    ("detected-status", "#"),
    ("audit", "0% 100% #%"),
    ("shard", "0/1 #/#"),
];

fn run_campaign(folder: &Path, campaign: &mut Command) {
    let output = run_without_crash(campaign.current_dir(folder));
    assert!([0, 125].contains(&exit_status(&output)), "{campaign:?}\n{}", text(&output.stderr));
}

#[test]
fn campaign_options() {
    let program = guest("campaign/few_steps");
    fuzz("campaign options", 40, |draws| {
        let size = draws.pick(&["-n 1", "-n 4", "--margin 60%"]);
        let mut campaign = command(&format!("campaign -q -j1 --out out {size} {SMALL_CHIP}"));
        for _ in 0..1 + draws.below(4) {
            let (name, values) = draws.pick(&CAMPAIGN_OPTIONS);
            campaign.arg(OsString::from_iter([format!("--{name}=").into(), draws.value(values)]));
        }
        if draws.one_in(4) {
            campaign.arg(draws.word("--fast-forward --unordered --no-shortcuts"));
        }
        run_campaign(scratch().path(), campaign.arg("--").arg(&program));
    });
}

#[test]
fn campaign_files() {
    let program = guest("campaign/few_steps");
    fuzz("campaign files", 40, |draws| {
        let mut file = String::from("version = 1\n");
        for _ in 0..draws.below(4) {
            let (key, values) = draws.pick(&CAMPAIGN_OPTIONS);
            let form = draws.word("'@' '@' '@' @ ['@'] ['@',#] [] true {a='@'} 1979-05-27");
            file += &format!("{key} = {}\n", form.replace('@', &draws.word(values)));
        }
        file += &draws
            .word("[settings]\nl1d.size='2KB' [settings.l1d]\nways=# [[settings]] environment=['A=#'] ");
        let mut file = file.into_bytes();
        if draws.one_in(3) {
            draws.mutate(&mut file, usize::MAX);
        }
        let folder = scratch();
        fs::write(folder.path().join("campaign.toml"), file).unwrap();
        let mut campaign = command(&format!("campaign campaign.toml -q -j1 --out out -n 2 {SMALL_CHIP} --"));
        run_campaign(folder.path(), campaign.arg(&program));
    });
}

/// With each option, its variable.
const QEMU_OPTIONS: [(Choice, &str); 15] = [
    (("L", "absent ."), "QEMU_LD_PREFIX"),
    (("s", "# #k #M #G"), "QEMU_STACK_SIZE"),
    (("cpu", "Loongson-3A1000 help any,a=#"), "QEMU_CPU"),
    (("E", "A=# A=1,B=2 A =,"), "QEMU_SET_ENV"),
    (("U", "A A,B A="), "QEMU_UNSET_ENV"),
    (("0", "name"), "QEMU_ARGV0"),
    (("r", "#.#.# 5.10"), "QEMU_UNAME"),
    (("B", "0x#"), "QEMU_GUEST_BASE"),
    (("d", "exec in_asm,cpu,fpu syscall,nochain help op trace:a"), "QEMU_LOG"),
    (("dfilter", "#..# #+# #-# 0x#+#,#..#"), "QEMU_DFILTER"),
    (("p", "# 4096 16384 65536"), "QEMU_PAGESIZE"),
    (("seed", "#"), "QEMU_RAND_SEED"),
    (("singlestep", ""), "QEMU_SINGLESTEP"),
    (("strace", ""), "QEMU_STRACE"),
    (("plugin", "absent.so,a=# file=absent.so,,b ,"), "QEMU_PLUGIN"),
];

#[test]
fn qemus_options_and_variables() {
    let folder = scratch();
    fuzz("qemu-user's options", 100, |draws| {
        let mut run = command(&format!("--isolated {SMALL_CHIP} --max-instructions 500"));
        for _ in 0..1 + draws.below(4) {
            let ((name, values), variable) = draws.pick(&QEMU_OPTIONS);
            let (option, value) = (draws.word("- - --") + name, draws.value(values));
            match draws.below(4) {
                0 => run.env(variable, value),
                1 => run.arg(OsString::from_iter([option.into(), "=".into(), value])),
                _ if values.is_empty() => run.arg(option),
                _ => run.arg(option).arg(value),
            };
        }
        run_without_crash(run.arg(demo()).current_dir(folder.path()));
    });
}

/// `#` is a number, `@` an address, `&` a thread and `%` some bytes.
const PACKETS: &str = "? g G% m@,# M@,#:% M@,4:%%%% Z0,@,4 z0,@,4 Z#,@,# Z2,@,# Z3,@,8 z2,@,# Hg& Hc& T& qC \
    qfThreadInfo qThreadExtraInfo,& qGetTLSAddr:&,#,@ qXfer:features:read:target.xml:#,# qXfer:auxv:read::#,# \
    qXfer:siginfo:read::#,# qXfer:exec-file:read:3e9:#,# vFile:open:2f70726f632f313030302f736d617073,0,0 \
    vFile:open:%,#,# vFile:pread:0,#,# vFile:close:# vFile:readlink:% QCatchSyscalls:1 QCatchSyscalls:#;# \
    QProgramSignals:#;# c s s C# S# vCont;c vCont;s:& vCont;s:&;c vCont;C#:&;c vCont;c:& bc bs bs D;3e9 vKill;3e9";

fn any_packet(draws: &mut Draws, entry: u64) -> Vec<u8> {
    let mut packet = String::new();
    for letter in draws.pick(&PACKETS.split(' ').collect::<Vec<_>>()).chars() {
        packet += &match letter {
            '#' => format!("{:x}", draws.number().wrapping_sub(1)),
            '@' => {
                let base = draws.pick(&[entry, entry, 0xff_fffe_f000, 0, u64::MAX - 64]);
                format!("{:x}", base.wrapping_add(draws.pick(&[1, 4, 4]) * draws.below(1024) as u64))
            }
            '&' => draws.word("p3e8.3e8 p3e8.3e9 p3e9.3e9 p3e8.-1 p-1.-1 p0.0 3e8 3e9 0 -1 p#.#"),
            '%' => format!("{:02x}", draws.below(256)).repeat(draws.pick(&[1, 1, 1, 8, 576])),
            _ => letter.into(),
        };
    }
    let mut packet = packet.into_bytes();
    if draws.one_in(6) {
        draws.mutate(&mut packet, usize::MAX);
    }
    packet.retain(|byte| !b"$#".contains(byte));
    packet
}

/// Sends a packet and reads its reply. A guest that runs on for long is interrupted, as by Ctrl-C.
fn exchange(stream: &mut BufReader<TcpStream>, packet: &[u8]) -> std::io::Result<()> {
    let checksum = packet.iter().copied().fold(0, u8::wrapping_add);
    stream.get_mut().write_all(&[b"$", packet, format!("#{checksum:02x}").as_bytes()].concat())?;
    // A kill has no reply.
    if packet.starts_with(b"k") {
        return Ok(());
    }
    loop {
        match stream.skip_until(b'#') {
            Ok(_) => return stream.read_exact(&mut [0; 2]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => stream.get_mut().write_all(b"\x03")?,
            Err(error) => return Err(error),
        }
    }
}

#[test]
fn gdbs_packets() {
    let folder = scratch();
    let options = format!("{SMALL_CHIP} --max-instructions 100000");
    let subjects = [demo(), guest("tests/family/waiting")].map(|program| {
        let recording = folder.path().join(program.file_name().unwrap());
        fs::write(&recording, record(&format!("--isolated {options}"), &program)).unwrap();
        (goblin::elf::Elf::parse(&fs::read(&program).unwrap()).unwrap().entry, program, recording)
    });
    fuzz("gdb's packets", 30, |draws| {
        let (entry, program, recording) = &subjects[draws.below(subjects.len())];
        let (start, file) = match draws.word("replay functional timed protected") {
            mode if mode == "replay" => (mode, recording),
            mode => (format!("--isolated --mode {mode} {options}"), program),
        };
        let mut server = command(&format!("{start} -q -g 0"));
        server.arg(file).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = server.spawn().unwrap();
        let (mut stderr, mut line) = (BufReader::new(child.stderr.take().unwrap()), String::new());
        stderr.read_line(&mut line).unwrap();
        let address = line.trim().rsplit(' ').next().unwrap();
        assert!(address.starts_with("127.0.0.1:"), "{line}");

        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        let (mut stream, mut sent) = (BufReader::new(stream), Vec::new());
        let mut packet =
            draws.word("qSupported qSupported:multiprocess+;swbreak+;fork-events+;exec-events+").into_bytes();
        while sent.len() < 150 {
            sent.push(text(&packet));
            if exchange(&mut stream, &packet).is_err() {
                break;
            }
            packet = any_packet(draws, *entry);
        }
        let mut unframed = b"$m0,4#fd+-\x03$g#".to_vec();
        draws.mutate(&mut unframed, usize::MAX);
        _ = stream.get_mut().write_all(&unframed);
        drop(stream);

        let mut messages = Vec::new();
        stderr.read_to_end(&mut messages).unwrap();
        let output = Output { status: child.wait().unwrap(), stdout: Vec::new(), stderr: messages };
        assert_no_crash(&output, &(server, sent));
    });
}

/// The kind and the unpacked payload of each chunk.
fn chunks_of(recording: &[u8]) -> Vec<(u8, Vec<u8>)> {
    let (mut rest, mut chunks) = (&recording[12..], Vec::new());
    while let [kind, after @ ..] = rest {
        let length = u64::from_le_bytes(after[..8].try_into().unwrap()) as usize;
        chunks.push((*kind, zstd::decode_all(&after[8..8 + length]).unwrap()));
        rest = &after[8 + length + 4..];
    }
    chunks
}

/// These have what format 2 added: spaces that fork, share and are replaced.
#[test]
fn recordings_of_process_trees() {
    let options = format!("--isolated {SMALL_CHIP} --max-instructions 150000");
    let guests =
        ["family/fork_copies", "family/executing", "sharing/system_v", "sharing/one_file_many_views"];
    let mut recordings = guests.map(|name| record(&options, &guest(&format!("tests/{name}")))).to_vec();
    recordings.push(fs::read(in_checkout("tests/formats/recording-2.rec")).unwrap());
    let unpacked: Vec<_> = recordings.iter().map(|recording| chunks_of(recording)).collect();
    fuzz("recordings of process trees", 60, |draws| {
        let which = draws.below(recordings.len());
        let mut chunks = unpacked[which].clone();
        // The header and the program come first.
        let [victim, other] = [(); 2].map(|()| 2 + draws.below(chunks.len() - 2));
        match draws.below(10) {
            0 => chunks.swap(victim, other),
            1 => chunks[victim] = chunks[other].clone(),
            _ => {
                let reach = draws.pick(&[64, 400, usize::MAX]);
                draws.mutate(&mut chunks[victim].1, reach);
            }
        }
        let mut file = recordings[which][..12].to_vec();
        for (kind, payload) in &chunks {
            file.extend(chunk(*kind, payload));
        }
        assert_no_crash(&replay("-q", &file), &which);
    });
}

#[test]
fn calls_on_processes_sockets_and_terminals() {
    let program = guest("faults/shaped_calls");
    fuzz("shaped system calls", 20, |draws| {
        let job = Job::new(&program)
            .arguments(["isolated".to_owned(), draws.below(1 << 32).to_string()])
            .settings(small_chip());
        assert!(run_without_alarm(any_mode(draws, job), 3_000_000).unwrap().instructions > 5000);
    });
}
