//! An ordered map whose copies share their nodes: a B+ tree that is copied on write.
//!
//! A clone takes constant time, and the next write to either copies one path. Nodes are never
//! merged, only dropped once they are empty, so the height follows the number of keys ever inserted.

use std::sync::Arc;

use super::node_keys::NodeKeys;
use crate::slice::Slice;
use crate::table::Direction;

/// A node splits when it gets this many keys. More would make each copy of a path dearer.
const SPLIT_AT: usize = if cfg!(test) { 4 } else { 32 };

#[derive(Clone)]
pub(super) struct Tree<V>(Option<Arc<Node<V>>>);

/// No node of a tree is empty.
#[derive(Clone)]
enum Node<V> {
    /// A value for each key.
    Leaf(NodeKeys, Vec<V>),
    /// One more child than keys. A key is the lowest that the child after it may hold.
    Branch(NodeKeys, Vec<Arc<Node<V>>>),
}

impl<V> Default for Tree<V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<V: Clone> Tree<V> {
    /// Whether one is a clone of the other, with no write since.
    pub fn is_same(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&V> {
        let mut node = self.0.as_ref()?;
        loop {
            match &**node {
                Node::Leaf(keys, values) => return keys.search(key).ok().map(|at| &values[at]),
                Node::Branch(keys, children) => node = &children[keys.rank(key, true)],
            }
        }
    }

    /// The entry with the highest key at or below `key`.
    #[inline]
    pub fn floor(&self, key: &[u8]) -> Option<(&Slice, &V)> {
        let (leaf, at) = locate(self.0.as_ref()?, key, true, Direction::Backward)?;
        leaf.entry(at)
    }

    /// A cursor on the first key at or above `key`, or backward on the last one below it.
    pub fn seek(&self, key: &[u8], direction: Direction) -> Cursor<V> {
        let mut cursor = Cursor { tree: self.clone(), direction, place: None };
        cursor.seek(key);
        cursor
    }

    /// Visits every entry in order.
    pub fn for_each(&self, mut visit: impl FnMut(&Slice, &V)) {
        self.0.iter().for_each(|root| root.for_each(&mut visit));
    }

    #[inline]
    pub fn insert(&mut self, key: &[u8], value: V) {
        let root = self.0.get_or_insert_with(|| Arc::new(Node::Leaf(NodeKeys::default(), vec![])));
        if let Some((separator, upper)) = Arc::make_mut(root).insert(key, value) {
            let children = vec![Arc::clone(root), Arc::new(upper)];
            *root = Arc::new(Node::Branch(NodeKeys::new(vec![separator]), children));
        }
    }

    /// Removes the keys from `start` up to, and not including, `end`, which must not be lower.
    pub fn remove_range(&mut self, start: &[u8], end: &[u8]) {
        self.0.take_if(|root| Arc::make_mut(root).remove_range(start, end));
    }
}

impl<V: Clone> Node<V> {
    fn entry(&self, at: usize) -> Option<(&Slice, &V)> {
        let Self::Leaf(keys, values) = self else { return None };
        keys.as_slice().get(at).zip(values.get(at))
    }

    fn for_each(&self, visit: &mut impl FnMut(&Slice, &V)) {
        match self {
            Self::Leaf(keys, values) => {
                keys.as_slice().iter().zip(values).for_each(|(key, value)| visit(key, value));
            }
            Self::Branch(_, children) => children.iter().for_each(|child| child.for_each(visit)),
        }
    }

    /// If the node splits, returns its upper half with the lowest key that belongs there.
    fn insert(&mut self, key: &[u8], value: V) -> Option<(Slice, Self)> {
        const HALF: usize = SPLIT_AT / 2;
        match self {
            Self::Leaf(keys, values) => {
                match keys.search(key) {
                    Ok(at) => values[at] = value,
                    Err(at) => {
                        keys.insert(at, key.into());
                        values.insert(at, value);
                    }
                }
                (values.len() == SPLIT_AT).then(|| {
                    let upper = keys.split_off(HALF);
                    (upper[0].clone(), Self::Leaf(NodeKeys::new(upper), values.split_off(HALF)))
                })
            }
            Self::Branch(keys, children) => {
                let at = keys.rank(key, true);
                let (separator, upper) = Arc::make_mut(&mut children[at]).insert(key, value)?;
                keys.insert(at, separator);
                children.insert(at + 1, Arc::new(upper));
                (children.len() > SPLIT_AT).then(|| {
                    let mut upper = keys.split_off(HALF);
                    let separator = upper.remove(0);
                    (separator, Self::Branch(NodeKeys::new(upper), children.split_off(HALF + 1)))
                })
            }
        }
    }

