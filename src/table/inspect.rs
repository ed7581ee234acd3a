//! One file's header, sections and rows, as text for people.

use super::check::{Salvaged, describe_lost};
use super::commit::CommitMeta;
use super::directory::FileRole;
use super::entry::Entry;
use super::envelope::Header;
use super::file::DataFile;
use super::pages::PageBuffer;
use super::partition::Partition;
use crate::error::Result;
use crate::key::{VERSION_ROW, describe};

impl Header {
    pub fn inspect(&self, line: &mut dyn FnMut(String) -> Result<()>) -> Result<()> {
        line(format!("{:?} file, format {}, id {:032x}", self.kind, self.format, self.id))?;
        line(format!("features: required {:#x}, optional {:#x}", self.required, self.optional))?;
        line(format!("directory: {} bytes at {}", self.directory_len, self.directory_at))
    }
}

impl CommitMeta {
    pub fn describe(&self) -> String {
        let tag = self.tag.as_ref().map(|tag| format!(", tag \"{}\"", tag.escape_ascii()));
        let (version, file, changes) = (self.version(), self.seq(), self.changes);
        format!("version {version} (commit {file}, {changes} changes{})", tag.unwrap_or_default())
    }
}

impl DataFile {
    /// Passes the text to `line`, a line at a time.
    pub fn inspect(&self, line: &mut dyn FnMut(String) -> Result<()>) -> Result<()> {
        self.header.iter().try_for_each(|header| header.inspect(line))?;
        line(format!("store {:032x}, hash seed {:016x}", self.identity.store, self.identity.seed))?;
        line(match &self.role {
            FileRole::Update(update) => format!(
                "{}, parent commit {}, durable up to commit {}",
                update.meta.describe(),
                update.parent,
                update.durable_upto
            ),
            FileRole::Index { seqs: [first, last], versions: [min, max] } => {
                format!("versions {min} to {max}, commits {first} to {last}")
            }
            FileRole::Base(base) => format!(
                "commits {} to {}, valid from {}",
                base.after.next(),
                base.upto,
                base.valid_from.describe()
            ),
            FileRole::Spill => "sorted keys of an unfinished bulk load".to_owned(),
        })?;
        for (index, pages) in self.partitions().iter().map(Partition::pages).enumerate() {
            let (layout, shape) = (&pages.layout, &pages.layout.shape);
            line(format!(
                "table {index} at {}: {} buckets, {} rows of {} bytes ({} for the key, after a \
                 prefix of {}), {} older entries, {} bytes of overflow",
                shape.offset,
                shape.buckets,
                shape.rows,
                layout.row_width,
                shape.key_width,
                shape.prefix_len,
                shape.history,
                shape.overflow_len
            ))?;
            if shape.page_rows > 0 {
                line(format!("  {} rows share each page with their values", shape.page_rows))?;
            }
        }
        let mut page_buffer = PageBuffer::default();
        self.salvage_rows(|step| match step {
            Salvaged::Lost { rows, after, cause } => {
                line(format!("{}: {cause}", describe_lost(rows, after)))
            }
            Salvaged::Row { key: key @ [VERSION_ROW, ..], .. } => line(
                self.commit_in_row(key)
                    .map_or_else(|error| error.to_string(), |meta| meta.describe()),
            ),
            Salvaged::Row { key, row, partition } => {
                line(format!("{}: {}", describe(key), self.describe_entry(key, &row.newest)))?;
                for age in 1..=row.older_count {
                    match partition.entry(&row, age, &mut page_buffer) {
                        Ok(entry) => {
                            line(format!("  before that: {}", self.describe_entry(key, &entry)))?
                        }
                        Err(error) => return line(format!("  before that: {error}")),
                    }
                }
                Ok(())
            }
        })
    }

    fn describe_entry(&self, key: &[u8], entry: &Entry) -> String {
        let what = match entry.encoding() {
            _ if key.first() == Some(&crate::key::TAG_ROW) => "given".to_owned(),
            _ if !entry.is_put() => "deleted".to_owned(),
            Some(encoding) => {
                format!("{} bytes ({encoding:?}) at {}", entry.stored_len(), entry.offset)
            }
            None => "a value of unknown form".to_owned(),
        };
        match self.role {
            FileRole::Index { .. } => format!("{what} in commit {}", entry.seq),
            _ => what,
        }
    }
}
