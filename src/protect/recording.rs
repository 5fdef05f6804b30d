//! A recording: the verified logs of a run, in a file that needs nothing else to be replayed.
//!
//! It is a signature and a version, then chunks, each compressed and with a CRC of its own. A chunk
//! is written whole as soon as it exists, so a cut file is sound up to the cut. `docs/recordings.md`
//! gives the layout.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Logs, Periods};
use crate::units::CoreId;

pub const SIGNATURE: &[u8; 8] = b"REPTFD\r\n";
/// Format 1 is a part of this one, but for its log of periods.
const VERSION: u32 = 2;

const HEADER: u8 = b'H';
const PROGRAM: u8 = b'P';
const SEGMENT: u8 = b'S';
const END: u8 = b'E';

/// What a replay must know before the first segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub cores: usize,
    pub seed: u64,
    /// As TOML. Only `line`, `checksum` and `fpu.fused_madd` have to be the same in a replay.
    pub settings: String,
    /// The path that the program's mappings name.
    pub program: String,
    pub arguments: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct End {
    exit_code: u8,
}

/// A recording that cannot be written, or read any further.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct RecordingError {
    path: PathBuf,
    problem: String,
}

impl RecordingError {
    pub(crate) fn new(path: &Path, problem: impl ToString) -> RecordingError {
        RecordingError { path: path.to_owned(), problem: problem.to_string() }
    }
}

pub struct RecordingWriter {
    path: PathBuf,
    file: File,
}

impl RecordingWriter {
    /// `program` is the ELF file, kept for its symbols.
    pub fn create(path: &Path, header: &Header, program: &[u8]) -> Result<RecordingWriter, RecordingError> {
        let failed = |error| RecordingError::new(path, format!("cannot create the recording: {error}"));
        let mut file = File::create(path).map_err(failed)?;
        file.write_all(&[&SIGNATURE[..], &VERSION.to_le_bytes()].concat()).map_err(failed)?;
        let mut writer = RecordingWriter { path: path.to_owned(), file };
        writer.json_chunk(HEADER, header)?;
        writer.chunk(PROGRAM, program)?;
        Ok(writer)
    }

    pub fn append(&mut self, logs: &Logs) -> Result<(), RecordingError> {
        self.chunk(SEGMENT, &logs.encode())
    }

    pub fn finish(mut self, exit_code: u8) -> Result<(), RecordingError> {
        self.json_chunk(END, &End { exit_code })
    }

    fn json_chunk(&mut self, kind: u8, value: &impl Serialize) -> Result<(), RecordingError> {
        self.chunk(kind, &serde_json::to_vec(value).map_err(|error| RecordingError::new(&self.path, error))?)
    }

    fn chunk(&mut self, kind: u8, payload: &[u8]) -> Result<(), RecordingError> {
        let mut write = || -> io::Result<()> {
            let packed = zstd::bulk::compress(payload, 1)?;
            let mut chunk = vec![kind];
            chunk.extend((packed.len() as u64).to_le_bytes());
            chunk.extend(packed);
            chunk.extend(crc32c::crc32c(&chunk).to_le_bytes());
            self.file.write_all(&chunk)
        };
        let remedy = "what it holds so far can be replayed; make room, or record elsewhere";
        write().map_err(|error| {
            RecordingError::new(&self.path, format!("cannot write the recording: {error}; {remedy}"))
        })
    }
}

/// What follows the header.
pub enum Item {
    Segment(Logs),
    End { exit_code: u8 },
}

pub struct RecordingReader {
    path: PathBuf,
    file: BufReader<File>,
    offset: u64,
    segments: u64,
    /// The most that one chunk may hold.
    chunk_limit: u64,
    /// In format 1, the cores that its periods are of.
    format_1_cores: Option<usize>,
}

