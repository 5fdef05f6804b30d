//! Pipes, terminals and devices of the host's: what is read from them is gone.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno as HostErrno;

use super::files::FileHandle;
use crate::linux::Stream;
use crate::linux::abi::errno::Errno;

/// A guest that reads this much at once is buffering, so reading further ahead takes nothing that
/// it would have left for the next reader.
const BUFFERED_READ: u64 = 1024;
const READ_AHEAD: usize = 256 << 10;

/// A writer that pauses for less than this is taken to be still going. Filling up in that case
/// makes the pieces, and so the run, independent of the host's timing.
const WRITER_PAUSE: Duration = Duration::from_millis(25);
const FILL_TIME_LIMIT: Duration = Duration::from_millis(250);

/// The result of reading a stream: no bytes at its end.
pub type Arrival = Result<Arc<[u8]>, Errno>;

#[derive(Clone, Debug, PartialEq)]
pub enum StreamHandle {
    Stdin,
    Output(Stream),
    Opened(FileHandle),
}

impl StreamHandle {
    pub(super) fn descriptor(&self) -> io::Result<BorrowedFd<'_>> {
        Ok(match self {
            StreamHandle::Stdin => rustix::stdio::stdin(),
            StreamHandle::Output(Stream::Stdout) => rustix::stdio::stdout(),
            StreamHandle::Output(Stream::Stderr) => rustix::stdio::stderr(),
            StreamHandle::Opened(file) => file.on_host()?.as_fd(),
        })
    }

    pub(super) fn write_all(&self, mut bytes: &[u8]) -> io::Result<()> {
        let descriptor = self.descriptor()?;
        while !bytes.is_empty() {
            match rustix::io::write(descriptor, bytes) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => bytes = &bytes[count..],
                Err(HostErrno::INTR) => {}
                Err(HostErrno::AGAIN) => _ = poll(&mut [PollFd::new(&descriptor, PollFlags::OUT)], None),
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}

/// Waits until one of `streams` has something to say, and reads those that do. A signal to the
/// emulator ends the wait with nothing, so that it can stop.
pub fn fetch(streams: &[(StreamHandle, u64)], patience: Option<Duration>) -> Vec<Option<Arrival>> {
    let descriptors: Vec<_> = streams.iter().filter_map(|(stream, _)| stream.descriptor().ok()).collect();
    let ready = wait_for_input(&descriptors, patience);
    let read = |((descriptor, ready), (_, appetite)): ((_, bool), &(_, u64))| {
        ready.then(|| read(descriptor, *appetite))?
    };
    descriptors.into_iter().zip(ready).zip(streams).map(read).collect()
}

fn wait_for_input(descriptors: &[BorrowedFd<'_>], patience: Option<Duration>) -> Vec<bool> {
    let mut polled: Vec<_> =
        descriptors.iter().map(|descriptor| PollFd::new(descriptor, PollFlags::IN)).collect();
    _ = poll(&mut polled, patience.and_then(|patience| Timespec::try_from(patience).ok()).as_ref());
    polled.iter().map(|descriptor| !descriptor.revents().is_empty()).collect()
}

fn read(descriptor: BorrowedFd<'_>, appetite: u64) -> Option<Arrival> {
    let mut bytes = vec![0; if appetite >= BUFFERED_READ { READ_AHEAD } else { appetite.max(1) as usize }];
    let mut filled = match rustix::io::read(descriptor, &mut bytes[..]) {
        Ok(count) => count,
        Err(HostErrno::AGAIN | HostErrno::INTR) => return None,
        Err(error) => return Some(Err(error.into())),
    };
    let reads_ahead = filled > 0 && appetite >= BUFFERED_READ && !rustix::termios::isatty(descriptor);
    let started = Instant::now();
    while reads_ahead
        && filled < bytes.len()
        && started.elapsed() < FILL_TIME_LIMIT
        && wait_for_input(&[descriptor], Some(WRITER_PAUSE))[0]
        && let Ok(count @ 1..) = rustix::io::read(descriptor, &mut bytes[filled..])
    {
        filled += count;
    }
    Some(Ok(bytes[..filled].into()))
}
