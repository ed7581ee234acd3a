//! One file's bytes: in the cache, on the disk, and on their way between the two.

use std::sync::Arc;

/// The unit in which writes are torn and space is counted. It is a sector, so that small files
/// tear too.
pub(crate) const PAGE: usize = 512;

#[derive(Clone, Debug)]
enum Change {
    Page { offset: usize, bytes: Arc<[u8]> },
    Grow(usize),
    Truncate(usize),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Content {
    cached: Arc<Vec<u8>>,
    stored: Arc<Vec<u8>>,
    unsynced: Vec<Change>,
}

impl Content {
    pub fn durable(bytes: Vec<u8>) -> Self {
        let bytes = Arc::new(bytes);
        Self { cached: Arc::clone(&bytes), stored: bytes, unsynced: Vec::new() }
    }

    /// What a read sees.
    pub fn bytes(&self) -> &[u8] {
        &self.cached
    }

    /// Whether a power cut could change what a read sees.
    pub fn is_at_risk(&self) -> bool {
        !self.unsynced.is_empty() || !Arc::ptr_eq(&self.cached, &self.stored)
    }

    pub fn write(&mut self, buf: &[u8], offset: usize) {
        if buf.is_empty() {
            return;
        }
        let (cached, end) = (Arc::make_mut(&mut self.cached), offset + buf.len());
        let old_len = cached.len();
        cached.resize(old_len.max(end), 0);
        cached[offset..end].copy_from_slice(buf);
        for offset in (offset / PAGE * PAGE..end).step_by(PAGE) {
            let page_end = cached.len().min(offset + PAGE);
            self.unsynced.push(Change::Page { offset, bytes: cached[offset..page_end].into() });
            if page_end > old_len {
                self.unsynced.push(Change::Grow(page_end));
            }
        }
    }

    pub fn truncate(&mut self, len: usize) {
        assert!(len <= self.cached.len(), "a truncation would make the file longer");
        Arc::make_mut(&mut self.cached).truncate(len);
        self.unsynced.push(Change::Truncate(len));
    }

    pub fn sync(&mut self) {
        let stored = self.stored_with(|| true);
        self.stored = if stored == *self.cached { Arc::clone(&self.cached) } else { stored.into() };
        self.unsynced.clear();
    }

    /// What Linux does when it cannot write pages: they stay readable, and no sync tries again.
    pub fn fail_sync(&mut self, mut keeps: impl FnMut() -> bool) {
        self.unsynced.retain(|change| !matches!(change, Change::Page { .. }) || keeps());
    }

    /// The file once its clean pages have left the cache.
    pub fn evicted(&self) -> Self {
        Self { cached: self.stored_with(|| true).into(), ..self.clone() }
    }

    pub fn after_power_cut(&self, keeps: impl FnMut() -> bool) -> Self {
        Self::durable(self.stored_with(keeps))
    }

    /// Pages and lengths reach the disk apart from each other. A page that did not reads as it was
    /// before, or as zeros.
    fn stored_with(&self, mut keeps: impl FnMut() -> bool) -> Vec<u8> {
        let mut stored = self.stored.to_vec();
        let mut len = stored.len();
        for change in self.unsynced.iter().filter(|_| keeps()) {
            match change {
                Change::Page { offset, bytes } => {
                    stored.resize(stored.len().max(offset + bytes.len()), 0);
                    stored[*offset..][..bytes.len()].copy_from_slice(bytes);
                }
                Change::Grow(to) => len = *to,
                Change::Truncate(to) => {
                    stored.truncate(*to);
                    len = *to;
                }
            }
        }
        stored.resize(len, 0);
        stored
    }
}
