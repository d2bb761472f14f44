//! Other processes: this test program again, with a segment sent over its standard input.

use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use crosstie_shm::{Access, Segment, receive_descriptors, send_descriptors};
use rustix::process::{Pid, Signal, kill_process, set_parent_process_death_signal};

const ROLE: &str = "CROSSTIE_SHM_TEST_CHILD";

/// It is killed when dropped.
pub struct Child {
    process: std::process::Child,
    socket: UnixStream,
}

/// The child's end.
pub struct Parent {
    pub segment: Segment,
    pub argument: u64,
}

impl Child {
    /// Runs the calling test again in a new process, where [`Parent::find`] succeeds.
    pub fn start(segment: &Segment, argument: u64) -> Self {
        Self::start_as(Command::new(std::env::current_exe().unwrap()), segment, argument)
    }

    /// `command` must end with the name of this program.
    pub fn start_as(mut command: Command, segment: &Segment, argument: u64) -> Self {
        let (socket, theirs) = UnixStream::pair().unwrap();
        let mut descriptors = vec![segment.share(Access::Write).unwrap()];
        descriptors.extend(segment.share_notice());
        let descriptors: Vec<_> = descriptors.iter().map(AsFd::as_fd).collect();
        send_descriptors(&socket, &argument.to_le_bytes(), &descriptors).unwrap();
        let process = command
            .args([std::thread::current().name().unwrap(), "--exact", "--nocapture"])
            .env(ROLE, "1")
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        Self { process, socket }
    }

    /// Waits for the child's next [`Parent::tell`].
    pub fn hear(&mut self) -> u8 {
        let mut byte = [0];
        self.socket.read_exact(&mut byte).expect("the child failed");
        byte[0]
    }

    pub fn tell(&mut self) {
        self.socket.write_all(&[0]).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// `kill -9`, which must be what ends it.
    pub fn kill(mut self) {
        self.process.kill().unwrap();
        assert_eq!(self.process.wait().unwrap().code(), None, "the child had failed");
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Parent {
    pub fn find() -> Option<Self> {
        std::env::var_os(ROLE)?;
        set_parent_process_death_signal(Some(Signal::KILL)).unwrap();
        let mut argument = [0; 8];
        let (_, descriptors) = receive_descriptors(std::io::stdin(), &mut argument).unwrap();
        let mut descriptors = descriptors.into_iter();
        let segment = match (descriptors.next().unwrap(), descriptors.next()) {
            (segment, Some(notice)) => Segment::attach_supervised(segment, notice),
            (segment, None) => Segment::attach(segment),
        };
        let segment = segment.unwrap().with_timeout(crate::LONG);
        Some(Self { segment, argument: u64::from_le_bytes(argument) })
    }

    pub fn tell(&self, byte: u8) {
        rustix::io::write(std::io::stdin(), &[byte]).unwrap();
    }

    /// Waits for the parent's next [`Child::tell`].
    pub fn hear(&self) {
        std::io::stdin().read_exact(&mut [0]).unwrap();
    }
}
