//! The other stores, and the two ways in which users give history to one that has none.

mod fjall;
mod fjall_txn;
mod lmdb;
mod redb;
#[cfg(feature = "rocksdb")]
mod rocksdb;
#[cfg(feature = "rocksdb")]
mod rocksdb_ts;
#[cfg(feature = "rocksdb")]
mod rocksdb_txn;
mod surrealkv;
mod undo;
mod versioned;

use std::path::Path;

use anyhow::Result;

use self::fjall::Fjall;
use self::fjall_txn::FjallTxn;
use self::lmdb::Lmdb;
use self::redb::Redb;
#[cfg(feature = "rocksdb")]
use self::rocksdb::RocksDb;
#[cfg(feature = "rocksdb")]
use self::rocksdb_ts::RocksDbTs;
#[cfg(feature = "rocksdb")]
use self::rocksdb_txn::RocksDbTxn;
use self::surrealkv::SurrealKv;
use self::undo::Undo;
use self::versioned::Versioned;
use super::{Change, Class, Contender, Engine, Setup};
use crate::workload::Name;

/// For each peer that has a cache of its own. It holds all of any workload's live data.
const CACHE_BYTES: usize = 4 << 30;

pub static PEERS: &[Contender] = &[
    #[cfg(feature = "rocksdb")]
    Contender::new::<RocksDb>("rocksdb", Class::Plain),
    #[cfg(feature = "rocksdb")]
    Contender::new::<Undo<RocksDb>>("rocksdb-undo", Class::UndoLog),
    #[cfg(feature = "rocksdb")]
    Contender::new::<Versioned<RocksDb>>("rocksdb-versioned", Class::VersionedKeys),
    #[cfg(feature = "rocksdb")]
    Contender::new::<RocksDbTs>("rocksdb-ts", Class::OwnHistory).only(&[Name::Archive, Name::Deep]),
    #[cfg(feature = "rocksdb")]
    Contender::new::<RocksDbTxn>("rocksdb-txn", Class::Plain).only(&[Name::Execute]),
    Contender::new::<FjallTxn>("fjall-txn", Class::Plain).only(&[Name::Execute]),
    Contender::new::<Fjall>("fjall", Class::Plain),
    Contender::new::<Undo<Fjall>>("fjall-undo", Class::UndoLog),
    Contender::new::<Versioned<Fjall>>("fjall-versioned", Class::VersionedKeys),
    Contender::new::<Lmdb>("lmdb", Class::Plain),
    Contender::new::<Undo<Lmdb>>("lmdb-undo", Class::UndoLog),
    Contender::new::<Versioned<Lmdb>>("lmdb-versioned", Class::VersionedKeys),
    Contender::new::<Redb>("redb", Class::Savepoints),
    Contender::new::<Redb>("redb-plain", Class::Plain).only(&[
        Name::Tiny,
        Name::Large,
        Name::Execute,
    ]),
    Contender::new::<SurrealKv>("surrealkv", Class::OwnHistory),
];

/// A store without history. It has a second table, the log, which only `Undo` writes to.
trait Plain: Engine {
    /// Changes both tables in one atomic commit.
    fn write<'a>(
        &self,
        data: impl ExactSizeIterator<Item = Change<'a>>,
        log: &[Change<'_>],
    ) -> Result<()>;

    fn read_log(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    /// Opens a store whose keys will all be `Setup::key_len` bytes and then a version.
    fn open_versioned(dir: &Path, setup: Setup) -> Result<Self> {
        Self::open(dir, setup)
    }
}
