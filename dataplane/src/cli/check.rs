//! `crosstie check`.

use std::path::PathBuf;

use crosstie_crds::manifest::{Manifests, Source};

use super::{Failure, print};

#[derive(clap::Args)]
pub struct Arguments {
    /// A manifest, a directory of them, or - for standard input; may be repeated
    #[arg(short, long = "file", value_name = "FILE|DIR", required = true)]
    files: Vec<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let manifests = Manifests::parse(&Source::read(&arguments.files)?)?;
    for remark in manifests.skipped() {
        eprintln!("{remark}");
    }
    let compiled = manifests.compile()?;
    for remark in manifests.unreachable(&compiled) {
        eprintln!("{remark}");
    }
    manifests.ineffective()?;
    if compiled.snapshots.is_empty() {
        return Err("the files hold no RouterCluster".into());
    }
    for (name, snapshot) in &compiled.snapshots {
        let (transports, realms) = (snapshot.transports.len(), snapshot.realms.len());
        print(format_args!(
            "RouterCluster {name} is valid (transports: {transports}, realms: {realms})"
        ));
    }
    Ok(())
}
