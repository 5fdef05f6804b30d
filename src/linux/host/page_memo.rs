//! The bytes that mapped pages were filled with, until those fills are committed.
//!
//! A rollback undoes a fill, and the page is read again. It must get the same bytes even if
//! someone else has changed the file meanwhile. The kernel numbers its fills, and that count rolls
//! back with it, so a number that comes twice shows which fills were undone.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::effects::Effect;
use super::files::FileId;
use crate::linux::abi::errno::Errno;

/// A file, and the start and end of what was asked of it.
pub type Extent = (FileId, u64, u64);

#[derive(Clone, Debug, Default)]
pub struct PageMemo {
    /// With their numbers, oldest first.
    uncommitted: VecDeque<(u64, Extent, Arc<Vec<u8>>)>,
    undone: BTreeMap<Extent, Arc<Vec<u8>>>,
}

impl PageMemo {
    pub fn fill(
        &mut self,
        number: u64,
        extent: Extent,
        read: impl FnOnce() -> Result<Vec<u8>, Errno>,
    ) -> Result<Vec<u8>, Errno> {
        while let Some((_, extent, bytes)) = self.uncommitted.pop_back_if(|(known, ..)| *known >= number) {
            self.undone.insert(extent, bytes);
        }
        let bytes = match self.undone.remove(&extent) {
            Some(bytes) => bytes,
            None => Arc::new(read()?),
        };
        self.uncommitted.push_back((number, extent, bytes.clone()));
        Ok(bytes.to_vec())
    }

    /// Forgets the fills up to `number`.
    pub fn commit(&mut self, number: u64) {
        while self.uncommitted.pop_front_if(|(known, ..)| *known <= number).is_some() {}
    }

    /// For when the guest hears from the world, and may learn that a file has changed.
    pub fn clear(&mut self) {
        *self = PageMemo::default();
    }

    /// Keeps up with the guest's own change to a file, which is no longer held once committed.
    pub fn follow(&mut self, effect: &Effect) {
        let Some(changed) = effect.changed_file() else { return };
        let uncommitted = self.uncommitted.iter_mut().map(|(_, extent, bytes)| (&*extent, bytes));
        for (&(file, start, end), bytes) in uncommitted.chain(&mut self.undone) {
            if file == changed {
                effect.lay_over(Arc::make_mut(bytes), start, end);
            }
        }
    }
}