    /// Returns whether that leaves the node empty.
    fn remove_range(&mut self, start: &[u8], end: &[u8]) -> bool {
        match self {
            Self::Leaf(keys, values) => {
                let places = keys.rank(start, false)..keys.rank(end, false);
                keys.remove(places.clone());
                values.drain(places);
                values.is_empty()
            }
            Self::Branch(keys, children) => {
                // The children between these two lie wholly in the range.
                let (first, last) = (keys.rank(start, true), keys.rank(end, true));
                let mut is_left =
                    |at: usize| !Arc::make_mut(&mut children[at]).remove_range(start, end);
                let from = first + usize::from(is_left(first));
                let to = last + 1 - usize::from(last > first && is_left(last));
                children.drain(from..to);
                if children.is_empty() {
                    return true;
                }
                // A child goes with the key before it, and the first child with the one after it.
                keys.remove(if from == 0 { 0..to } else { from - 1..to - 1 });
                false
            }
        }
    }
}

/// The leaf and the place of the entry that is next to a cut in `direction`. The cut lies just
/// below `key`, or just above it if `above`.
fn locate<'a, V>(
    node: &'a Arc<Node<V>>,
    key: &[u8],
    above: bool,
    direction: Direction,
) -> Option<(&'a Arc<Node<V>>, usize)> {
    let forward = direction == Direction::Forward;
    match &**node {
        Node::Leaf(keys, values) => {
            let cut = keys.rank(key, above);
            let at = if forward { cut } else { cut.checked_sub(1)? };
            (at < values.len()).then_some((node, at))
        }
        Node::Branch(keys, children) => {
            let at = keys.rank(key, true);
            let neighbour = if forward { at + 1 } else { at.wrapping_sub(1) };
            let mut candidates = [at, neighbour].into_iter().filter_map(|at| children.get(at));
            candidates.find_map(|child| locate(child, key, above, direction))
        }
    }
}

/// A place in a tree as that was when the cursor was made. It moves one way.
pub(crate) struct Cursor<V> {
    tree: Tree<V>,
    direction: Direction,
    /// `None` past the end.
    place: Option<(Arc<Node<V>>, usize)>,
}

impl<V: Clone> Cursor<V> {
    #[inline]
    pub fn entry(&self) -> Option<(&Slice, &V)> {
        self.place.as_ref().and_then(|(leaf, at)| leaf.entry(*at))
    }

    /// Moves to the first key at or above `key`, or backward to the last one below it.
    pub fn seek(&mut self, key: &[u8]) {
        self.place = self.locate(key, false);
    }

    pub fn step(&mut self) {
        let Some((leaf, at)) = &mut self.place else { return };
        let forward = self.direction == Direction::Forward;
        let next = if forward { *at + 1 } else { at.wrapping_sub(1) };
        if leaf.entry(next).is_some() {
            *at = next;
        } else {
            self.place = self.entry().and_then(|(key, _)| self.locate(key, forward));
        }
    }

    fn locate(&self, key: &[u8], above: bool) -> Option<(Arc<Node<V>>, usize)> {
        let (leaf, at) = locate(self.tree.0.as_ref()?, key, above, self.direction)?;
        Some((Arc::clone(leaf), at))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::{Direction, Tree};

    type Map = BTreeMap<Vec<u8>, u32>;

    fn walk(tree: &Tree<u32>, from: &[u8], direction: Direction) -> Vec<(Vec<u8>, u32)> {
        let (mut cursor, mut entries) = (tree.seek(from, direction), Vec::new());
        while let Some((key, value)) = cursor.entry() {
            entries.push((key.to_vec(), *value));
            cursor.step();
        }
        entries
    }

    #[test]
    fn each_copy_reads_as_a_map_of_its_own() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut copies = vec![(Tree::default(), Map::new())];
        let key = |rng: &mut fastrand::Rng| -> Vec<u8> {
            let start = vec![7; [0, 3, 12][rng.usize(..3)]];
            start.into_iter().chain((0..rng.usize(..5)).map(|_| rng.u8(..4) * 85)).collect()
        };
        for turn in 0..20_000 {
            let (at, a, b) = (rng.usize(..copies.len()), key(&mut rng), key(&mut rng));
            if turn % 200 == 0 {
                copies.truncate(3.max(at + 1));
                copies.push(copies[at].clone());
            }
            let (tree, map) = &mut copies[at];
            if rng.u8(..100) == 0 {
                let (start, end) = ((&a).min(&b), (&a).max(&b));
                tree.remove_range(start, end);
                map.retain(|key, _| !(start..end).contains(&key));
            } else {
                tree.insert(&a, turn);
                map.insert(a, turn);
            }
            let owned = |(key, value): (&Vec<u8>, &u32)| (key.clone(), *value);
            assert_eq!(tree.get(&b), map.get(&b));
            let floor = tree.floor(&b).map(|(key, value)| (key.to_vec(), *value));
            assert_eq!(floor, map.range(..=b.clone()).next_back().map(owned));
            if turn % 20 == 0 {
                let (above, below) = (map.range(b.clone()..), map.range(..b.clone()).rev());
                assert_eq!(walk(tree, &b, Direction::Forward), Vec::from_iter(above.map(owned)));
                assert_eq!(walk(tree, &b, Direction::Backward), Vec::from_iter(below.map(owned)));
            }
        }
    }
}
