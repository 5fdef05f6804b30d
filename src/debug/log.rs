//! Where a trace goes.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::machine::Error;

struct Shared {
    name: String,
    out: BufWriter<Box<dyn Write + Send>>,
    failure: Option<io::Error>,
}

/// A buffered output that several writers share. It keeps its first failure, so they need not check.
#[derive(Clone)]
pub struct Log(Arc<Mutex<Shared>>);

impl Log {
    pub fn stderr() -> Log {
        Log::new("standard error".into(), Box::new(io::stderr()))
    }

    pub fn create(path: &Path) -> Result<Log, Error> {
        let name = path.display().to_string();
        let file = File::create(path).map_err(|error| cannot_write(&name, &error))?;
        Ok(Log::new(name, Box::new(file)))
    }

    fn new(name: String, out: Box<dyn Write + Send>) -> Log {
        Log(Arc::new(Mutex::new(Shared { name, out: BufWriter::with_capacity(1 << 16, out), failure: None })))
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn attempt(&self, action: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
        let shared = &mut *self.lock();
        if shared.failure.is_none() {
            shared.failure = action(&mut shared.out).err();
        }
    }

    pub fn put(&self, text: &str) {
        self.attempt(|out| out.write_all(text.as_bytes()));
    }

    /// Empties the buffer.
    pub fn send(&self) {
        self.attempt(|out| out.flush());
    }

    pub fn has_failed(&self) -> bool {
        self.lock().failure.is_some()
    }

    /// Returns false if the reader has gone, which is no error.
    pub fn close(&self) -> Result<bool, Error> {
        self.send();
        match &*self.lock() {
            Shared { failure: None, .. } => Ok(true),
            Shared { failure: Some(error), .. } if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
            Shared { failure: Some(error), name, .. } => Err(cannot_write(name, error)),
        }
    }
}

fn cannot_write(name: &str, error: &io::Error) -> Error {
    Error::new(format!("cannot write the trace to {name}: {error}; give it another file"))
}

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|out| out.write_all(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.send();
        Ok(())
    }
}
