//! Sends the rows of a share of one input to their shards, as they were read.
//!
//! A row's faults are found here, where its file and its place are known. So a gather meets only good rows.

use std::sync::{Mutex, MutexGuard, PoisonError};

use arrow_array::{Array, BinaryArray, RecordBatch};
use arrow_schema::{DataType, Schema};
use featureloop_common::hash::{hash_bytes, mix};
use featureloop_common::{Error, Result};
use featureloop_tables::read::{BadRecord, TableFile};

use super::notes::Stub;
use super::{Cluster, Notes, Parcels};
use crate::intake::{Faults, Intake};
use crate::keys::{KeyForm, Keys, key_parts, without_trailing_zeros};
use crate::ordered::lock;
use crate::spill::bytes_of;
use crate::{Host, JobOptions, ipc};

/// Rows wait until there are this many bytes, so that each shard's share of them is worth a message.
const WAITING_BYTES: usize = 64 << 20;
const EVERY_SHARD: i32 = -1;

/// For each row of a batch, a hash that is equal for rows that must meet. A row with none is not sent.
pub(crate) struct Routes {
    hashes: Vec<Option<u64>>,
    is_for_every_shard: bool,
}

impl Routes {
    pub fn new(hashes: impl Iterator<Item = Option<u64>>) -> Self {
        Self { hashes: hashes.collect(), is_for_every_shard: false }
    }

    /// Of keys from [`Keys::encode`]. A number routes as its text does, since another share may have either.
    pub fn of_keys(keys: &BinaryArray, is_sent: impl Fn(usize) -> bool) -> Self {
        let hash_part =
            |part: &[u8]| hash_bytes(str::from_utf8(part).map_or(part, |text| without_trailing_zeros(text).as_bytes()));
        let hash_key = |row: usize| match keys.is_valid(row) {
            true => key_parts(keys.value(row)).fold(0, |hash, part| mix(hash) ^ hash_part(part)),
            false => row as u64,
        };
        Self::new((0..keys.len()).map(|row| is_sent(row).then(|| hash_key(row))))
    }

    pub fn for_every_shard(self) -> Self {
        Self { is_for_every_shard: true, ..self }
    }
}

pub(crate) struct Scatter<'a> {
    /// The one input that this task reads.
    pub input: &'a str,
    pub cluster: &'a Cluster,
    host: &'a dyn Host,
    tolerate: &'a (dyn Fn(&Error) -> Result<()> + Sync),
    notes: Mutex<Notes>,
    outgoing: Mutex<Outgoing<'a>>,
}

struct Outgoing<'a> {
    parcels: Parcels<'a>,
    stub: i64,
    batches: Vec<RecordBatch>,
    bytes: usize,
    /// For each shard, and then for every shard: a batch, and a row in it.
    picks: Vec<Vec<(usize, usize)>>,
}

impl<'a> Scatter<'a> {
    pub fn open(options: &'a JobOptions, host: &'a dyn Host) -> Result<Self> {
        let (Some(cluster), Some(input)) = (&options.cluster, options.input_names.first()) else {
            return Err(Error::internal("a scatter has no input"));
        };
        let picks = vec![Vec::new(); cluster.shards as usize + 1];
        let outgoing =
            Outgoing { parcels: Parcels::open(options, host)?, stub: 0, batches: Vec::new(), bytes: 0, picks };
        Ok(Self {
            input,
            cluster,
            host,
            tolerate: &|_| Ok(()),
            notes: Mutex::default(),
            outgoing: Mutex::new(outgoing),
        })
    }

    /// `tolerate` gives back a bad record's error if it must end the job, whatever the options say.
    pub fn tolerating(self, tolerate: &'a (dyn Fn(&Error) -> Result<()> + Sync)) -> Self {
        Self { tolerate, ..self }
    }

