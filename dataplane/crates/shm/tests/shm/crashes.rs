//! Processes that are killed or stopped at any moment.

use std::time::Duration;

use crosstie_shm::variables::{Batch, Variables};
use crosstie_shm::{
    Error, Result, Segment, SharedBTreeMap, SharedBTreeSet, SharedBox, SharedDeque, SharedHashMap,
    SharedHashSet, SharedString, SharedVec, Transaction, View,
};
use rustix::process::Signal;

use crate::child::{Child, Parent};
use crate::{LONG, MIB};

/// Every container, changed together: each holds one entry for each key in `queue`.
#[derive(Clone, Copy)]
pub struct Ledger {
    queue: SharedDeque<u64>,
    stack: SharedVec<Vec<u8>>,
    table: SharedHashMap<u64, Vec<u8>>,
    names: SharedHashSet<String>,
    tree: SharedBTreeMap<u64, Vec<u8>>,
    keys: SharedBTreeSet<u64>,
    last: SharedBox<Vec<u8>>,
    text: SharedString,
    variables: Variables,
}

fn contents(key: u64) -> Vec<u8> {
    vec![key as u8; (key % 700) as usize]
}

impl Ledger {
    pub fn open(tx: &mut Transaction<'_>) -> Result<Self> {
        Ok(Self {
            queue: tx.open("queue")?,
            stack: tx.open("stack")?,
            table: tx.open("table")?,
            names: tx.open("names")?,
            tree: tx.open("tree")?,
            keys: tx.open("keys")?,
            last: tx.open("last")?,
            text: tx.open("text")?,
            variables: Variables::open(tx)?,
        })
    }

    pub fn add(&self, tx: &mut Transaction<'_>, key: u64) -> Result<()> {
        let (value, name) = (contents(key), key.to_string());
        self.queue.push_back(tx, &key)?;
        self.stack.push(tx, &value)?;
        self.table.insert(tx, &key, &value)?;
        self.names.insert(tx, &name)?;
        self.tree.insert(tx, &key, &value)?;
        self.keys.insert(tx, &key)?;
        self.last.set(tx, &value)?;
        self.text.push_str(tx, "x")?;
        self.variables.apply(tx, &Batch::new().set(name, value).add("count", 1)).map(drop)
    }

    /// False if there was nothing to remove.
    pub fn remove(&self, tx: &mut Transaction<'_>) -> Result<bool> {
        let Some(key) = self.queue.pop_front(tx)? else { return Ok(false) };
        let found = [self.table.remove(tx, &key)?, self.tree.remove(tx, &key)?];
        let whole = found == [Some(contents(key)), Some(contents(key))]
            && self.stack.pop(tx)?.is_some()
            && self.names.remove(tx, &key.to_string())?
            && self.keys.remove(tx, &key)?;
        self.text.set(tx, &"x".repeat(self.queue.len(tx)?))?;
        self.variables.apply(tx, &Batch::new().delete(key.to_string()).add("count", -1))?;
        whole.then_some(true).ok_or(Error::Invalid("an entry is missing or torn"))
    }

    /// Whether the containers agree with each other.
    pub fn agrees(&self, view: &View<'_>) -> Result<bool> {
        let length = self.queue.len(view)?;
        let count = self.variables.get(view, "count")?.map_or(b"0".to_vec(), |count| count.value);
        let lengths = [
            self.stack.len(view)?,
            self.table.len(view)?,
            self.names.len(view)?,
            self.tree.len(view)?,
            self.keys.len(view)?,
            self.text.get(view)?.len(),
        ];
        let last = self.last.get(view)?.unwrap_or_default();
        let oldest = self.queue.get(view, 0)?;
        Ok(lengths == [length; 6]
            && count == length.to_string().as_bytes()
            && last.iter().all(|byte| *byte == last[0])
            && self.table.get(view, &oldest.unwrap_or(0))? == oldest.map(contents))
    }
}

fn work(parent: &Parent) -> ! {
    let (segment, mut random) = (&parent.segment, fastrand::Rng::with_seed(parent.argument));
    let ledger = segment.write(Ledger::open).unwrap();
    parent.tell(0);
    loop {
        // The ledger swells and empties, so that kills also land in growth and in rebalancing.
        let (fill, steps) = (random.bool(), random.usize(..600));
        for _ in 0..steps {
            let key = random.u64(1..);
            let step = |tx: &mut Transaction<'_>| match fill && ledger.queue.len(tx)? < 2000 {
                true => ledger.add(tx, key),
                false => ledger.remove(tx).map(drop),
            };
            segment.write(step).unwrap();
            assert!(segment.read(|view| ledger.agrees(view)).unwrap());
        }
    }
}

