//! A real ZooKeeper on a loopback port.

use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;
use tokio::net::TcpSocket;

const JAR: &str = "/usr/share/java/zookeeper.jar";

pub struct Server {
    pub address: String,
    folder: TempDir,
    process: Child,
    /// Bound and not listening, it keeps the port from others while the server is down.
    _port: TcpSocket,
}

impl Server {
    pub fn start() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        socket.set_reuseaddr(true).unwrap();
        let (address, folder) = (socket.local_addr().unwrap(), TempDir::new().unwrap());
        let settings = format!(
            "dataDir={}/data\nclientPortAddress=127.0.0.1\nclientPort={}\ntickTime=200\n\
             maxSessionTimeout=3000\nadmin.enableServer=false\npreAllocSize=1024\n",
            folder.path().display(),
            address.port()
        );
        std::fs::write(folder.path().join("zoo.cfg"), settings).unwrap();
        Self { address: address.to_string(), process: launch(folder.path()), folder, _port: socket }
    }

    /// With SIGKILL.
    pub fn restart(&mut self) {
        self.kill();
        self.process = launch(self.folder.path());
    }

    /// Comes back without its data, and so without any session.
    pub fn replace(&mut self) {
        self.kill();
        std::fs::remove_dir_all(self.folder.path().join("data")).unwrap();
        self.process = launch(self.folder.path());
    }

    fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

fn launch(folder: &Path) -> Child {
    let classes = std::env::var("ZOOKEEPER_CLASSPATH").unwrap_or_else(|_| {
        assert!(Path::new(JAR).exists(), "run `tests/tools zookeeper`, or set ZOOKEEPER_CLASSPATH");
        JAR.into()
    });
    Command::new("java")
        .args([
            "-Xmx128m",
            "-XX:TieredStopAtLevel=1",
            "-XX:+UseSerialGC",
            "-XX:-UsePerfData",
            "-cp",
        ])
        .args([&classes, "org.apache.zookeeper.server.ZooKeeperServerMain"])
        .arg(folder.join("zoo.cfg"))
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .expect("ZooKeeper needs Java")
}
