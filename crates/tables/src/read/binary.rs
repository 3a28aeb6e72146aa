//! Files of opaque records, as a table with one binary column: each after a varint of its length, or the whole file.

use std::io::{BufRead, BufReader, Read};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::builder::{ArrayBuilder, BinaryBuilder};
use arrow_schema::{DataType, Field};
use featureloop_common::{Code, Error, Limits, Locate, Result, wire};

use super::{BATCH_ROWS, BadRecord, Catalog, Origin, RecordContent, Rows, RowsIterator};
use crate::input::InputFile;

/// It takes the name of the first wanted column.
pub(super) fn field(catalog: &Catalog) -> Field {
    Field::new(catalog.name(0), DataType::Binary, true)
}

pub(super) fn read(file: &InputFile, is_delimited: bool, catalog: &Catalog) -> Result<RowsIterator> {
    let (mut content, name) = (file.open()?, catalog.name(0).to_owned());
    let mut reader = Reader {
        input: BufReader::with_capacity(256 << 10, content.reader),
        limits: catalog.options.limits,
        record: Vec::new(),
    };
    let (batch_bytes, mut rows_before, mut is_done) = (catalog.batch_bytes, 0, false);
    let mut next = move || {
        let (mut records, mut rejected) = (BinaryBuilder::new(), Vec::new());
        while !is_done && records.len() < BATCH_ROWS && records.values_slice().len() < batch_bytes {
            let row = Some(rows_before + records.len() as u64 + 1);
            let found =
                if is_delimited { reader.read_delimited() } else { reader.read_rest() }.at(|place| place.row = row)?;
            is_done = !is_delimited || !matches!(found, Found::Record { .. });
            match found {
                Found::End => {}
                Found::Record { start } => records.append_value(&reader.record[start..]),
                Found::Damage(reason) => {
                    let error = Error::new(Code::InvalidInput, reason)
                        .hint("The file is cut short, or its records have no lengths before them.");
                    rejected.push(BadRecord {
                        error: error.at(|place| place.row = row),
                        content: RecordContent::Bytes(reader.record.clone()),
                    });
                }
            }
        }
        if records.is_empty() && rejected.is_empty() {
            return Ok(None);
        }
        let batch = RecordBatch::try_from_iter([(&name, Arc::new(records.finish()) as _)]).map_err(Error::internal)?;
        let origin = Origin::After(rows_before);
        rows_before += batch.num_rows() as u64;
        Ok(Some(Rows { batch, rejected, bytes_read: content.meter.advance(), origin }))
    };
    Ok(Box::new(std::iter::from_fn(move || next().transpose())))
}

enum Found {
    End,
    Record {
        start: usize,
    },
    /// With no boundaries to find again, it reaches to the end of the file.
    Damage(String),
}

struct Reader<R> {
    input: R,
    limits: Limits,
    /// With its length.
    record: Vec<u8>,
}

impl<R: BufRead> Reader<R> {
    fn read_delimited(&mut self) -> Result<Found> {
        const LONGEST_VARINT: usize = 10;
        self.record.clear();
        while self.record.last().is_none_or(|&byte| byte >= 0x80)
            && self.record.len() < LONGEST_VARINT
            && self.append(1)? == 1
        {}
        let start = self.record.len();
        let len = match wire::varint(&mut &self.record[..]) {
            _ if start == 0 => return Ok(Found::End),
            Ok(len) => usize::try_from(len).unwrap_or(usize::MAX),
            Err(_) => return self.read_rest().map(|_| Found::Damage("the record's length is not a varint".to_owned())),
        };
        self.limits.check_size("the record", len)?;
        let read = self.append(len)?;
        Ok(if read == len {
            Found::Record { start }
        } else {
            Found::Damage(format!("the record has {read} of its {len} bytes"))
        })
    }

    fn read_rest(&mut self) -> Result<Found> {
        let read = self.append(self.limits.max_record_size.saturating_add(1))?;
        self.limits.check_size("the record", read).map(|()| Found::Record { start: 0 })
    }

    fn append(&mut self, len: usize) -> Result<usize> {
        let cannot_read = |cause| Error::io("cannot read the file", cause);
        if let Some(buffered) = self.input.fill_buf().map_err(cannot_read)?.get(..len) {
            self.record.extend_from_slice(buffered);
            self.input.consume(len);
            return Ok(len);
        }
        // Room doubles as bytes come, since the length is only a claim, and never passes it.
        let (start, mut step) = (self.record.len(), 1 << 20);
        loop {
            let wanted = step.min(len - (self.record.len() - start));
            self.record.reserve_exact(wanted);
            let read = self.input.by_ref().take(wanted as u64).read_to_end(&mut self.record).map_err(cannot_read)?;
            if read < wanted || wanted == 0 {
                return Ok(self.record.len() - start);
            }
            step = self.record.len();
        }
    }
}
