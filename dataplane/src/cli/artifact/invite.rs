//! `invite`: the FederationDomain that a partner applies to follow this domain.

use std::fmt::Write;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use crosstie_proto::artifacts::{DescribeRequest, SealRequest};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::json;

use super::{Client, Connection, Failure, print, remark};
use crate::cli::secret;

#[derive(clap::Args)]
#[group(id = "invitation")]
pub(super) struct Arguments {
    /// The name of the partner's own Tenant
    #[arg(value_name = "TENANT")]
    partner: String,
    /// What the partner will call this domain [default: this Tenant's name]
    #[arg(long)]
    name: Option<String>,
    /// Where the partner reaches this cluster [default: --grpc-url]
    #[arg(long)]
    url: Option<String>,
    /// The certificate authorities of that URL, in PEM [default: --ca-file, if --url is not given]
    #[arg(long, value_name = "FILE")]
    ca_bundle: Option<PathBuf>,
    /// The principal that the partner logs in as; its ticket is not printed [default: anonymous]
    #[arg(long, value_name = "AUTHID")]
    principal: Option<String>,
    /// End a snapshot, and bound the partner's view to it
    #[arg(long)]
    pin: bool,
}

pub(super) async fn run(
    client: &mut Client,
    arguments: Arguments,
    connection: &Connection,
) -> Result<(), Failure> {
    let Arguments { partner, name, url, ca_bundle, principal, pin } = arguments;
    let own = client.describe(DescribeRequest {}).await?.into_inner();
    let name = name.as_deref().or(own.tenant.rsplit('/').next()).unwrap_or_default();
    let ca_bundle = ca_bundle.as_deref().or(connection.ca_file().filter(|_| url.is_none()));
    let url = url.as_deref().unwrap_or(connection.url());

    // Text in JSON is text in YAML too, whatever it holds.
    let mut yaml = "apiVersion: crosstie.dev/v1alpha1\nkind: FederationDomain\n".to_owned();
    writeln!(yaml, "metadata:\n  name: {}", json!(name))?;
    writeln!(yaml, "spec:\n  tenantRef:\n    name: {}", json!(partner))?;
    writeln!(yaml, "  rootKey: {}\n  policyHash: {}", json!(own.root_key), json!(own.policy_hash))?;
    writeln!(yaml, "  peer:\n    url: {}\n    tenant: {}", json!(url), json!(own.tenant))?;
    if let Some(authid) = &principal {
        writeln!(yaml, "    credential:\n      authid: {}", json!(authid))?;
        writeln!(yaml, "      secretKeyRef: {{name: {}, key: ticket}}", json!(name))?;
        remark(format_args!(
            "the partner needs the ticket of `{authid}`, as `ticket` in the Secret `{name}`"
        ));
    }
    if let Some(path) = ca_bundle {
        let lines = certificates(&secret::read(path).await?);
        if lines.is_empty() {
            return Err(format!("{} has no certificate in PEM", path.display()).into());
        }
        writeln!(yaml, "    caBundle: |\n      {}", lines.join("\n      "))?;
    }
    if pin {
        let end = client.seal(SealRequest {}).await?.into_inner();
        writeln!(
            yaml,
            "  bounds:\n    snapshot: {}\n    logPrefix: {}",
            end.snapshot, end.log_prefix
        )?;
    }
    print(yaml.trim_end());
    remark(format_args!("the partner's RouterCluster must allow {url} in `tenantEndpoints`"));
    Ok(())
}

/// The lines of the certificates alone, since their file may hold a private key as well.
fn certificates(pem: &str) -> Vec<String> {
    let found = CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok);
    let lines = found.flat_map(|der| {
        let body: Vec<_> = der.chunks(48).map(|line| STANDARD.encode(line)).collect();
        [vec!["-----BEGIN CERTIFICATE-----".into()], body, vec!["-----END CERTIFICATE-----".into()]]
    });
    lines.flatten().collect()
}
