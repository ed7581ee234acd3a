//! The hosts that people have: other file systems, tight limits, several users, and `fork`.

#[cfg(target_os = "linux")]
mod forked;
#[cfg(target_os = "linux")]
mod full;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(target_os = "linux")]
mod links;
#[cfg(target_os = "linux")]
mod mount;
#[cfg(target_os = "linux")]
mod owners;
mod pins;
#[cfg(target_os = "linux")]
mod raw;
mod released;

/// Makes every kind of file and folder, and checks the result.
#[cfg(target_os = "linux")]
#[track_caller]
fn use_every_kind_of_file(store: &varvemap::Store, ledger: &mut crate::ledger::Ledger) {
    ledger.take(80).for_each(|step| step.apply(store));
    store.compact().unwrap();
    assert!(ledger.is_in(store));
    let head = store.head();
    // Too large for memory, as a batch and as a bulk load.
    let large = crate::support::noise(head, 5 << 20);
    crate::support::put(store, "large", &large);
    let mut bulk = store.bulk().unwrap();
    bulk.put("large too", &large).unwrap();
    bulk.commit().unwrap();
    assert!(store.get("large too").unwrap().unwrap() == large);
    store.rollback(head).unwrap();
    assert!(store.stats().base_files > 0);
    crate::support::assert_sound(store);
}
