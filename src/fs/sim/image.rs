//! All files and folders at one moment. Copies share whatever has not changed since.

use std::io::{self, ErrorKind};
use std::path::{Component, Path};
use std::sync::Arc;

use fastrand::Rng;

use super::content::{Content, PAGE};
use super::entries::Entries;
use super::inode::{Inode, ROOT};
use super::loss::{Crash, Odds};

#[derive(Clone, Debug)]
pub(super) enum Node {
    File(Content),
    Folder(Entries),
}

/// The settings that outlast a crash.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mount {
    pub capacity: Option<u64>,
    pub inodes: Option<u64>,
    pub reported_free: Option<fn(u64) -> u64>,
    pub read_only: bool,
    pub links_fail: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Image {
    /// By inode. A crash empties the places of those that no name can lead to any more.
    nodes: Vec<Option<Arc<Node>>>,
    pub(super) mount: Mount,
}

impl Image {
    pub(super) fn new() -> Self {
        let root = Arc::new(Node::Folder(Entries::default()));
        Self { nodes: vec![Some(root)], mount: Mount::default() }
    }

    /// What a crash at this moment leaves.
    pub(super) fn crashed(&self, crash: Crash, rng: &mut Rng) -> Self {
        let mut image = Self { nodes: vec![None; self.nodes.len()], mount: self.mount };
        let mut at_risk = Vec::new();
        let mut queue = vec![ROOT];
        while let Some(inode) = queue.pop() {
            if image.nodes[inode.0].is_none() {
                image.nodes[inode.0].clone_from(&self.nodes[inode.0]);
                let is_at_risk = match self.node(inode) {
                    Node::File(content) => content.is_at_risk(),
                    Node::Folder(entries) => {
                        queue.extend(entries.possible());
                        entries.is_at_risk()
                    }
                };
                at_risk.extend(is_at_risk.then_some(inode));
            }
        }
        for (&inode, odds) in at_risk.iter().zip(Odds::draw(at_risk.len(), rng)) {
            let keeps = || crash == Crash::LoseSome && odds.keeps(rng);
            let node = match (self.node(inode), crash) {
                (_, Crash::Kill) | (Node::Folder(_), Crash::KillAndEvict) => continue,
                (Node::File(content), Crash::KillAndEvict) => Node::File(content.evicted()),
                (Node::File(content), _) => Node::File(content.after_power_cut(keeps)),
                (Node::Folder(entries), _) => Node::Folder(entries.after_power_cut(keeps)),
            };
            image.nodes[inode.0] = Some(Arc::new(node));
        }
        image
    }

    pub(super) fn add(&mut self, node: Node) -> Inode {
        self.nodes.push(Some(Arc::new(node)));
        Inode(self.nodes.len() - 1)
    }

    pub(super) fn content(&self, inode: Inode) -> io::Result<&Content> {
        match self.node(inode) {
            Node::File(content) => Ok(content),
            Node::Folder(_) => Err(ErrorKind::IsADirectory.into()),
        }
    }

    pub(super) fn content_mut(&mut self, inode: Inode) -> io::Result<&mut Content> {
        match self.node_mut(inode) {
            Node::File(content) => Ok(content),
            Node::Folder(_) => Err(ErrorKind::IsADirectory.into()),
        }
    }

    pub(super) fn entries(&self, inode: Inode) -> io::Result<&Entries> {
        match self.node(inode) {
            Node::Folder(entries) => Ok(entries),
            Node::File(_) => Err(ErrorKind::NotADirectory.into()),
        }
    }

    pub(super) fn entries_mut(&mut self, inode: Inode) -> io::Result<&mut Entries> {
        match self.node_mut(inode) {
            Node::Folder(entries) => Ok(entries),
            Node::File(_) => Err(ErrorKind::NotADirectory.into()),
        }
    }

    /// Follows a relative name from a folder.
    pub(super) fn find(&self, from: Inode, name: &str) -> io::Result<Inode> {
        name.split('/').filter(|part| *part != ".").try_fold(from, |at, part| self.child(at, part))
    }

    /// Follows an absolute path.
    pub(super) fn at(&self, path: &Path) -> io::Result<Inode> {
        parts(path).try_fold(ROOT, |at, part| self.child(at, part))
    }

    /// The folder that holds a name or would hold it, and the name's last part.
    pub(super) fn parent<'a>(&self, from: Inode, name: &'a str) -> io::Result<(Inode, &'a str)> {
        let (folder, last) = name.rsplit_once('/').unwrap_or((".", name));
        Ok((self.find(from, folder)?, last))
    }

    pub(super) fn files(&self, folder: &Path) -> Vec<String> {
        let mut files = Vec::new();
        let mut queue = Vec::from_iter(self.at(folder).map(|inode| (String::new(), inode)));
        while let Some((prefix, folder)) = queue.pop() {
            for (name, inode) in self.entries(folder).unwrap().iter() {
                match self.node(inode) {
                    Node::File(_) => files.push([&prefix, name].concat()),
                    Node::Folder(_) => queue.push(([&prefix, name, "/"].concat(), inode)),
                }
            }
        }
        files.sort_unstable();
        files
    }

    /// The space of each file and folder that has a name or is among `open`. A folder takes a page.
    pub(super) fn sizes(&self, open: impl Iterator<Item = Inode>) -> Vec<u64> {
        let mut counted = vec![false; self.nodes.len()];
        let mut queue: Vec<Inode> = open.chain([ROOT]).collect();
        let mut sizes = Vec::new();
        while let Some(inode) = queue.pop() {
            if !std::mem::replace(&mut counted[inode.0], true) {
                sizes.push(match self.node(inode) {
                    Node::File(content) => content.bytes().len().next_multiple_of(PAGE) as u64,
                    Node::Folder(entries) => {
                        queue.extend(entries.iter().map(|(_, inode)| inode));
                        PAGE as u64
                    }
                });
            }
        }
        sizes
    }

    fn child(&self, folder: Inode, name: &str) -> io::Result<Inode> {
        self.entries(folder)?.get(name).ok_or(ErrorKind::NotFound.into())
    }

    fn node(&self, inode: Inode) -> &Node {
        self.nodes[inode.0].as_ref().unwrap()
    }

    fn node_mut(&mut self, inode: Inode) -> &mut Node {
        Arc::make_mut(self.nodes[inode.0].as_mut().unwrap())
    }
}

/// The names along an absolute path.
pub(super) fn parts(path: &Path) -> impl Iterator<Item = &str> {
    path.components().filter_map(|part| match part {
        Component::Normal(name) => name.to_str(),
        _ => None,
    })
}
