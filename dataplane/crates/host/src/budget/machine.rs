//! How much memory the system gives this process, and how much it has taken.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

/// The least of the machine's memory and the limits of the process's control group and its parents.
pub fn memory_limit() -> usize {
    let read = |path| read_to_string(path).unwrap_or_default();
    let machine = kibibytes(&read("/proc/meminfo"), "MemTotal:");
    let files = limit_files(&read("/proc/self/cgroup"), &read("/proc/self/mountinfo"));
    let limits = files.iter().filter_map(|file| read_to_string(file).ok()?.trim().parse().ok());
    // Where the system says nothing, the sums must still not overflow.
    limits.chain(machine).min().unwrap_or(usize::MAX / 4)
}

/// The memory that the process holds and that the kernel cannot take back, if the system says.
pub fn resident_bytes() -> Option<usize> {
    let status = read_to_string("/proc/self/status").ok()?;
    Some(kibibytes(&status, "RssAnon:")? + kibibytes(&status, "RssShmem:")?)
}

fn kibibytes(text: &str, field: &str) -> Option<usize> {
    let value = text.lines().find_map(|line| line.strip_prefix(field))?;
    value.trim().strip_suffix(" kB")?.parse::<usize>().ok()?.checked_mul(1024)
}

/// The files that may hold a limit on this process, for either version of control groups.
fn limit_files(groups: &str, mounts: &str) -> Vec<PathBuf> {
    let names_memory = |list: &str| list.split(',').any(|each| each == "memory");
    let own_group = |is_wanted: &dyn Fn(&str) -> bool| {
        groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            is_wanted(controllers).then_some(path)
        })
    };
    let files_of = |mount: &str| {
        let (place, kind) = mount.split_once(" - ")?;
        let mut place = place.split(' ').skip(3);
        let (root, folder) = (place.next()?, Path::new(place.next()?));
        let mut kind = kind.split(' ');
        let (group, file) = match (kind.next()?, kind.nth(1)?) {
            ("cgroup2", _) => (own_group(&str::is_empty)?, "memory.max"),
            ("cgroup", options) if names_memory(options) => {
                (own_group(&names_memory)?, "memory.limit_in_bytes")
            }
            _ => return None,
        };
        // A container sees its own group at the top of the mount, whatever path it has on the host.
        let within = Path::new(group).strip_prefix(root).unwrap_or(Path::new(""));
        Some(within.ancestors().map(|each| folder.join(each).join(file)).collect::<Vec<_>>())
    };
    mounts.lines().filter_map(files_of).flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_2: &str = "30 25 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw";

    fn files(groups: &str, mounts: &str) -> Vec<String> {
        limit_files(groups, mounts).iter().map(|file| file.display().to_string()).collect()
    }

    #[test]
    fn a_nested_group_is_held_to_its_parents_limits_too() {
        assert_eq!(
            files("0::/system.slice/router.service\n", VERSION_2),
            [
                "/sys/fs/cgroup/system.slice/router.service/memory.max",
                "/sys/fs/cgroup/system.slice/memory.max",
                "/sys/fs/cgroup/memory.max"
            ]
        );
    }

    #[test]
    fn a_container_with_a_namespace_of_its_own_finds_its_limit_at_the_top() {
        assert_eq!(files("0::/\n", VERSION_2), ["/sys/fs/cgroup/memory.max"]);
    }

    #[test]
    fn version_1_is_found_where_only_the_containers_group_is_mounted() {
        let groups = "5:cpu,cpuacct:/other\n4:memory:/kubepods/pod1/app\n";
        let mounts = "1 2 0:3 /other /sys/fs/cgroup/cpu ro - cgroup cgroup rw,cpu,cpuacct\n\
            3 2 0:4 /kubepods/pod1/app /sys/fs/cgroup/memory ro master:9 - cgroup cgroup rw,memory";
        assert_eq!(files(groups, mounts), ["/sys/fs/cgroup/memory/memory.limit_in_bytes"]);
    }
}
