use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::crosstie;
use crate::server::{Server, Session, eventually, listens, signal};

const NO_PUBLISHING: (&str, &str) = ("publish, ", "");
const MISSPELT: (&str, &str) = ("allow", "alow");

#[test]
fn it_prints_where_it_serves() {
    let server = Server::running(&[]);
    server.wait_for("stdout", &format!("web: ws://127.0.0.1:{}/ws\n", server.port + 1));
    server.wait_for("stdout", &format!("admin: http://127.0.0.1:{}\n", server.port + 2));
    assert!(Session::join(server.port, "realm1").unwrap().may_publish());
}

#[test]
fn a_bad_edit_changes_nothing_and_a_good_one_applies_to_open_sessions() {
    let server = Server::running(&[]);
    let mut session = Session::join(server.port, "realm1").unwrap();
    server.write(&[NO_PUBLISHING, MISSPELT]);
    server.wait_for("stderr", "app.yaml:39: spec.roles[0].permissions[0].alow: unknown field");
    fs::remove_file(server.path("app.yaml")).unwrap();
    server.wait_for("stderr", "app.yaml: No such file");
    assert!(session.may_publish());

    server.write(&[NO_PUBLISHING]);
    eventually(|| !session.may_publish());
}

#[test]
fn an_edit_that_needs_a_busy_port_waits_for_it() {
    let server = Server::running(&[]);
    let mut session = Session::join(server.port, "realm1").unwrap();
    let occupant = TcpListener::bind(("127.0.0.1", server.port + 3)).unwrap();
    server.write(&[NO_PUBLISHING, ("8080", &(server.port + 3).to_string())]);
    server.wait_for("stderr", "keeping the last good configuration");
    assert!(session.may_publish());

    drop(occupant);
    server.wait_for("stdout", &format!(":{}/ws", server.port + 3));
    assert!(!session.may_publish());
}

#[test]
fn a_signal_ends_the_sessions_of_every_worker_with_goodbye() {
    for name in ["TERM", "INT"] {
        let mut server = Server::running(&[("replicas: 1", "replicas: 2")]);
        let sessions =
            [0, 100].map(|offset| Session::join(server.port + offset, "realm1").unwrap());
        signal(name, &server.pid());
        for mut session in sessions {
            let goodbye = session.receive().unwrap();
            assert!(goodbye.starts_with("[6,") && goodbye.contains("system_shutdown"), "{goodbye}");
        }
        assert!(server.exit().success());
        assert!(!listens(server.port + 100));
    }
}

#[test]
fn it_does_not_start_on_invalid_files_or_clashing_ports() {
    let mut invalid = Server::new(&[MISSPELT]);
    let mut clashing = Server::new(&[]);
    clashing.write(&[("replicas: 1", "replicas: 2"), ("8080", &(clashing.port + 100).to_string())]);
    for (server, cause) in [
        (&mut invalid, "did you mean `allow`?"),
        (
            &mut clashing,
            "transport `raw` of worker 1 and transport `web` of worker 0 would both be",
        ),
    ] {
        server.start(&[]);
        assert_eq!(server.exit().code(), Some(1));
        server.wait_for("stderr", cause);
    }
}

#[test]
fn the_data_directory_holds_sockets_and_the_last_good_configuration() {
    let local =
        ("  transports:", "  transports:\n    - {name: local, type: RawSocket, socketPath: s}");
    let mut server = Server::new(&[local]);
    server.start(&["--data-dir", "data"]);
    server.wait_for("stderr", "the configuration is in force");
    UnixStream::connect(server.path("data/s")).unwrap();
    let mode = fs::metadata(server.path("data/snapshot.json")).unwrap().permissions().mode();
    assert_eq!(mode & 0o077, 0);
    let second =
        crosstie().args(["serve", "--data-dir"]).arg(server.path("data")).output().unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("another process is using it"));

    signal("KILL", &server.pid());
    server.exit();
    server.write(&[MISSPELT]);
    server.start(&["--data-dir", "data"]);
    server.wait_for("stderr", "serving the stored configuration");
    eventually(|| Session::join(server.port, "realm1").is_some());
}

#[test]
fn replicas_follow_edits_are_restarted_and_end_with_their_parent() {
    let server = Server::running(&[("replicas: 1", "replicas: 3")]);
    let mut session = Session::join(server.port + 100, "realm1").unwrap();
    assert!(listens(server.port + 200) && listens(server.port + 202));

    server.write(&[("replicas: 1", "replicas: 2"), NO_PUBLISHING]);
    eventually(|| !session.may_publish() && !listens(server.port + 200));

    let find = ["-P", &server.pid(), "-f", "port-offset=100"];
    let replica = Command::new("pgrep").args(find).output().unwrap().stdout;
    signal("KILL", String::from_utf8(replica).unwrap().trim());
    assert!(session.receive().is_err());
    eventually(|| Session::join(server.port + 100, "realm1").is_some_and(|mut s| !s.may_publish()));

    signal("KILL", &server.pid());
    eventually(|| !listens(server.port + 100) && !listens(server.port + 102));
}
