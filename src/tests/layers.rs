//! Imports run one way: no circle joins the files of a folder, or the folders beside each other.
//!
//! This reads the `use` lines under `src/`, as `rustfmt` lays them out. A name that a `mod.rs`
//! re-exports counts as an import of the file that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A module's or an item's path, from the name of its crate on.
type ItemPath = Vec<String>;

struct Import {
    /// As it is written.
    path: ItemPath,
    /// The name that it gets in the importing file.
    name: String,
    is_reexport: bool,
}

/// The imports of each file, by the path of its module.
#[derive(Default)]
struct Modules(BTreeMap<ItemPath, Vec<Import>>);

impl Modules {
    fn read_folder(&mut self, folder: &Path, module: &[String]) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            let child = [module, &[name.to_owned()]].concat();
            if path.is_dir() && name != "bin" {
                self.read_folder(&path, &child);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let is_root = matches!(name, "mod" | "lib" | "main");
                let module = if is_root { module.to_vec() } else { child };
                self.0.insert(module, imports(&fs::read_to_string(&path).unwrap()));
            }
        }
    }

    /// The file that defines what `path` names in the file `from`, unless another crate does.
    fn resolve(&self, from: &[String], path: &[String]) -> Option<ItemPath> {
        let mut module = from.to_vec();
        for (at, segment) in path.iter().enumerate() {
            let child = [&module[..], std::slice::from_ref(segment)].concat();
            match segment.as_str() {
                "crate" => module.truncate(1),
                "super" => _ = module.pop(),
                "self" => {}
                _ if self.0.contains_key(&child) => module = child,
                _ if at == 0 => return None,
                _ => {
                    let import = self.0[&module].iter().find(|import| import.name == *segment);
                    let Some(import) = import.filter(|import| import.path.len() > 1) else { break };
                    return self.resolve(&module, &[&import.path, &path[at + 1..]].concat());
                }
            }
        }
        Some(module)
    }

    /// Each circle, as the files or folders on it.
    fn circles(&self) -> Vec<String> {
        // An import joins the two entries of the innermost folder that holds both of its files.
        let mut edges = BTreeMap::<String, BTreeSet<String>>::new();
        for (from, imports) in &self.0 {
            let used = imports.iter().filter(|import| !import.is_reexport);
            for to in used.filter_map(|import| self.resolve(from, &import.path)) {
                let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
                let entry = |file: &[String]| match file.get(..=shared) {
                    Some(entry) => entry.join("::"),
                    None => file.join("::") + "::mod",
                };
                if to != *from {
                    edges.entry(entry(from)).or_default().insert(entry(&to));
                }
            }
        }
        let (mut circles, mut seen) = (Vec::new(), BTreeSet::new());
        edges.keys().for_each(|start| visit(&edges, &mut vec![start], &mut seen, &mut circles));
        circles
    }
}

/// Searches depth first from the end of `trail`.
fn visit<'a>(
    edges: &'a BTreeMap<String, BTreeSet<String>>,
    trail: &mut Vec<&'a str>,
    seen: &mut BTreeSet<&'a str>,
    circles: &mut Vec<String>,
) {
    let (&last, before) = trail.split_last().unwrap();
    if let Some(at) = before.iter().position(|&entry| entry == last) {
        circles.push(trail[at..].join(" -> "));
    } else if seen.insert(last) {
        for next in edges.get(last).into_iter().flatten() {
            trail.push(next);
            visit(edges, trail, seen, circles);
            trail.pop();
        }
    }
}

/// The imports of a file, but for those of its unit tests, which may use the whole crate.
fn imports(source: &str) -> Vec<Import> {
    let mut lines = source.lines().take_while(|line| *line != "mod tests {").map(str::trim);
    let mut imports = Vec::new();
    while let Some(line) = lines.next() {
        let Some((visibility, tree)) = line.split_once("use ") else { continue };
        if !matches!(visibility, "" | "pub " | "pub(crate) " | "pub(super) ") {
            continue;
        }
        let mut tree = tree.to_owned();
        while !tree.ends_with(';') {
            tree += lines.next().unwrap();
        }
        // The path so far, and its length at each open brace.
        let (mut path, mut braces) = (ItemPath::new(), Vec::new());
        for piece in tree.split_inclusive(['{', '}', ',', ';']) {
            let (text, end) = piece.split_at(piece.len() - 1);
            let (text, alias) = text.split_once(" as ").map_or((text, None), |(a, b)| (a, Some(b)));
            let segments = text.trim().split("::").filter(|segment| !segment.is_empty());
            path.extend(segments.map(str::to_owned));
            if end == "{" {
                braces.push(path.len());
                continue;
            }
            if !text.trim().is_empty() {
                let name = alias.or(path.iter().map(String::as_str).rfind(|name| *name != "self"));
                let (name, is_reexport) = (name.unwrap().to_owned(), !visibility.is_empty());
                imports.push(Import { path: path.clone(), name, is_reexport });
            }
            braces.pop_if(|_| end == "}");
            path.truncate(braces.last().copied().unwrap_or(0));
        }
    }
    imports
}

#[test]
fn no_files_or_folders_import_each_other_in_a_circle() {
    let (src, mut modules) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Modules::default());
    modules.read_folder(&src, &["varvemap".to_owned()]);
    modules.read_folder(&src.join("bin/varvemap"), &["bin".to_owned()]);
    let circles = modules.circles();
    assert!(circles.is_empty(), "imports run in circles:\n{}", circles.join("\n"));
}

#[test]
fn a_circle_is_found_through_re_exports_and_nested_lists() {
    let files = [
        ("c", "pub use low::Low as Renamed;"),
        ("c::high", "use std::fmt;\nuse crate::{\n    Renamed,\n    leaf,\n};"),
        ("c::leaf", ""),
        ("c::low", "pub(crate) use a::Low;"),
        ("c::low::a", "use super::b::{self, B};"),
        ("c::low::b", "use super::Low;\nuse crate::{leaf::{X, Y}, high::High};"),
    ];
    let module =
        |(path, text): (&str, _)| (path.split("::").map(Into::into).collect(), imports(text));
    assert_eq!(
        Modules(files.map(module).into()).circles(),
        ["c::high -> c::low -> c::high", "c::low::a -> c::low::b -> c::low::a"]
    );
}
