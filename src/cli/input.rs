//! The input of a guest that is kept from the host.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::say;
use crate::machine::Error;
use crate::text::read_at_most;

/// Every run holds a copy.
const SIZE_LIMIT: u64 = 256 << 20;

/// All of `file`, or of our standard input unless that is a terminal.
pub fn capture(file: Option<&Path>) -> Result<Arc<[u8]>, Error> {
    let stdin = io::stdin();
    let read = match file {
        Some(path) => File::open(path).and_then(|file| read_at_most(file, SIZE_LIMIT)),
        None if stdin.is_terminal() => Ok(Some(Vec::new())),
        None => {
            let patience = Timespec { tv_sec: 2, tv_nsec: 0 };
            if poll(&mut [PollFd::new(&stdin, PollFlags::IN)], Some(&patience)) == Ok(0) {
                say("waiting for standard input to end; if the guest reads none, add </dev/null");
            }
            read_at_most(stdin, SIZE_LIMIT)
        }
    };
    let name = file.map_or("standard input".into(), Path::to_string_lossy);
    match read {
        Err(error) => Err(Error::new(format!("cannot read {name}: {error}"))),
        Ok(None) => {
            Err(Error::new(format!("{name} is longer than 256 MiB; have the guest open it as a file")))
        }
        Ok(Some(bytes)) => Ok(bytes.into()),
    }
}
