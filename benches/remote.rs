//! Object storage, against an S3 server on loopback with 50 ms added to each request. It needs
//! `minio` and `rclone` on the `PATH`, and at full size about 12 GiB under `target/tmp`.
//!
//! ```text
//! cargo bench --features cli,remote --bench remote
//! cargo bench --features cli,remote --bench remote -- [--quick] [ledger|tenfold|deep|many|follow]
//! ```

#[path = "../tests/common/bucket.rs"]
mod bucket;
mod common;
#[path = "../tests/common/minio.rs"]
mod minio;

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use varvemap::{Batch, Durability, Options, Remote, Retention, Store};

use bucket::{ACCESS_KEY, SECRET_KEY, set_variables, settings_for};
use common::heap::Heap;
use common::ledger::{self, Ledger};
use common::proxy::Proxy;
use common::report::Target::{AtLeast, AtMost};
use common::report::{figure, heading, judged};
use common::{MIB, ROUNDS, Result, bytes_of, digest, ensure, medians, scaled, scratch, timed};
use minio::Minio;

#[global_allocator]
static HEAP: Heap = Heap::new();

const DELAY: Duration = Duration::from_millis(50);
const MAX_HEAP_MIB: f64 = 128.0;
const CACHE_BYTES: u64 = 1 << 30;

struct Site {
    server: Minio,
    proxy: Proxy,
    dir: tempfile::TempDir,
}

fn main() -> Result {
    let wanted: Vec<String> = env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    let parts: [(&str, fn(Site) -> Result); 5] = [
        ("ledger", ledger),
        ("tenfold", tenfold),
        ("deep", deep),
        ("many", many),
        ("follow", follow),
    ];
    if ["minio", "rclone"].iter().any(|it| Command::new(it).arg("--version").output().is_err()) {
        println!("not run: this needs minio and rclone");
        return Ok(());
    }
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            let dir = scratch()?;
            let server = Minio::start(&dir.path().join("server"))?;
            part(Site { proxy: Proxy::start(server.port, DELAY)?, server, dir })?;
        }
    }
    Ok(())
}

impl Site {
    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn remote(&self, prefix: &str) -> Result<Remote> {
        let remote = Remote::new(&format!("s3://varvemap/{prefix}"))?;
        Ok(settings_for(self.proxy.port)
            .iter()
            .fold(remote, |it, (name, value)| it.option(name, value)))
    }

    /// Sixteen transfers are four times its default, and as many as a push has at most.
    fn rclone(&self, arguments: &[&str]) -> Result<String> {
        let endpoint = format!("http://127.0.0.1:{}", self.proxy.port);
        let output = set_variables(&mut Command::new("rclone"), &Vec::new())
            .current_dir(&self.dir)
            .args(["--config", "", "--transfers", "16", "--s3-no-check-bucket"])
            .args(["--s3-provider", "Minio", "--s3-endpoint", &endpoint])
            .args(["--s3-access-key-id", ACCESS_KEY, "--s3-secret-access-key", SECRET_KEY])
            .args(arguments)
            .output()?;
        ensure(output.status.success(), &String::from_utf8_lossy(&output.stderr))?;
        Ok(String::from_utf8(output.stdout)?)
    }

    /// A closed ledger of this many versions, opened for reading.
    fn ledger(&self, versions: u64) -> Result<Store> {
        let options = Options::new().retention(Retention::Versions(ledger::KEPT_VERSIONS));
        let store = options.durability(Durability::Deferred).open(self.path("store"))?;
        let (mut ledger, mut batch) = (Ledger::new(), Batch::new());
        for _ in 0..versions {
            store.commit(ledger::fill(&mut batch, &ledger.version()))?;
        }
        store.compact()?;
        store.close()?;
        read(&self.path("store"))
    }
}

fn read(path: &Path) -> Result<Store> {
    Ok(Options::new().read_only(true).open(path)?)
}

