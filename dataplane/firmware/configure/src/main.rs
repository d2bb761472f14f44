//! Compiles manifests, as the server does, and writes one realm of them as Rust constants.

#![forbid(unsafe_code)]

mod source;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use crosstie_crds::manifest::{Manifests, Source};
use crosstie_crds::snapshot::{Realm, Snapshot};
use crosstie_wamp::Uri;

type Failure = Box<dyn std::error::Error>;

/// The role of the device's own session, which may do anything under the device's name.
const DEVICE_ROLE: &str = "firmware";
const MAX_NAME_BYTES: usize = 64;
const MAX_TICKET_BYTES: usize = 256;

/// Build the firmware and the WebAssembly module for one realm of some manifests
#[derive(Parser)]
#[command(name = "dataplane/firmware/build", bin_name = "dataplane/firmware/build")]
struct Arguments {
    /// A manifest, or a directory of them; may be repeated [default: the quickstart]
    #[arg(short, long = "file", value_name = "FILE|DIR")]
    files: Vec<PathBuf>,
    /// The realm to serve, if the manifests have several
    #[arg(long)]
    realm: Option<String>,
    /// The firmware's one serializer; the module has all three
    #[arg(long, default_value = "json", value_parser = ["json", "msgpack", "cbor"])]
    serializer: String,
    /// What the device's own procedures and topics begin with
    #[arg(long, default_value = "device", value_parser = name)]
    name: String,
    /// A realm on another router, which the device joins through its uplink port
    #[arg(long, value_name = "REALM", value_parser = name)]
    join: Option<String>,
    /// The principal to join it as [default: anonymous]
    #[arg(long, requires_all = ["join", "ticket_file"], value_parser = name)]
    authid: Option<String>,
    /// A file with that principal's ticket, which is built into the firmware
    #[arg(long, value_name = "FILE", requires = "authid")]
    ticket_file: Option<PathBuf>,
    /// Build only this one of the two
    #[arg(long, value_parser = ["firmware", "wasm"])]
    only: Option<String>,
    /// The folder for the constants; the build script gives it
    #[arg(long, hide = true)]
    into: PathBuf,
}

fn name(text: &str) -> Result<String, String> {
    match Uri::new(text) {
        Ok(uri) if uri.is_reserved() => Err("`wamp` belongs to the router".into()),
        Ok(_) if text.len() > MAX_NAME_BYTES => Err(format!("at most {MAX_NAME_BYTES} bytes fit")),
        Ok(_) => Ok(text.into()),
        Err(error) => Err(error.to_string()),
    }
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("{failure}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Arguments) -> Result<(), Failure> {
    let sources = match &arguments.files[..] {
        [] => vec![Source::new(
            "quickstart.yaml",
            include_str!("../../../../examples/quickstart.yaml"),
        )],
        files => Source::read(files)?,
    };
    let compiled = Manifests::parse(&sources)?.compile()?;
    let snapshots = compiled.snapshots.values().map(|snapshot| &**snapshot);
    let (snapshot, realm) = choose(snapshots, arguments.realm.as_deref())?;
    check(realm)?;
    let ticket = arguments.ticket_file.as_deref().map(read_ticket).transpose()?;
    let login = arguments.authid.as_deref().zip(ticket.as_deref());

    let settings = source::settings(snapshot, realm, &arguments.name)?;
    let identity = source::identity(&arguments.name, arguments.join.as_deref(), login);
    let products = arguments.only.as_deref().unwrap_or("firmware wasm");
    write_if_changed(
        &arguments.into.join("plan"),
        &format!("{} {products}\n", arguments.serializer),
    )?;
    write_if_changed(&arguments.into.join("settings.rs"), &settings)?;
    write_if_changed(&arguments.into.join("identity.rs"), &identity)
}

fn choose<'a>(
    snapshots: impl Iterator<Item = &'a Snapshot>,
    wanted: Option<&str>,
) -> Result<(&'a Snapshot, &'a Realm), Failure> {
    let found: Vec<_> = snapshots
        .flat_map(|snapshot| snapshot.realms.iter().map(move |realm| (snapshot, realm)))
        .filter(|(_, realm)| wanted.is_none_or(|wanted| realm.name == wanted))
        .collect();
    match (&found[..], wanted) {
        ([only], _) => Ok(*only),
        (all, None) => {
            Err(format!("the files hold {} realms: choose one with --realm", all.len()).into())
        }
        (all, Some(name)) => {
            Err(format!("the files hold {} realms named `{name}`", all.len()).into())
        }
    }
}

fn check(realm: &Realm) -> Result<(), Failure> {
    let name = &realm.name;
    if realm.roles.iter().any(|role| role.name == DEVICE_ROLE) {
        return Err(format!("realm {name}: the role `{DEVICE_ROLE}` is the device's own").into());
    }
    for (field, count) in [
        ("authorizer", realm.roles.iter().filter(|role| role.authorizer.is_some()).count()),
        ("eventHistory", realm.event_history.len()),
        ("httpBridges", realm.http_bridges.len()),
    ] {
        if count > 0 {
            eprintln!("realm {name}: `{field}` is left out, since only the server has it");
        }
    }
    Ok(())
}

fn read_ticket(path: &Path) -> Result<String, Failure> {
    let text = fs::read_to_string(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let ticket = text.trim_end_matches(['\r', '\n']);
    if !(1..=MAX_TICKET_BYTES).contains(&ticket.len()) {
        return Err(
            format!("{}: a ticket has 1 to {MAX_TICKET_BYTES} bytes", path.display()).into()
        );
    }
    Ok(ticket.into())
}

/// An untouched file spares Cargo a build.
fn write_if_changed(path: &Path, text: &str) -> Result<(), Failure> {
    if fs::read_to_string(path).is_ok_and(|old| old == text) {
        return Ok(());
    }
    Ok(fs::write(path, text).map_err(|error| format!("{}: {error}", path.display()))?)
}
