//! What a search of the CAMs looks for, and what it finds.

use crate::units::CoreId;

/// Something that a step of `core` must be ordered against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conflict {
    /// It follows the newest conflicting access of `source`.
    After { core: CoreId, position: u64, source: CoreId, source_position: u64 },
    /// It changed mappings or code, which every core uses without leaving a stamp: it follows all
    /// that the others have done, and precedes all that they will do.
    Everything { core: CoreId, position: u64 },
}

/// One search in progress, for a step of `core`.
#[derive(Clone, Copy)]
pub(super) struct Search {
    pub core: CoreId,
    pub position: u64,
    pub is_store: bool,
}

impl Search {
    /// Notes a conflict if `source`'s stamps on the searched line are recent and make one.
    #[inline]
    pub fn compare(
        self,
        source: CoreId,
        (load, store): (u64, u64),
        horizon: &[u64],
        conflicts: &mut Vec<Conflict>,
    ) {
        let stamp = if self.is_store { load.max(store) } else { store };
        if source == self.core || stamp <= horizon[source.index()] {
            return;
        }
        for conflict in conflicts.iter_mut().rev() {
            match conflict {
                Conflict::After { core, position, source: other, source_position }
                    if (*core, *position) == (self.core, self.position) =>
                {
                    if *other == source {
                        *source_position = (*source_position).max(stamp - 1);
                        return;
                    }
                }
                _ => break,
            }
        }
        let Search { core, position, .. } = self;
        conflicts.push(Conflict::After { core, position, source, source_position: stamp - 1 });
    }
}