fn digest_of(store: &Store, rows: usize) -> Result<u64> {
    let add = |sum, row: varvemap::Result<_>| {
        row.map(|(key, value): (varvemap::Slice, varvemap::Slice)| {
            digest(digest(sum, &key), &value)
        })
    };
    Ok(store.snapshot().iter().take(rows).try_fold(0, add)?)
}

/// The seconds of a first push and of a full pull, and the heap of each.
fn push_and_pull(site: &Site, store: &Store, prefix: &str) -> Result<[f64; 4]> {
    HEAP.take_peak();
    let (push, _) = timed(|| Ok(site.remote(prefix)?.push(store)?))?;
    let push_heap = HEAP.take_peak();
    let (pull, _) = timed(|| Ok(site.remote(prefix)?.pull(site.path("copy"))?))?;
    let pull_heap = HEAP.take_peak();
    let pulled = digest_of(&read(&site.path("copy"))?, usize::MAX)?;
    ensure(pulled == digest_of(store, usize::MAX)?, "the copy differs")?;
    fs::remove_dir_all(site.path("copy"))?;
    Ok([push, pull, push_heap, pull_heap])
}

fn report_heap(site: &Site, store: &Store, prefix: &str, [push, pull]: [f64; 2]) -> Result {
    HEAP.take_peak();
    let replica = site.remote(prefix)?.open(site.path("cache"), CACHE_BYTES)?;
    let rows = scaled(200_000) as usize;
    ensure(digest_of(&replica, rows)? == digest_of(store, rows)?, "the replica differs")?;
    let in_place = HEAP.take_peak();
    judged("heap of the push", push, "MiB", AtMost(MAX_HEAP_MIB));
    judged("heap of the pull", pull, "MiB", AtMost(MAX_HEAP_MIB));
    judged("heap of a scan in place", in_place, "MiB", AtMost(MAX_HEAP_MIB));
    Ok(())
}

fn ledger(site: Site) -> Result {
    let store = site.ledger(scaled(ledger::VERSIONS))?;
    let (mebibytes, mut round) = (store.stats().disk_bytes as f64 / MIB, 0);
    heading(format_args!("Ledger: {mebibytes:.0} MiB, there and back"));
    let [push, pull, push_heap, pull_heap, up, down] = medians(ROUNDS, || {
        round += 1;
        let [push, pull, push_heap, pull_heap] =
            push_and_pull(&site, &store, &format!("ours-{round}"))?;
        let theirs = format!(":s3:varvemap/theirs-{round}");
        let (up, _) = timed(|| site.rclone(&["copy", "store", &theirs]))?;
        let (down, _) = timed(|| site.rclone(&["copy", &theirs, "copy"]))?;
        fs::remove_dir_all(site.path("copy"))?;
        Ok([push, pull, push_heap, pull_heap, up, down])
    })?;
    figure("first push", mebibytes / push, "MiB/s");
    judged("against rclone", up / push, "x", AtLeast(0.7));
    figure("full pull", mebibytes / pull, "MiB/s");
    judged("against rclone", down / pull, "x", AtLeast(0.7));
    report_heap(&site, &store, "ours-1", [push_heap, pull_heap])
}

fn tenfold(site: Site) -> Result {
    let store = site.ledger(scaled(10 * ledger::VERSIONS))?;
    heading(format_args!("Ten times the ledger: {:.0} MiB", store.stats().disk_bytes as f64 / MIB));
    let [_, _, push_heap, pull_heap] = push_and_pull(&site, &store, "tenfold")?;
    report_heap(&site, &store, "tenfold", [push_heap, pull_heap])
}

fn commit_keys(store: &Store, seeds: std::ops::Range<u64>) -> Result {
    store.commit(&seeds.map(|seed| (bytes_of::<24>(seed), bytes_of::<150>(!seed))).collect())?;
    Ok(())
}

