//! Error numbers as MIPS has them. Above 34 they differ from every host's.

use rustix::io::Errno as HostErrno;

use crate::linux::BadAddress;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub u16);

macro_rules! errors {
    ($($name:ident = $number:literal $host:ident,)*) => {
        impl Errno {
            $(pub const $name: Errno = Errno($number);)*

            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(Errno::$name => Some(stringify!($name)),)*
                    _ => None,
                }
            }
        }

        impl From<Errno> for std::io::Error {
            fn from(error: Errno) -> std::io::Error {
                match error {
                    $(Errno::$name => HostErrno::$host.into(),)*
                    _ => HostErrno::IO.into(),
                }
            }
        }

        impl From<HostErrno> for Errno {
            fn from(error: HostErrno) -> Errno {
                match error {
                    $(HostErrno::$host => Errno::$name,)*
                    _ => Errno::EIO,
                }
            }
        }
    };
}

errors! {
    EPERM = 1 PERM,                 ENOENT = 2 NOENT,               ESRCH = 3 SRCH,
    EINTR = 4 INTR,                 EIO = 5 IO,                     ENXIO = 6 NXIO,
    E2BIG = 7 TOOBIG,               ENOEXEC = 8 NOEXEC,             EBADF = 9 BADF,
    ECHILD = 10 CHILD,              EAGAIN = 11 AGAIN,              ENOMEM = 12 NOMEM,
    EACCES = 13 ACCESS,             EFAULT = 14 FAULT,              ENOTBLK = 15 NOTBLK,
    EBUSY = 16 BUSY,                EEXIST = 17 EXIST,              EXDEV = 18 XDEV,
    ENODEV = 19 NODEV,              ENOTDIR = 20 NOTDIR,            EISDIR = 21 ISDIR,
    EINVAL = 22 INVAL,              ENFILE = 23 NFILE,              EMFILE = 24 MFILE,
    ENOTTY = 25 NOTTY,              ETXTBSY = 26 TXTBSY,            EFBIG = 27 FBIG,
    ENOSPC = 28 NOSPC,              ESPIPE = 29 SPIPE,              EROFS = 30 ROFS,
    EMLINK = 31 MLINK,              EPIPE = 32 PIPE,                EDOM = 33 DOM,
    ERANGE = 34 RANGE,              EDEADLK = 45 DEADLK,            ENOLCK = 46 NOLCK,
    ENODATA = 61 NODATA,            ENAMETOOLONG = 78 NAMETOOLONG,  EOVERFLOW = 79 OVERFLOW,
    EILSEQ = 88 ILSEQ,              ENOSYS = 89 NOSYS,              ELOOP = 90 LOOP,
    ENOTEMPTY = 93 NOTEMPTY,        ENOTSOCK = 95 NOTSOCK,          EOPNOTSUPP = 122 OPNOTSUPP,
    ECONNRESET = 131 CONNRESET,     ETIMEDOUT = 145 TIMEDOUT,       ESTALE = 151 STALE,
    EDQUOT = 1133 DQUOT,            EDESTADDRREQ = 96 DESTADDRREQ,  EMSGSIZE = 97 MSGSIZE,
    EPROTOTYPE = 98 PROTOTYPE,      ENOPROTOOPT = 99 NOPROTOOPT,    EADDRINUSE = 125 ADDRINUSE,
    EISCONN = 133 ISCONN,           ENOTCONN = 134 NOTCONN,         ECONNREFUSED = 146 CONNREFUSED,
    EPROTONOSUPPORT = 120 PROTONOSUPPORT,   ESOCKTNOSUPPORT = 121 SOCKTNOSUPPORT,
    EAFNOSUPPORT = 124 AFNOSUPPORT,
}

impl From<std::io::Error> for Errno {
    fn from(error: std::io::Error) -> Errno {
        HostErrno::from_io_error(&error).map_or(Errno::EIO, Errno::from)
    }
}

impl From<BadAddress> for Errno {
    fn from(_: BadAddress) -> Errno {
        Errno::EFAULT
    }
}

/// Fails with `error` unless `condition` holds.
pub fn require(condition: bool, error: Errno) -> Result<(), Errno> {
    if condition { Ok(()) } else { Err(error) }
}
