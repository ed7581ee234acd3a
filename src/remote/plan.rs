//! Which bytes a push sends, and in which objects. Nothing here does any I/O.
//!
//! To merge objects, a push forgets that the remote has their bytes, and sends them again from the
//! store's own files. So a merge downloads nothing, and neighbouring pieces of a file become one.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::limits::Limits;
use super::state::{Extent, FileRef, INLINE, Segment, State, StoredFile};

/// Segments are rewritten once their dead bytes pass this share of the live ones, and until they
/// are down to half of that.
const DEAD_SHARE: u64 = 4;
/// A huge file goes in about this many objects, so that a cut-off push loses little of it and the
/// state stays short.
const OBJECTS_OF_A_HUGE_FILE: u64 = 16;
/// The largest object, as a multiple of the usual one: 256 MiB.
const LARGEST_OBJECT: u64 = 32;
/// About what a piece adds to its segment's list of contents.
const ENTRY_BYTES: u64 = 64;

/// A range of the file with this index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub file: usize,
    pub at: u64,
    pub len: u64,
}

/// The files of the next state, with the extents that the remote has of them so far.
#[derive(Debug)]
pub(super) struct Plan {
    pub files: Vec<StoredFile>,
    segments: HashMap<u64, Segment>,
}

impl Plan {
    /// `files` are in the order of their names. What `earlier` carried inline is sent again.
    pub fn new(files: &[FileRef], earlier: Option<&State>) -> Self {
        let stored = |file: &FileRef| {
            let same = earlier.and_then(|state| state.file(&file.name));
            let extents = same.filter(|same| same.file.id == file.id).into_iter();
            let extents = extents.flat_map(|same| same.extents_in(0..file.len));
            let extents = extents.filter(|extent| extent.segment != INLINE).collect();
            StoredFile { file: file.clone(), extents }
        };
        let segments = earlier.iter().flat_map(|state| &state.segments);
        Self {
            files: files.iter().map(stored).collect(),
            segments: segments.map(|segment| (segment.id(), *segment)).collect(),
        }
    }

    /// Has the bytes of some segments sent again.
    pub fn forget(&mut self, is_gone: impl Fn(&Segment) -> bool) {
        self.segments.retain(|_, segment| !is_gone(segment));
        for file in &mut self.files {
            file.extents.retain(|extent| self.segments.contains_key(&extent.segment));
        }
    }

    /// Forgets the segments that are mostly dead, and small ones of which there are many.
    pub fn merge(&mut self, limits: &Limits) {
        let mut live: Vec<(Segment, u64)> = self.live().into_values().collect();
        let dead = |(segment, live): &(Segment, u64)| segment.piece_bytes.saturating_sub(*live);
        let live_bytes: u64 = live.iter().map(|(_, live)| live).sum();
        let mut dead_bytes = live.iter().map(dead).fold(0, u64::saturating_add);
        let mut merged = HashSet::new();
        if dead_bytes > live_bytes / DEAD_SHARE {
            let live_share =
                |(segment, live): &(Segment, u64)| *live as f64 / segment.piece_bytes as f64;
            live.sort_by(|a, b| live_share(b).total_cmp(&live_share(a)));
            while dead_bytes > live_bytes / (2 * DEAD_SHARE)
                && let Some(deadest) = live.pop()
            {
                dead_bytes = dead_bytes.saturating_sub(dead(&deadest));
                merged.insert(deadest.0.id());
            }
        }
        // A byte climbs one tier with each merge, so it is sent again only a few times.
        let mut tiers: BTreeMap<u32, Vec<u64>> = BTreeMap::new();
        for (segment, _) in &live {
            let times_too_small = limits.object_bytes / 4 / segment.object.len.max(1);
            if let Some(tier) = times_too_small.checked_ilog(limits.merge_fan_in as u64) {
                tiers.entry(tier).or_default().push(segment.id());
            }
        }
        merged.extend(tiers.into_values().filter(|ids| ids.len() >= limits.merge_fan_in).flatten());
        if !merged.is_empty() {
            self.forget(|segment| merged.contains(&segment.id()));
        }
    }

    /// The index of the file with this name and id.
    pub fn index_of(&self, name: &str, id: u128) -> Option<usize> {
        let index = self.files.binary_search_by(|stored| stored.file.name.as_str().cmp(name));
        index.ok().filter(|index| self.files[*index].file.id == id)
    }

    pub fn add_segment(&mut self, segment: Segment) {
        self.segments.insert(segment.id(), segment);
    }

    /// Uses the parts of `extent` that the file with this index still lacks.
    pub fn fill(&mut self, file: usize, extent: Extent) {
        let gaps: Vec<Piece> = self.gaps_of(file).collect();
        let extents = &mut self.files[file].extents;
        extents.extend(gaps.iter().filter_map(|gap| extent.within(&(gap.at..gap.at + gap.len))));
        extents.sort_by_key(|extent| extent.at);
    }

    /// All that is still to be sent, in the order of the files.
    pub fn gaps(&self) -> Vec<Piece> {
        (0..self.files.len()).flat_map(|file| self.gaps_of(file)).collect()
    }

    /// The files, and the segments that they use in the order of their ids.
    pub fn finish(self) -> (Vec<StoredFile>, Vec<Segment>) {
        let segments = self.live().into_values().map(|(segment, _)| segment).collect();
        (self.files, segments)
    }

    fn gaps_of(&self, file: usize) -> impl Iterator<Item = Piece> {
        let StoredFile { file: FileRef { len, .. }, extents } = &self.files[file];
        let starts = [0].into_iter().chain(extents.iter().map(Extent::end));
        let ends = extents.iter().map(|extent| extent.at).chain([*len]);
        let gaps = starts.zip(ends).filter(|(at, end)| at < end);
        gaps.map(move |(at, end)| Piece { file, at, len: end - at })
    }

    /// Each segment in use, and how many of its bytes are.
    fn live(&self) -> BTreeMap<u64, (Segment, u64)> {
        let mut live = BTreeMap::new();
        for extent in self.files.iter().flat_map(|file| &file.extents) {
            if let Some(segment) = self.segments.get(&extent.segment) {
                live.entry(extent.segment).or_insert((*segment, 0)).1 += extent.len;
            }
        }
        live
    }
}

/// The pieces of each new segment. A large piece gets segments of its own, which die with its file.
pub(super) fn bundle(pieces: &[Piece], limits: &Limits) -> Vec<Vec<Piece>> {
    let (mut segments, mut shared, mut shared_bytes) = (Vec::new(), Vec::new(), 0);
    for piece in pieces {
        if piece.len >= limits.object_bytes / 2 {
            let most = (piece.len / OBJECTS_OF_A_HUGE_FILE)
                .clamp(limits.object_bytes, LARGEST_OBJECT * limits.object_bytes);
            let step = piece.len.div_ceil(piece.len.div_ceil(most));
            segments.extend((0..piece.len).step_by(step as usize).map(|start| {
                vec![Piece { at: piece.at + start, len: step.min(piece.len - start), ..*piece }]
            }));
            continue;
        }
        if shared_bytes + piece.len + ENTRY_BYTES > limits.object_bytes {
            segments.push(std::mem::take(&mut shared));
            shared_bytes = 0;
        }
        shared.push(*piece);
        shared_bytes += piece.len + ENTRY_BYTES;
    }
    segments.extend((!shared.is_empty()).then_some(shared));
    segments
}