fn deep(site: Site) -> Result {
    const GETS: usize = 200;
    let (versions, options) = (scaled(200_000), Options::new().durability(Durability::Deferred));
    let store = options.open(site.path("store"))?;
    (0..versions).try_for_each(|at| commit_keys(&store, 10 * at..10 * at + 10))?;
    store.close()?;
    let store = read(&site.path("store"))?;
    let (remote, stats) = (site.remote("deep")?, store.stats());
    remote.push(&store)?;
    let bytes = stats.disk_bytes as f64;
    heading(format_args!(
        "Deep in place: {versions} versions, {:.0} MiB, {} indexes",
        bytes / MIB,
        stats.index_files
    ));

    let get = |replica: &Store, seed: u64| -> Result {
        let mut random = fastrand::Rng::with_seed(seed);
        let version = if seed == 0 { versions } else { random.u64(1..=versions) };
        let key = random.u64(..10 * version);
        let value = replica.snapshot_at(version)?.get(bytes_of::<24>(key))?;
        ensure(value.is_some_and(|value| *value == bytes_of::<150>(!key)), "a wrong value")
    };
    let (mut most_bytes, mut most_requests) = (0.0_f64, 0.0_f64);
    for seed in 0..5 {
        site.proxy.take();
        get(&site.remote("deep")?.open(site.path(&format!("cache-{seed}")), CACHE_BYTES)?, seed)?;
        let traffic = site.proxy.take();
        (most_bytes, most_requests) =
            (most_bytes.max(traffic.fetched), most_requests.max(traffic.requests));
    }
    judged("opening and a first get fetch, at most", 100.0 * most_bytes / bytes, "%", AtMost(1.0));
    figure("in", most_requests, "requests");
    let replica = remote.open(site.path("cache-0"), CACHE_BYTES)?;
    let gets = |count: usize| -> Result<f64> {
        site.proxy.take();
        (10..10 + count as u64).try_for_each(|seed| get(&replica, seed))?;
        Ok(site.proxy.take().requests)
    };
    let (first, rest) = (gets(GETS / 10)?, gets(GETS)?);
    figure("the next 20 gets, each", first / 20.0, "requests");
    judged("the next 200 gets, each", (first + rest) / GETS as f64, "requests", AtMost(4.0));
    judged("the same again", gets(GETS)?, "requests", AtMost(0.0));
    drop(store);
    small_pushes(&site, &options.open(site.path("store"))?, &remote)
}

fn small_pushes(site: &Site, store: &Store, remote: &Remote) -> Result {
    const PUSHES: u64 = 100;
    heading("A push to deep after one commit of one key");
    store.compact()?;
    remote.push(store)?;
    let push = |remote: &Remote, seed: u64| -> Result<_> {
        commit_keys(store, !seed - 1..!seed)?;
        site.proxy.take();
        remote.push(store)?;
        Ok(site.proxy.take())
    };
    let warm = (0..PUSHES).map(|seed| push(remote, seed)).collect::<Result<Vec<_>>>()?;
    let cold = (PUSHES..PUSHES + 40).map(|seed| push(&site.remote("deep")?, seed));
    for (name, pushes) in [("one Remote", warm), ("a new process", cold.collect::<Result<_>>()?)] {
        let mean = |of: fn(&common::proxy::Traffic) -> f64| {
            pushes.iter().map(of).sum::<f64>() / pushes.len() as f64
        };
        let most = pushes.iter().map(|push| push.requests).fold(0.0, f64::max);
        figure(&format!("{name}, on average"), mean(|push| push.requests), "requests");
        judged("at most", most, "requests", AtMost(5.0));
        figure("sent, with headers", mean(|push| push.sent) / 1024.0, "KiB");
        figure("fetched, with headers", mean(|push| push.fetched) / 1024.0, "KiB");
    }
    Ok(())
}