impl RecordingReader {
    /// Returns the reader, the header and the program's ELF file.
    pub fn open(path: &Path, chunk_limit: u64) -> Result<(RecordingReader, Header, Vec<u8>), RecordingError> {
        let unusable = |problem: String| RecordingError::new(path, problem);
        let unreadable = |error| unusable(format!("cannot read the recording: {error}"));
        let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
        let mut start = Vec::new();
        (&mut file).take(12).read_to_end(&mut start).map_err(unreadable)?;
        let Some(Ok(version)) = start.strip_prefix(SIGNATURE).map(<[u8; 4]>::try_from) else {
            return Err(unusable(
                "this is not a recording; make one with `reptfd --record FILE PROGRAM`".into(),
            ));
        };
        let version = u32::from_le_bytes(version);
        if !(1..=VERSION).contains(&version) {
            let problem = format!(
                "this recording is in format {version}, and this reptfd reads formats 1 to {VERSION}"
            );
            return Err(unusable(format!("{problem}; it needs a newer reptfd")));
        }

        let mut reader = RecordingReader {
            path: path.to_owned(),
            file,
            offset: 12,
            segments: 0,
            chunk_limit,
            format_1_cores: None,
        };
        let ((HEADER, header), (PROGRAM, program)) = (reader.chunk()?, reader.chunk()?) else {
            return Err(reader.unsound("is damaged"));
        };
        let header: Header = serde_json::from_slice(&header).map_err(|_| reader.unsound("is damaged"))?;
        reader.format_1_cores = (version == 1).then_some(header.cores.min(CoreId::LIMIT));
        Ok((reader, header, program))
    }

    /// The next item's offset, and how many came before it.
    pub fn place(&self) -> (u64, u64) {
        (self.offset, self.segments)
    }

    pub fn go_to(&mut self, place: (u64, u64)) -> Result<(), RecordingError> {
        (self.offset, self.segments) = place;
        self.file.seek(SeekFrom::Start(self.offset)).map(drop).map_err(|error| {
            RecordingError::new(
                &self.path,
                format!("cannot go back in the recording: {error}; save it to a file"),
            )
        })
    }

    pub fn next_item(&mut self) -> Result<Item, RecordingError> {
        let item = match self.chunk()? {
            (SEGMENT, payload) => self.decode_segment(&payload).map(Item::Segment),
            (END, payload) => {
                serde_json::from_slice(&payload).ok().map(|End { exit_code }| Item::End { exit_code })
            }
            _ => None,
        };
        let item = item.ok_or_else(|| self.unsound("is damaged"))?;
        self.segments += 1;
        Ok(item)
    }

    fn decode_segment(&self, payload: &[u8]) -> Option<Logs> {
        let mut logs = Logs::decode(payload).ok()?;
        if let Some(cores) = self.format_1_cores {
            logs.periods = Periods::from_format_1(&logs.periods, cores).ok()?.pack(cores);
        }
        Some(logs)
    }

    fn chunk(&mut self) -> Result<(u8, Vec<u8>), RecordingError> {
        let mut chunk = Vec::new();
        self.read_more(&mut chunk, 9)?;
        let length = u64::from_le_bytes(std::array::from_fn(|index| chunk[1 + index]));
        self.read_more(&mut chunk, length.saturating_add(4))?;
        let (checked, crc) = chunk.split_at(chunk.len() - 4);
        if crc32c::crc32c(checked).to_le_bytes() != crc {
            return Err(self.unsound("is damaged"));
        }
        let mut payload = Vec::new();
        zstd::Decoder::with_buffer(&checked[9..])
            .and_then(|decoder| decoder.take(self.chunk_limit + 1).read_to_end(&mut payload))
            .map_err(|_| self.unsound("is damaged"))?;
        if payload.len() as u64 > self.chunk_limit {
            return Err(self.unsound("has a chunk larger than limit.memory, which --set can raise,"));
        }
        self.offset += chunk.len() as u64;
        Ok((chunk[0], payload))
    }

    /// Memory grows with what the file really has, not with what it declares.
    fn read_more(&mut self, chunk: &mut Vec<u8>, length: u64) -> Result<(), RecordingError> {
        match (&mut self.file).take(length).read_to_end(chunk) {
            Ok(read) if read as u64 == length => Ok(()),
            Ok(_) => Err(self.unsound("is cut short")),
            Err(error) => Err(self.unsound(&format!("cannot be read ({error})"))),
        }
    }

    fn unsound(&self, problem: &str) -> RecordingError {
        let RecordingReader { offset, segments, .. } = self;
        let place = format!("at byte {offset}, after {segments} sound segments");
        RecordingError::new(
            &self.path,
            format!("the recording {problem} {place}; copy it again, or record again"),
        )
    }
}