    pub fn notes(&self) -> MutexGuard<'_, Notes> {
        lock(&self.notes)
    }

    /// How to read the key `name` from `column`, which has these types here.
    pub fn key<'t>(&self, name: &str, column: &str, types: impl IntoIterator<Item = &'t DataType>) -> Result<Keys> {
        let own = KeyForm::of(name, types)?;
        let form = self.cluster.notes.key_forms.get(name).and_then(|forms| forms.last().copied()).unwrap_or(own);
        self.notes().key_forms.entry(name.to_owned()).or_default().insert(form);
        Ok(Keys(vec![(column.to_owned(), form)]))
    }

    /// Sends the rows of `tables` themselves.
    pub fn forward(
        &self,
        tables: &[TableFile],
        route: impl Fn(&RecordBatch, &mut Faults) -> Result<Routes> + Sync,
    ) -> Result<()> {
        tables.iter().try_for_each(|table| self.declare(&table.file.name, &table.schema).map(drop))?;
        self.read(tables, |name, batch, faults| self.send(name, batch, &route(batch, faults)?))
    }

    /// `work` gets each batch with the name of its file, and sends what it likes.
    pub fn read(
        &self,
        tables: &[TableFile],
        work: impl Fn(&str, &RecordBatch, &mut Faults) -> Result<()> + Sync,
    ) -> Result<()> {
        let intake = Intake { is_stream: true, ..Intake::new(1, self.host.monitor()) };
        let reject = |record: BadRecord| {
            (self.tolerate)(&record.error)?;
            let fault = || (record.error.reason().to_owned(), record.error.place().clone());
            self.notes().input(self.input).first_fault.get_or_insert_with(fault);
            lock(&self.outgoing).parcels.reject(record)
        };
        for table in tables {
            let counts = intake.read(
                std::slice::from_ref(table),
                |batch, faults| work(&table.file.name, batch, faults),
                Ok,
                reject,
            )?;
            let mut notes = self.notes();
            notes.input(self.input).rows_in += counts.rows_in;
            notes.input(self.input).quarantined += counts.quarantined;
        }
        Ok(())
    }

    fn declare(&self, name: &str, schema: &Schema) -> Result<i64> {
        let message = ipc::schema_message(schema)?;
        let (id, base64) = (hash_bytes(&message) as i64, base64_simd::STANDARD.encode_to_string(message));
        self.notes().add_stub(Stub { input: self.input.to_owned(), name: name.to_owned(), id, base64 });
        Ok(id)
    }

    pub fn send(&self, name: &str, batch: &RecordBatch, routes: &Routes) -> Result<()> {
        let (stub, shards) = (self.declare(name, batch.schema_ref())?, u64::from(self.cluster.shards));
        let mut outgoing = lock(&self.outgoing);
        if stub != outgoing.stub || outgoing.bytes >= WAITING_BYTES {
            outgoing.flush(self.input)?;
        }
        let position = outgoing.batches.len();
        for (row, hash) in
            routes.hashes.iter().enumerate().filter_map(|(row, hash)| Some((row, hash.filter(|_| shards > 0)?)))
        {
            // Mixed again, since a gather divides its shard by the same hashes.
            let slot = if routes.is_for_every_shard { shards } else { mix(!hash) % shards };
            outgoing.picks[slot as usize].push((position, row));
        }
        (outgoing.stub, outgoing.bytes) = (stub, outgoing.bytes + bytes_of(batch));
        outgoing.batches.push(batch.clone());
        Ok(())
    }

    pub fn finish(self) -> Result<Notes> {
        let (input, (parcels, mut notes)) = (self.input, self.flush()?);
        notes.input(input).quarantines.extend(parcels.commit()?.quarantine.map(Into::into));
        Ok(notes)
    }

    pub fn finish_without_quarantine(self) -> Result<Notes> {
        Ok(self.flush()?.1)
    }

    fn flush(self) -> Result<(Parcels<'a>, Notes)> {
        let mut outgoing = self.outgoing.into_inner().unwrap_or_else(PoisonError::into_inner);
        outgoing.flush(self.input)?;
        Ok((outgoing.parcels, self.notes.into_inner().unwrap_or_else(PoisonError::into_inner)))
    }
}

impl Outgoing<'_> {
    fn flush(&mut self, input: &str) -> Result<()> {
        let (batches, every) = (std::mem::take(&mut self.batches), self.picks.len() - 1);
        let batches: Vec<&RecordBatch> = batches.iter().collect();
        self.bytes = 0;
        for (slot, picks) in self.picks.iter_mut().enumerate().filter(|(_, picks)| !picks.is_empty()) {
            let batch = arrow_select::interleave::interleave_record_batch(&batches, picks).map_err(Error::internal)?;
            let [_, message] = ipc::messages(&batch)?;
            self.parcels.send(if slot == every { EVERY_SHARD } else { slot as i32 }, input, self.stub, &message)?;
            picks.clear();
        }
        Ok(())
    }
}
