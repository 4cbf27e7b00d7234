//! Refuses a job whose arrays cannot be had, before it is killed for them.

use altdesign_base::{Result, problem};
use std::fs;
use std::path::Path;

/// Fewer numbers than this (80 MB) are not worth asking the system about.
const SURELY_AVAILABLE: f64 = 1e7;
const BYTES_PER_NUMBER: f64 = 8.0;

/// Where a version of Linux's control groups keeps its files, and what it calls a group's limit, its use, and the part
/// of that which is files' pages, and would be given up.
struct ControlGroups {
    controller: &'static str,
    limit: &'static str,
    usage: &'static str,
    reclaimable: [&'static str; 2],
}

const VERSIONS: [ControlGroups; 2] = [
    ControlGroups {
        controller: "",
        limit: "memory.max",
        usage: "memory.current",
        reclaimable: ["inactive_file", "active_file"],
    },
    ControlGroups {
        controller: "memory",
        limit: "memory.limit_in_bytes",
        usage: "memory.usage_in_bytes",
        reclaimable: ["total_inactive_file", "total_active_file"],
    },
];

/// `numbers` is the size of the arrays together, `key` the input at fault, and `to_lower` the way to say what to lower.
pub fn afford(numbers: f64, key: &str, to_lower: &str) -> Result<()> {
    if numbers < SURELY_AVAILABLE {
        return Ok(());
    }
    let bytes = numbers * BYTES_PER_NUMBER;
    let available = available_bytes(Path::new("/"));
    let than = match bytes > available {
        true => format!("the {:.1} GB that this process may have", available / 1e9),
        false if can_reserve(numbers) => return Ok(()),
        false => "is available".to_owned(),
    };
    let gigabytes = bytes / 1e9;
    Err(problem!(
        TooLarge,
        key,
        "this job needs about {gigabytes:.1} GB of memory, more than {than}. Lower {to_lower}"
    ))
}

/// This sees a limit on the address space. Linux grants more than it has, and kills the process that uses it.
fn can_reserve(numbers: f64) -> bool {
    let mut trial = Vec::<f64>::new();
    let fits = trial.try_reserve_exact(numbers as usize).is_ok();
    // An allocation that nothing reads could be optimised away, and would then always succeed.
    std::hint::black_box(&trial);
    fits
}

/// The least that the machine and each control group above this process have left. Infinite where nothing tells.
fn available_bytes(root: &Path) -> f64 {
    let machine = fs::read_to_string(root.join("proc/meminfo")).unwrap_or_default();
    let swap = entry(&machine, "SwapFree:").unwrap_or(0.0);
    let mut least = entry(&machine, "MemAvailable:").map_or(f64::INFINITY, |memory| 1024.0 * (memory + swap));
    let memberships = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    for line in memberships.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        for version in
            VERSIONS.iter().filter(|version| controllers.split(',').any(|own| own == version.controller))
        {
            let mount = root.join("sys/fs/cgroup").join(version.controller);
            for folder in Path::new(group.trim_start_matches('/')).ancestors() {
                least = least.min(version.room_in(&mount.join(folder)).unwrap_or(f64::INFINITY));
            }
        }
    }
    least
}

impl ControlGroups {
    fn room_in(&self, folder: &Path) -> Option<f64> {
        let read = |name: &str| fs::read_to_string(folder.join(name)).ok();
        let number = |name: &str| read(name)?.trim().parse::<f64>().ok();
        let statistics = read("memory.stat").unwrap_or_default();
        let reclaimable: f64 = self.reclaimable.iter().filter_map(|name| entry(&statistics, name)).sum();
        Some(number(self.limit)? - (number(self.usage).unwrap_or(0.0) - reclaimable).max(0.0))
    }
}

/// The number after a name, in a file with one of each on a line.
fn entry(text: &str, name: &str) -> Option<f64> {
    text.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|&word| word == name).and(words.next())?.parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(name: &str, files: &[(&str, &str)]) -> f64 {
        let root = std::env::temp_dir().join(format!("altdesign-{name}-{}", std::process::id()));
        for (path, text) in [("proc/meminfo", "MemAvailable: 8 kB\nSwapFree: 2 kB\n")].iter().chain(files) {
            fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
            fs::write(root.join(path), text).unwrap();
        }
        let available = available_bytes(&root);
        fs::remove_dir_all(root).unwrap();
        available
    }

    #[test]
    fn the_tightest_group_above_the_process_sets_the_limit() {
        assert_eq!(available_with("machine", &[]), 10_240.0);
        let second_version = [
            ("proc/self/cgroup", "0::/jobs/one\n"),
            ("sys/fs/cgroup/jobs/one/memory.max", "max\n"),
            ("sys/fs/cgroup/jobs/memory.max", "5000\n"),
            ("sys/fs/cgroup/jobs/memory.current", "3000\n"),
            ("sys/fs/cgroup/jobs/memory.stat", "anon 2000\ninactive_file 700\nactive_file 300\n"),
        ];
        assert_eq!(available_with("second", &second_version), 3000.0);
        // A container sees its own group at the top of the mount.
        let first_version = [
            ("proc/self/cgroup", "4:cpu,memory:/docker/abc\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "900\n"),
        ];
        assert_eq!(available_with("first", &first_version), 900.0);
    }
}