#[test]
fn eight_processes_go_on_through_a_thousand_kills_with_no_hang_torn_value_or_leak() {
    if let Some(parent) = Parent::find() {
        work(&parent);
    }
    let segment = Segment::create(32 * MIB).unwrap().with_timeout(LONG);
    let empty = segment.read(|view| view.audit()).unwrap();
    let ledger = segment.write(Ledger::open).unwrap();
    let mut random = fastrand::Rng::with_seed(7);
    let mut children: Vec<_> = (0..8).map(|seed| Child::start(&segment, seed)).collect();
    for kill in 0..1000 {
        let mut victim = children.swap_remove(random.usize(..8));
        victim.hear();
        std::thread::sleep(Duration::from_micros(random.u64(..500)));
        victim.kill();
        segment.wait(segment.sequence(), LONG).expect("the others have hung");
        children.push(Child::start(&segment, 8 + kill));
        if kill % 25 == 0 {
            let image = segment.image().unwrap();
            assert!(ledger.agrees(&image.view()).unwrap());
        }
    }
    children.into_iter().for_each(Child::kill);

    while segment.write(|tx| ledger.remove(tx)).unwrap() {}
    for name in ["queue", "stack", "table", "names", "tree", "keys", "last", "text"] {
        assert!(segment.remove(name).unwrap());
    }
    let fresh = Segment::create(32 * MIB).unwrap();
    assert_eq!(fresh.read(|view| view.audit()), Ok(empty));
    fresh.write(|tx| Variables::open(tx)?.set(tx, "count", b"0")).unwrap();
    let blocks = |segment: &Segment| segment.read(|view| view.audit()).unwrap().blocks;
    // The variables' table keeps its size while it has an entry, but it is one block either way.
    assert_eq!(blocks(&segment), blocks(&fresh));
}

/// Stops halfway through a transaction that has grown the segment, until the parent says to go on.
fn pause_in_a_write(parent: &Parent) {
    let outcome = parent.segment.write(|tx| {
        let values: SharedVec<Vec<u8>> = tx.open("values")?;
        values.set(tx, 0, b"new".as_slice())?;
        values.push(tx, &vec![1; MIB as usize])?;
        parent.tell(0);
        parent.hear();
        Ok(())
    });
    parent.tell(outcome.is_ok().into());
}

fn with_paused_child() -> (Segment, SharedVec<Vec<u8>>, Child) {
    let segment = Segment::create(8 * MIB).unwrap().with_timeout(LONG);
    let values: SharedVec<Vec<u8>> = segment.open("values").unwrap();
    segment.write(|tx| values.push(tx, b"old".as_slice())).unwrap();
    let mut child = Child::start(&segment, 0);
    child.hear();
    (segment, values, child)
}

#[test]
fn a_write_that_is_killed_after_growing_the_segment_is_undone_and_its_memory_reclaimed() {
    if let Some(parent) = Parent::find() {
        return pause_in_a_write(&parent);
    }
    let (segment, values, child) = with_paused_child();
    child.kill();
    assert_eq!(segment.read(|view| values.to_vec(view)).unwrap(), [b"old"]);
    assert!(segment.read(|view| view.audit()).unwrap().extent < 8192);
}

#[test]
fn the_lock_of_a_stopped_holder_is_not_stolen_and_waiters_time_out() {
    if let Some(parent) = Parent::find() {
        return pause_in_a_write(&parent);
    }
    let (segment, values, mut child) = with_paused_child();
    child.signal(Signal::STOP);
    let impatient = segment.clone().with_timeout(Duration::from_millis(100));
    assert_eq!(impatient.write(|tx| values.pop(tx)), Err(Error::Timeout));
    assert_eq!(impatient.read(|view| values.len(view)), Err(Error::Timeout));
    child.signal(Signal::CONT);
    child.tell();
    assert_eq!(child.hear(), 1);
    assert_eq!(segment.read(|view| values.get(view, 0)).unwrap().unwrap(), b"new");
}

#[test]
fn a_holder_in_another_pid_namespace_keeps_its_lock_until_it_dies() {
    if let Some(parent) = Parent::find() {
        return pause_in_a_write(&parent);
    }
    let unshare = |program: &std::path::Path| {
        let mut command = std::process::Command::new("unshare");
        command.args(["--user", "--pid", "--fork", "--kill-child"]).arg(program);
        command
    };
    if !unshare("true".as_ref()).status().is_ok_and(|status| status.success()) {
        let _ = rustix::io::write(
            std::io::stderr(),
            b"skipped: `unshare` cannot make a PID namespace\n",
        );
        return;
    }
    let segment = Segment::create(8 * MIB).unwrap().with_timeout(LONG);
    let values: SharedVec<Vec<u8>> = segment.open("values").unwrap();
    segment.write(|tx| values.push(tx, b"old".as_slice())).unwrap();
    let mut child = Child::start_as(unshare(&std::env::current_exe().unwrap()), &segment, 0);
    child.hear();
    let impatient = segment.clone().with_timeout(Duration::from_millis(100));
    assert_eq!(impatient.write(|tx| values.pop(tx)), Err(Error::Timeout));
    child.kill();
    assert_eq!(segment.read(|view| values.to_vec(view)).unwrap(), [b"old"]);
}
