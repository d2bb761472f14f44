//! The CPU time of another process, from the scheduler's own accounts.

use std::collections::HashMap;
use std::fs;
use std::time::Duration;

use crate::Result;

/// User and kernel time of every thread of `root` and of its descendants.
pub fn time_of_tree(root: u32) -> Result<Duration> {
    let mut children = children_by_parent()?;
    let mut pending = vec![root];
    let mut nanoseconds = 0;
    while let Some(pid) = pending.pop() {
        for task in fs::read_dir(format!("/proc/{pid}/task"))? {
            let schedstat = fs::read_to_string(task?.path().join("schedstat"))?;
            nanoseconds += schedstat.split(' ').next().unwrap_or_default().parse::<u64>()?;
        }
        pending.extend(children.remove(&pid).unwrap_or_default());
    }
    Ok(Duration::from_nanos(nanoseconds))
}

fn children_by_parent() -> Result<HashMap<u32, Vec<u32>>> {
    let mut children = HashMap::<u32, Vec<u32>>::new();
    for entry in fs::read_dir("/proc")? {
        let pid = entry?.file_name().to_str().and_then(|name| name.parse().ok());
        if let Some(pid) = pid
            && let Some(parent) = parent_of(pid)
        {
            children.entry(parent).or_default().push(pid);
        }
    }
    Ok(children)
}

fn parent_of(pid: u32) -> Option<u32> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    // The command name, in parentheses, may hold anything.
    let (_, fields) = stat.rsplit_once(") ")?;
    fields.split(' ').nth(1)?.parse().ok()
}
