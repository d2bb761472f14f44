//! `crosstie serve` on free ports, and just enough of a client to see what it serves.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::{QUICKSTART, crosstie};

const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The first of 300 ports, below the ephemeral range. Holding the last keeps other tests off them.
fn reserve_ports() -> (u16, TcpListener) {
    static NEXT: Mutex<u16> = Mutex::new(0);
    let mut next = NEXT.lock().unwrap();
    let bind = |port| TcpListener::bind(("127.0.0.1", port)).ok();
    loop {
        *next += 1;
        let base = 12_000 + *next % 60 * 300;
        let used = [0, 100, 200].into_iter().flat_map(|worker| base + worker..base + worker + 4);
        if let Some(guard) = bind(base + 299).filter(|_| !used.into_iter().any(listens)) {
            return (base, guard);
        }
    }
}

pub fn listens(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

pub struct Server {
    /// The RawSocket port. WebSocket is one above, the admin port two, and three is spare.
    pub port: u16,
    folder: TempDir,
    process: Option<Child>,
    _reservation: TcpListener,
}

impl Server {
    /// Not yet started, with the quickstart as its file after these replacements.
    pub fn new(edits: &[(&str, &str)]) -> Self {
        let (port, _reservation) = reserve_ports();
        let server =
            Self { port, folder: tempfile::tempdir().unwrap(), process: None, _reservation };
        server.write(edits);
        server
    }

    pub fn running(edits: &[(&str, &str)]) -> Self {
        let mut server = Self::new(edits);
        server.start(&[]);
        server.wait_for("stdout", "admin: ");
        server
    }

    pub fn write(&self, edits: &[(&str, &str)]) {
        let text =
            edits.iter().fold(QUICKSTART.to_owned(), |text, (from, to)| text.replace(from, to));
        let text = text
            .replace("port: 8081", &format!("port: {}", self.port))
            .replace("port: 8080", &format!("port: {}", self.port + 1));
        fs::write(self.path("draft"), text).unwrap();
        fs::rename(self.path("draft"), self.path("app.yaml")).unwrap();
    }

    pub fn start(&mut self, arguments: &[&str]) {
        let mut command = crosstie();
        command
            .args(["serve", "-f", "app.yaml", "--threads", "1", "--admin-port"])
            .arg((self.port + 2).to_string())
            .args(arguments)
            .current_dir(&self.folder)
            .stdout(File::create(self.path("stdout")).unwrap())
            .stderr(File::create(self.path("stderr")).unwrap());
        self.process = Some(command.spawn().unwrap());
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    #[track_caller]
    pub fn wait_for(&self, stream: &str, text: &str) {
        eventually(|| fs::read_to_string(self.path(stream)).unwrap().contains(text));
    }

    pub fn pid(&self) -> String {
        self.process.as_ref().unwrap().id().to_string()
    }

    pub fn exit(&mut self) -> ExitStatus {
        let process = self.process.as_mut().unwrap();
        eventually(|| process.try_wait().unwrap().is_some());
        process.wait().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(process) = &mut self.process {
            let _ = (process.kill(), process.wait());
            eprintln!("{}", fs::read_to_string(self.path("stderr")).unwrap_or_default());
        }
    }
}

pub fn signal(name: &str, pid: &str) {
    let kill = Command::new("sh").args(["-c", &format!("kill -s {name} {pid}")]).status();
    assert!(kill.unwrap().success());
}

/// A WAMP session in JSON over RawSocket.
pub struct Session(TcpStream);

impl Session {
    pub fn join(port: u16, realm: &str) -> Option<Self> {
        let mut socket = TcpStream::connect(("127.0.0.1", port)).ok()?;
        socket.set_read_timeout(Some(PATIENCE)).ok()?;
        socket.write_all(&[0x7f, 0xf1, 0, 0]).ok()?;
        socket.read_exact(&mut [0; 4]).ok()?;
        let mut session = Self(socket);
        session.send(&format!(r#"[1,"{realm}",{{"roles":{{"publisher":{{}}}}}}]"#)).ok()?;
        session.receive().ok()?.starts_with("[2,").then_some(session)
    }

    /// Whether the router accepts a publication. The session must still be open.
    pub fn may_publish(&mut self) -> bool {
        self.send(r#"[16,1,{"acknowledge":true},"com.example.topic"]"#).unwrap();
        let reply = self.receive().unwrap();
        assert!(reply.starts_with("[17,") || reply.contains("not_authorized"), "{reply}");
        reply.starts_with("[17,")
    }

    pub fn send(&mut self, message: &str) -> io::Result<()> {
        self.0.write_all(&[&(message.len() as u32).to_be_bytes(), message.as_bytes()].concat())
    }

    pub fn receive(&mut self) -> io::Result<String> {
        let mut header = [0; 4];
        self.0.read_exact(&mut header)?;
        let mut message = vec![0; u32::from_be_bytes(header) as usize];
        self.0.read_exact(&mut message)?;
        Ok(String::from_utf8(message).unwrap())
    }
}
