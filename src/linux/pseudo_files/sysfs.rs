//! `/sys`: one package of single-threaded cores, each with its own L1s, and the L2 that they share.

use super::{PseudoFile, attributes, core_list, directory};
use crate::linux::abi::description::{CacheShape, Hardware};
use crate::linux::abi::errno::Errno;
use crate::linux::entry::Entry;
use crate::units::CoreId;

struct Cache {
    level: u8,
    kind: &'static str,
    shape: CacheShape,
    /// The cores that use it.
    cores: u32,
}

/// `cpu0`, `cpu1` and so on.
fn numbered(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}{number}")).collect()
}

fn position(names: &[String], name: &str) -> Option<usize> {
    names.iter().position(|known| known == name)
}

impl Entry<'_> {
    pub(super) fn sysfs_file(&self, parts: &[&str]) -> Result<PseudoFile, Errno> {
        match *parts {
            [] => Ok(directory(["devices"])),
            ["devices"] => Ok(directory(["system"])),
            ["devices", "system"] => Ok(directory(["cpu"])),
            ["devices", "system", "cpu", ref rest @ ..] => self.cores_file(rest),
            _ => Err(Errno::ENOENT),
        }
    }

    fn cores_file(&self, parts: &[&str]) -> Result<PseudoFile, Errno> {
        let names = numbered("cpu", self.kernel.parameters.cores);
        if let [name, rest @ ..] = parts
            && let Some(core) = position(&names, name)
        {
            return match rest {
                ["topology", rest @ ..] => self.topology_file(core, rest),
                ["cache", rest @ ..] => self.cache_file(core, rest),
                _ => attributes(rest, &[("online", "1".into())], &["cache".into(), "topology".into()]),
            };
        }
        let all = core_list(self.kernel.scheduler.all_cores());
        let files = [
            ("isolated", String::new()),
            ("kernel_max", (CoreId::LIMIT - 1).to_string()),
            ("offline", String::new()),
            ("online", all.clone()),
            ("possible", all.clone()),
            ("present", all),
        ];
        attributes(parts, &files, &names)
    }

    fn topology_file(&self, core: usize, parts: &[&str]) -> Result<PseudoFile, Errno> {
        let (own, all) = (1 << core, self.kernel.scheduler.all_cores());
        let files = [
            ("core_cpus", self.core_mask(own)),
            ("core_cpus_list", core_list(own)),
            ("core_id", core.to_string()),
            ("core_siblings", self.core_mask(all)),
            ("core_siblings_list", core_list(all)),
            ("package_cpus", self.core_mask(all)),
            ("package_cpus_list", core_list(all)),
            ("physical_package_id", "0".into()),
            ("thread_siblings", self.core_mask(own)),
            ("thread_siblings_list", core_list(own)),
        ];
        attributes(parts, &files, &[])
    }

    fn cache_file(&self, core: usize, parts: &[&str]) -> Result<PseudoFile, Errno> {
        let Hardware { l1d, l1i, l2, line, .. } = self.kernel.parameters.hardware;
        let caches = [
            Cache { level: 1, kind: "Data", shape: l1d, cores: 1 << core },
            Cache { level: 1, kind: "Instruction", shape: l1i, cores: 1 << core },
            Cache { level: 2, kind: "Unified", shape: l2, cores: self.kernel.scheduler.all_cores() },
        ];
        let names = numbered("index", caches.len());
        let [name, rest @ ..] = parts else { return Ok(directory(names)) };
        let Cache { level, kind, shape, cores } = caches[position(&names, name).ok_or(Errno::ENOENT)?];
        let files = [
            ("coherency_line_size", line.to_string()),
            ("id", cores.trailing_zeros().to_string()),
            ("level", level.to_string()),
            ("number_of_sets", (shape.size / shape.ways / line).to_string()),
            ("shared_cpu_list", core_list(cores)),
            ("shared_cpu_map", self.core_mask(cores)),
            ("size", format!("{}K", shape.size >> 10)),
            ("type", kind.into()),
            ("ways_of_associativity", shape.ways.to_string()),
        ];
        attributes(rest, &files, &[])
    }
}
