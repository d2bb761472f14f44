//! The status as text.

use std::collections::BTreeMap;

use crosstie::worker::status::{Node, Pace, Status};

const MAX_BUSIEST: usize = 20;

type Row = Vec<String>;

/// Nothing if there are no rows. No cell holds anything that a terminal would obey.
fn table(headings: &[&str], rows: impl IntoIterator<Item = Row>) -> Option<String> {
    let clean = |row: Row| row.iter().map(|cell| cell.replace(char::is_control, " ")).collect();
    let headings = headings.iter().map(|heading| heading.to_string()).collect();
    let rows: Vec<Row> = [headings].into_iter().chain(rows).map(clean).collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    let line = |row: &Row| {
        let cells: Row =
            row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("   ").trim_end().to_owned()
    };
    (rows.len() > 1).then(|| rows.iter().map(line).collect::<Row>().join("\n"))
}

fn paragraphs(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Row>().join("\n\n")
}

pub(super) fn overview(problems: &[String], status: &Status) -> String {
    let listed = table(
        &["NOT READY"],
        problems.iter().flat_map(|text| text.lines()).map(|line| vec![line.into()]),
    );
    let figures =
        status.nodes.iter().flat_map(|node| node.services.iter().map(move |figure| (node, figure)));
    let services = figures.map(|(node, figure)| {
        let labels: Row = figure.labels.values().cloned().collect();
        vec![
            figure.name.trim_start_matches("crosstie_").into(),
            labels.join(" "),
            node.name.clone(),
            figure.value.to_string(),
        ]
    });
    let ready = match status.nodes.iter().all(|node| node.version.is_some()) {
        true => "Everything is ready.",
        false => "The workers are ready. Proxies answer only at their own admin ports.",
    };
    paragraphs([
        listed.or(Some(ready.into())),
        table(&["NODE", "ROLE", "VERSION", "SESSIONS", "LINKS UP"], status.nodes.iter().map(node)),
        realms(status),
        quotas(status),
        table(&["SERVICE", "OF", "NODE", "VALUE"], services),
    ])
}

pub(super) fn activity(status: &Status) -> String {
    let rows = busiest(status)
        .into_iter()
        .map(|pace| vec![pace.per_second.to_string(), pace.kind, pace.realm, pace.uri]);
    let quiet = Some("Nothing was routed in the last second.".into());
    paragraphs([realms(status), table(&["PER SECOND", "KIND", "REALM", "URI"], rows).or(quiet)])
}

pub(super) fn busiest(status: &Status) -> Vec<Pace> {
    let mut sums = BTreeMap::<_, Pace>::new();
    for pace in status.nodes.iter().flat_map(|node| &node.busiest) {
        let entry = sums.entry((&pace.realm, &pace.kind, &pace.uri));
        entry.and_modify(|sum| sum.per_second += pace.per_second).or_insert_with(|| pace.clone());
    }
    let mut paces: Vec<_> = sums.into_values().collect();
    paces.sort_by_key(|pace| std::cmp::Reverse(pace.per_second));
    paces.truncate(MAX_BUSIEST);
    paces
}

fn node(node: &Node) -> Row {
    let role = match node.group.as_deref() {
        None => "proxy".into(),
        Some("") => "worker".into(),
        Some(group) => format!("worker of {group}"),
    };
    let sessions: usize = node.realms.iter().map(|realm| realm.sessions).sum();
    let up = node.links.iter().filter(|link| link.down == 0).count();
    let figures = match &node.version {
        Some(version) => {
            [version.clone(), sessions.to_string(), format!("{up}/{}", node.links.len())]
        }
        None => ["-"; 3].map(String::from),
    };
    [node.name.clone(), role].into_iter().chain(figures).collect()
}

fn realms(status: &Status) -> Option<String> {
    let mut sums = BTreeMap::<_, [u64; 6]>::new();
    for realm in status.nodes.iter().flat_map(|node| &node.realms) {
        let counts =
            [realm.sessions, realm.subscriptions, realm.registrations, realm.calls_in_flight];
        let own = counts
            .into_iter()
            .map(|count| count as u64)
            .chain([realm.calls_per_second, realm.events_per_second]);
        sums.entry([&realm.name, &realm.tenant])
            .or_default()
            .iter_mut()
            .zip(own)
            .for_each(|(sum, own)| *sum += own);
    }
    let rows = sums.into_iter().map(|(names, sums)| {
        names.into_iter().cloned().chain(sums.map(|sum| sum.to_string())).collect()
    });
    table(
        &[
            "REALM",
            "TENANT",
            "SESSIONS",
            "SUBSCRIPTIONS",
            "REGISTRATIONS",
            "IN FLIGHT",
            "CALLS/S",
            "EVENTS/S",
        ],
        rows,
    )
}

fn quotas(status: &Status) -> Option<String> {
    let mut fullest = BTreeMap::new();
    for quota in status.nodes.iter().flat_map(|node| &node.quotas) {
        let Some(limit) = quota.limit else { continue };
        let most = fullest.entry((&quota.tenant, &quota.name)).or_insert((quota.used, limit));
        most.0 = most.0.max(quota.used);
    }
    let rows = fullest.into_iter().map(|((tenant, name), (used, limit))| {
        vec![
            tenant.clone(),
            name.clone(),
            used.map_or("-".into(), |used| used.to_string()),
            limit.to_string(),
        ]
    });
    table(&["TENANT", "QUOTA", "FULLEST WORKER", "LIMIT"], rows)
}