fn many(mut site: Site) -> Result {
    const GRACE: Duration = Duration::from_secs(2);
    let pushes = scaled(10_000);
    heading(format_args!("{pushes} pushes of one key each, with no delay, and then the grace"));
    site.proxy = Proxy::start(site.server.port, Duration::ZERO)?;
    let store = Options::new().durability(Durability::Deferred).open(site.path("store"))?;
    let remote = site.remote("many")?.grace(GRACE);
    for seed in 0..pushes {
        commit_keys(&store, seed..seed + 1)?;
        remote.push(&store)?;
    }
    let traffic = site.proxy.take();
    // The first sends what the store has merged meanwhile.
    for _ in 0..2 {
        thread::sleep(2 * GRACE);
        remote.push(&store)?;
    }
    let size: serde_json::Value =
        serde_json::from_str(&site.rclone(&["size", "--json", ":s3:varvemap/many"])?)?;
    figure("each push", traffic.requests / pushes as f64, "requests");
    figure("sent, with headers and merges", traffic.sent / pushes as f64 / 1024.0, "KiB");
    judged("objects", size["count"].as_f64(), "", AtMost(1000.0));
    let ratio = size["bytes"].as_f64().map(|bytes| bytes / store.stats().disk_bytes as f64);
    judged("bytes, against the store's", ratio, "x", AtMost(1.5));
    remote.pull(site.path("copy"))?;
    ensure(
        digest_of(&read(&site.path("copy"))?, usize::MAX)? == digest_of(&store, usize::MAX)?,
        "the copy differs",
    )
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

fn follow(mut site: Site) -> Result {
    heading("push --follow and pull --follow, beside 20 commits a second and some rollbacks");
    let store = Store::open(site.path("store"))?;
    site.remote("follow")?.push(&store)?;
    site.remote("follow")?.pull(site.path("copy"))?;
    let start = |arguments: [&str; 3]| -> Result<Running> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_varvemap"));
        set_variables(&mut command, &settings_for(site.proxy.port)).current_dir(&site.dir);
        Ok(Running(
            command
                .args(arguments)
                .arg("--follow")
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()?,
        ))
    };
    let _followers = [
        start(["push", "store", "s3://varvemap/follow"])?,
        start(["pull", "s3://varvemap/follow", "copy"])?,
    ];
    let replica = read(&site.path("copy"))?;
    // When each commit was made. It writes its own index, so the replica shows how far it has come.
    let mut made: Vec<Instant> = Vec::new();
    // The age of the oldest commit that the replica lacks, at its worst, counted from this call on.
    let mut worst_lag = |seconds: u64| -> Result<f64> {
        let (started, mut worst) = (Instant::now(), Duration::ZERO);
        while started.elapsed() < Duration::from_secs(seconds) {
            if made.len() % 25 == 24 {
                store.rollback(store.head() - 10)?;
            }
            store.commit(
                Batch::new()
                    .put("clock", (made.len() + 1).to_string())
                    .put(bytes_of::<24>(made.len() as u64), [0; 1000]),
            )?;
            made.push(Instant::now());
            thread::sleep(Duration::from_millis(50));
            replica.refresh()?;
            let seen: usize =
                replica.get("clock")?.map_or(Ok(0), |it| String::from_utf8_lossy(&it).parse())?;
            worst =
                worst.max(made.get(seen).map_or(Duration::ZERO, |at| started.max(*at).elapsed()));
        }
        Ok(worst.as_secs_f64())
    };
    let seconds = scaled(15).max(3);
    site.proxy.take();
    judged("the replica's lag, at worst", worst_lag(seconds)?, "s", AtMost(2.0));
    figure("both together", site.proxy.take().requests / seconds as f64, "requests a second");
    site.server.kill();
    ensure(worst_lag(6)? > 5.0, "the replica has moved on with no server")?;
    site.server.resume()?;
    judged("from the restart of the server on", worst_lag(seconds)?, "s", AtMost(2.0));
    Ok(())
}
