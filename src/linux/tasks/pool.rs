//! Values that `clone` lets processes either share or copy.
//!
//! An `Arc` cannot stand for such sharing: a checkpoint would then share the value too.

use std::ops::{Index, IndexMut};

use imbl::OrdMap;

/// One process's claim on a value in a [`Pool`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Share(u64);

#[derive(Clone, Debug)]
pub struct Pool<T> {
    /// Each with its number of users.
    values: OrdMap<Share, (T, u32)>,
    made: u64,
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Pool { values: OrdMap::new(), made: 0 }
    }
}

impl<T: Clone> Pool<T> {
    pub fn add(&mut self, value: T) -> Share {
        self.made += 1;
        self.values.insert(Share(self.made), (value, 1));
        Share(self.made)
    }

    /// A claim for a new process: on the same value, or on a copy.
    pub fn inherit(&mut self, share: Share, is_shared: bool) -> Share {
        if !is_shared {
            return self.add(self[share].clone());
        }
        self.values[&share].1 += 1;
        share
    }

    pub fn shares(&self) -> Vec<Share> {
        self.values.keys().copied().collect()
    }

    pub fn is_shared(&self, share: Share) -> bool {
        self.values[&share].1 > 1
    }

    /// Gives up a claim, and returns the value if that was the last.
    pub fn release(&mut self, share: Share) -> Option<T> {
        if self.is_shared(share) {
            self.values[&share].1 -= 1;
            return None;
        }
        self.values.remove(&share).map(|(value, _)| value)
    }
}

impl<T> Index<Share> for Pool<T> {
    type Output = T;

    fn index(&self, share: Share) -> &T {
        &self.values[&share].0
    }
}

impl<T: Clone> IndexMut<Share> for Pool<T> {
    fn index_mut(&mut self, share: Share) -> &mut T {
        &mut self.values[&share].0
    }
}
