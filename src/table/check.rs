//! Reading all of a file: to check it, or to save what is left of it.

use std::ops::ControlFlow;

use super::directory::FileRole;
use super::entry::Row;
use super::envelope;
use super::file::DataFile;
use super::layout::PAGE;
use super::pages::PageBuffer;
use super::partition::Partition;
use super::value;
use crate::error::{Error, Result};
use crate::fs::ReadAhead;
use crate::key::{VERSION_ROW, describe};

/// One step of a walk over a file that may be damaged.
pub(crate) enum Salvaged<'a> {
    Row {
        key: &'a [u8],
        row: Row,
        partition: &'a Partition,
    },
    /// Rows that cannot be read. They lie after this key, or at the start if it is empty.
    Lost {
        rows: u64,
        after: &'a [u8],
        cause: Error,
    },
}

/// What a piece of damage costs, in words.
pub(crate) enum Cost {
    /// Data is gone, or may be.
    Loss(String),
    /// What is damaged can be made again from the rest.
    Repairable(String),
}

impl DataFile {
    /// Visits every row that can be read, in ascending order, and each stretch that cannot.
    pub fn salvage_rows(&self, mut visit: impl FnMut(Salvaged) -> Result<()>) -> Result<()> {
        let (mut key, mut last, mut page_buffer) = (Vec::new(), Vec::new(), Default::default());
        let mut lost: Option<(u64, Error)> = None;
        for partition in self.partitions() {
            let layout = partition.layout();
            self.source.read_ahead(layout.shape.offset, layout.len);
            partition.start_key(&mut key);
            for number in 0..partition.rows() {
                let cause = match partition.load(number, &mut key, &mut page_buffer) {
                    Ok(row) if key > last => {
                        if let Some((rows, cause)) = lost.take() {
                            visit(Salvaged::Lost { rows, after: &last, cause })?;
                        }
                        visit(Salvaged::Row { key: &key, row, partition })?;
                        last.clone_from(&key);
                        continue;
                    }
                    Ok(_) => self.source.corrupt("its keys are out of order"),
                    Err(cause) => cause.into(),
                };
                lost.get_or_insert((0, cause)).0 += 1;
            }
        }
        lost.map_or(Ok(()), |(rows, cause)| visit(Salvaged::Lost { rows, after: &last, cause }))
    }

    /// Fails with the first thing that is wrong with the file's bytes.
    pub fn check(&self) -> Result<()> {
        self.check_with(false, |error, _| ControlFlow::Break(error))
    }

    /// Passes each thing that is wrong to `report`, with what it costs, until that breaks.
    /// A `thorough` check also looks each key up by hash and by order.
    pub fn check_with(
        &self,
        thorough: bool,
        mut report: impl FnMut(Error, Cost) -> ControlFlow<Error>,
    ) -> Result<()> {
        let mut report = |error, cost| report(error, cost).break_value().map_or(Ok(()), Err);
        if let Some(Err(error)) =
            self.header.map(|header| envelope::check_spare(&self.source, &header))
        {
            report(error, Cost::Repairable("nothing is lost".to_owned()))?;
        }
        let mut page_buffer = PageBuffer::default();
        let mut pages_pass = true;
        for pages in self.partitions().iter().map(Partition::pages) {
            self.source.read_ahead(pages.layout.shape.offset, pages.layout.len);
            let mut starts = (0..pages.layout.len).step_by(PAGE);
            if let Err(error) =
                starts.try_for_each(|at| pages.read(at, 1, &mut page_buffer).map(drop))
            {
                pages_pass = false;
                report(
                    error.into(),
                    Cost::Repairable("the keys that need this page cannot be looked up".to_owned()),
                )?;
            }
        }
        let (mut buf, mut read_ahead) = (Vec::new(), ReadAhead::default());
        let holds_values = !matches!(self.role, FileRole::Index { .. });
        self.salvage_rows(|step| match step {
            Salvaged::Lost { rows, after, cause } => {
                let cost = if holds_values { Cost::Loss } else { Cost::Repairable };
                report(cause, cost(describe_lost(rows, after)))
            }
            Salvaged::Row { key, row, partition } => {
                if thorough
                    && pages_pass
                    && let Err(error) = self.check_row(partition, key, &row, &mut page_buffer)
                {
                    report(
                        error,
                        Cost::Repairable(format!("{} cannot be looked up", describe(key))),
                    )?;
                }
                if !holds_values || !row.newest.is_put() {
                    return Ok(());
                }
                read_ahead.expect(&self.source, row.newest.offset, row.newest.stored_len());
                value::check(&self.source, &row.newest, &mut buf, || Ok(())).or_else(|error| {
                    report(error, Cost::Loss(format!("the value of {} is lost", describe(key))))
                })
            }
        })
    }

    fn check_row(
        &self,
        partition: &Partition,
        key: &[u8],
        row: &Row,
        page_buffer: &mut PageBuffer,
    ) -> Result<()> {
        let own_partition = std::ptr::eq(&self.partitions()[self.partition_index(key)], partition);
        let by_hash =
            partition.find(key, self.identity.hash(key), page_buffer)?.map(|found| found.newest);
        let rank = partition.rank(key, page_buffer)?;
        let mut at_rank = Vec::new();
        partition.start_key(&mut at_rank);
        partition.load(rank, &mut at_rank, &mut Default::default())?;
        if !own_partition || partition.is_hashed() && by_hash != Some(row.newest) || at_rank != key
        {
            return Err(self.source.corrupt("a hash index or a fence misses a row"));
        }
        let mut newer = row.newest.seq;
        for age in 1..=row.older_count {
            let file = partition.entry(row, age, page_buffer)?.seq;
            if file >= newer {
                return Err(self.source.corrupt("a key's history is out of order"));
            }
            newer = file;
        }
        if key.first() == Some(&VERSION_ROW) && self.commit_in_row(key)?.seq() != row.newest.seq {
            return Err(self.source.corrupt("a version row names another file"));
        }
        Ok(())
    }
}

/// Says which rows a [`Salvaged::Lost`] stands for.
pub(crate) fn describe_lost(rows: u64, after: &[u8]) -> String {
    let place = if after.is_empty() {
        "at the start".to_owned()
    } else {
        format!("after {}", describe(after))
    };
    format!("{rows} of its rows {place} cannot be read")
}
