//! The connection to gdb, and gdbstub's session on it.

use std::cell::RefCell;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::rc::Rc;

use gdbstub::conn::Connection;
use gdbstub::stub::state_machine::GdbStubStateMachine;
use gdbstub::stub::{DisconnectReason, GdbStub};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::goal::Stop;
use super::inferior::{Inferior, Resume};
use crate::machine::Error;

/// gdb fetches the program and its libraries through this.
const PACKET_SIZE: usize = 1 << 16;

type Session = GdbStubStateMachine<'static, Inferior, Output>;

/// gdbstub writes a byte at a time, and does not flush an acknowledgement, so the server shares this.
#[derive(Clone)]
struct Output(Rc<RefCell<BufWriter<TcpStream>>>);

impl Connection for Output {
    type Error = io::Error;

    fn write(&mut self, byte: u8) -> io::Result<()> {
        self.0.borrow_mut().write_all(&[byte])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.borrow_mut().flush()
    }
}

pub struct Server {
    input: BufReader<TcpStream>,
    output: Output,
    /// `None` once gdb has gone.
    session: Option<Session>,
}

impl Server {
    pub fn accept(port: u16, announce: fn(String), inferior: &mut Inferior) -> Result<Server, Error> {
        let mut connect = || -> Result<Server, Box<dyn std::error::Error>> {
            // Whoever connects can read the guest's memory, so only this machine may.
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
            announce(format!("waiting for gdb: target remote {}", listener.local_addr()?));
            let (stream, _) = listener.accept()?;
            stream.set_nodelay(true)?;
            let output = Output(Rc::new(RefCell::new(BufWriter::new(stream.try_clone()?))));
            let stub = GdbStub::builder(output.clone()).packet_buffer_size(PACKET_SIZE).build()?;
            Ok(Server {
                input: BufReader::new(stream),
                output,
                session: Some(stub.run_state_machine(inferior)?),
            })
        };
        connect().map_err(|error| {
            Error::new(format!(
                "cannot wait for gdb on port {port}: {error}; give -g another port, or 0 for any"
            ))
        })
    }

    /// Whether gdb has sent a Ctrl-C, or has gone, while the guest runs.
    pub fn wants_attention(&mut self) -> bool {
        loop {
            let mut socket = [PollFd::new(self.input.get_ref(), PollFlags::IN)];
            if self.input.buffer().is_empty() && poll(&mut socket, Some(&Timespec::default())) != Ok(1) {
                return false;
            }
            // Anything else is an acknowledgement. The stop that follows is the answer to a Ctrl-C.
            if matches!(self.read(), Ok(0x03) | Err(_)) {
                return true;
            }
        }
    }

    /// Reports `stop`, unless this is the first, and answers gdb until it lets the guest go.
    pub fn serve(&mut self, stop: Stop, inferior: &mut Inferior) -> Resume {
        self.converse(stop, inferior).unwrap_or_else(|error| {
            log::warn!("lost the connection to gdb ({error}); the guest runs on");
            Resume::Detach
        })
    }

    /// Tells gdb, if it is still there, that the process has ended.
    pub fn say_farewell(&mut self, stop: Stop, inferior: &mut Inferior) {
        if let Some(Session::Running(session)) = self.session.take() {
            _ = session.report_stop(inferior, stop);
        }
    }

    fn read(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.input.read_exact(&mut byte).map(|()| byte[0])
    }

    fn converse(
        &mut self,
        stop: Stop,
        inferior: &mut Inferior,
    ) -> Result<Resume, Box<dyn std::error::Error>> {
        let mut session = match self.session.take() {
            Some(Session::Running(session)) => session.report_stop(inferior, stop)?,
            Some(session) => session,
            None => return Ok(Resume::Detach),
        };
        loop {
            self.output.flush()?;
            session = match session {
                Session::Idle(session) => session.incoming_data(inferior, self.read()?)?,
                Session::CtrlCInterrupt(session) => session.interrupt_handled(inferior, None::<Stop>)?,
                Session::Running(_) => {
                    self.session = Some(session);
                    return Ok(inferior.resume.take().unwrap_or(Resume::Detach));
                }
                Session::Disconnected(session) if session.get_reason() == DisconnectReason::Kill => {
                    // gdb waits for an answer to `vKill`, which gdbstub gives only in extended mode.
                    _ = self.output.write_all(b"$OK#9a").and_then(|()| self.output.flush());
                    return Ok(Resume::Kill);
                }
                Session::Disconnected(_) => return Ok(Resume::Detach),
            };
        }
    }
}
