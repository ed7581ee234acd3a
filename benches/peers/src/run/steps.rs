//! The steps of each workload, in their order.

use anyhow::Result;

use super::{Run, close, cold, os};
use crate::engine::{Class, Engine};
use crate::figures::Measure;
use crate::workload::{Name, ROLLBACK_DEPTH};

impl Run<'_> {
    /// Ledger and its kin: commits, then reads, then a rollback, then opening again.
    pub(super) fn ledger<E: Engine>(&mut self) -> Result<()> {
        let name = self.workload.name;
        let mut engine = self.open::<E>(true)?;
        self.committer.load(&mut *engine)?;
        let written = os::bytes_written()?;
        self.committer.durable(&mut *engine, &mut self.figures)?;
        self.settle(written)?;
        if !self.reading {
            return close(engine);
        }

        self.contents(&*engine)?;
        if name == Name::Execute {
            return close(engine);
        }
        self.reads.gets(&*engine, &mut self.figures)?;
        self.reads.scans(&*engine, &mut self.figures)?;
        if name == Name::Ledger {
            self.reads.in_parallel(&*engine, &mut self.figures)?;
        }
        let mut head = self.committer.head();
        if name == Name::Archive {
            self.reads.at_random_versions(&*engine, &mut self.figures)?;
        } else if self.class.rolls_back() {
            head -= ROLLBACK_DEPTH;
            self.reads.around_rollback(&mut *engine, head, &mut self.figures)?;
        }
        if !matches!(name, Name::Ledger | Name::Tenfold) {
            return close(engine);
        }

        // Work left over from the rollback is not part of opening.
        os::settle()?;
        close(engine)?;
        self.time_opening::<E>()?;
        if name == Name::Tenfold {
            cold::measure::<E>(self.dir, self.setup, &mut self.reads, head, &mut self.figures)?;
        }
        Ok(())
    }

    /// Its figures of the disk are those of the durable commits.
    pub(super) fn small<E: Engine>(&mut self) -> Result<()> {
        let mut engine = self.open::<E>(true)?;
        self.committer.load(&mut *engine)?;
        let written = os::bytes_written()?;
        self.committer.durable(&mut *engine, &mut self.figures)?;
        self.settle(written)?;
        if self.reading {
            self.contents(&*engine)?;
        }
        if E::DEFERS {
            close(engine)?;
            engine = self.open(false)?;
            self.committer.deferred(&mut *engine, &mut self.figures)?;
            if self.reading {
                self.contents(&*engine)?;
            }
        }
        close(engine)
    }

    /// All phases go into one store, which is opened again for the deferred commits.
    pub(super) fn tiny<E: Engine>(&mut self) -> Result<()> {
        let mut engine = self.open::<E>(true)?;
        let written = os::bytes_written()?;
        if self.workload.commits > 0 {
            self.committer.durable(&mut *engine, &mut self.figures)?;
        }
        if self.workload.threaded_commits > 0 {
            self.committer.threaded(&mut *engine, &mut self.figures)?;
        }
        if self.workload.deferred_commits > 0 {
            if !E::DEFERS {
                // It holds less than the others, so nothing more could be compared.
                return close(engine);
            }
            close(engine)?;
            engine = self.open(false)?;
            self.committer.deferred(&mut *engine, &mut self.figures)?;
        }
        self.settle(written)?;
        if self.reading {
            self.contents(&*engine)?;
            self.reads.gets(&*engine, &mut self.figures)?;
        }
        close(engine)
    }

    /// Deep and marathon: deferred commits, then reads of the present and the past, then opening.
    pub(super) fn deep<E: Engine>(&mut self) -> Result<()> {
        let mut engine = self.open::<E>(false)?;
        let written = os::bytes_written()?;
        self.committer.deferred(&mut *engine, &mut self.figures)?;
        self.settle(written)?;
        if !self.reading {
            return close(engine);
        }
        self.contents(&*engine)?;
        self.reads.gets(&*engine, &mut self.figures)?;
        self.reads.scans(&*engine, &mut self.figures)?;
        if self.class != Class::Plain {
            self.reads.at_random_versions(&*engine, &mut self.figures)?;
        }
        close(engine)?;
        self.time_opening::<E>()
    }

    /// Its figures of the disk are those of the first commit.
    pub(super) fn large<E: Engine>(&mut self) -> Result<()> {
        let mut engine = self.open::<E>(true)?;
        let written = os::bytes_written()?;
        eprint!(" load");
        self.figures.set(Measure::Load, self.committer.one(&mut *engine)?.as_secs_f64());
        self.settle(written)?;
        if self.reading {
            for measure in [Measure::FirstFullScan, Measure::FullScan] {
                let a_row = self.contents(&*engine)?;
                self.figures.set(measure, a_row);
            }
            self.reads.gets(&*engine, &mut self.figures)?;
            self.reads.short_scans(&*engine, &mut self.figures)?;
        }
        eprint!(" delete");
        self.figures.set(Measure::DeleteHalf, self.committer.one(&mut *engine)?.as_secs_f64());
        if self.reading {
            self.contents(&*engine)?;
        }
        close(engine)
    }
}
