//! `ls` and `status`.

use std::io::{self, Write};

use crosstie_proto::artifacts::entry::Standing;
use crosstie_proto::artifacts::{DescribeRequest, Entry, Kind, ListRequest};
use serde_json::json;

use super::{Client, Failure, print};

pub(super) async fn view(client: &mut Client, as_json: bool) -> Result<(), Failure> {
    let mut request = ListRequest::default();
    loop {
        let page = client.list(request).await?.into_inner();
        let lines: String = page.entries.iter().map(|entry| line(entry, as_json) + "\n").collect();
        match io::stdout().write_all(lines.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            written => written.map_err(|error| format!("cannot write the output: {error}"))?,
        }
        if page.next.is_empty() {
            return Ok(());
        }
        request = ListRequest { after: page.next, limit: 0 };
    }
}

fn line(entry: &Entry, as_json: bool) -> String {
    let kind = match entry.kind() {
        Kind::Per => "per",
        Kind::TgkEdge => "tgk-edge",
        Kind::Artifact | Kind::Unspecified => "artifact",
    };
    let state = match entry.standing() {
        Standing::Denied => "denied",
        Standing::Rejected => "rejected",
        _ if entry.published => "published",
        _ => "internal",
    };
    let present = |text: &String| Some(text.clone()).filter(|text| !text.is_empty());
    if !as_json {
        let domain = present(&entry.peer).unwrap_or("(own)".into());
        return format!("{} {:>12} {kind:<8} {domain:<12} {state}", entry.key, entry.size);
    }
    let entry = json!({
        "key": entry.key, "size": entry.size, "kind": kind, "state": state,
        "peer": present(&entry.peer), "domainID": entry.domain_id,
        "sourceDomainID": present(&entry.source_domain_id), "denial": present(&entry.denial),
        "logseq": entry.logseq, "snapshot": entry.snapshot,
    });
    entry.to_string()
}

pub(super) async fn status(client: &mut Client) -> Result<(), Failure> {
    let own = client.describe(DescribeRequest {}).await?.into_inner();
    let peers = own.peers.iter().map(|peer| {
        let status = json!({
            "ready": peer.ready, "reason": peer.reason, "message": peer.message,
            "admission": {"domainID": peer.domain_id, "decision": peer.decision, "epoch": peer.decision_epoch},
            "view": {
                "snapshot": peer.snapshot, "logPrefix": peer.log_prefix, "lag": peer.lag,
                "records": peer.records, "denied": peer.denied, "digest": peer.view_digest,
            },
        });
        (peer.name.clone(), status)
    });
    let status = json!({
        "tenant": own.tenant, "domainID": own.domain_id, "rootKey": own.root_key,
        "policyHash": own.policy_hash, "manifestVersion": own.manifest_version,
        "snapshot": own.snapshot, "logPrefix": own.log_prefix, "digest": own.view_digest,
        "records": own.records, "publishedRecords": own.published_records,
        "storedBytes": own.stored_bytes, "cachedBytes": own.cached_bytes,
        "peers": peers.collect::<serde_json::Map<_, _>>(),
    });
    print(format_args!("{status:#}"));
    Ok(())
}
