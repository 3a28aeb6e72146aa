//! Bare Avro datums, as query logs hold them, to a table.

use arrow_array::RecordBatch;
use arrow_avro::reader::{Decoder, DecoderMode, ReaderBuilder};
use arrow_avro::schema::{AvroSchema, SchemaStore};
use arrow_schema::DataType;
use featureloop_common::words::{counted, quoted};
use featureloop_common::{Code, Error, Result, contain_panic};
use serde_json::Value;

pub struct DatumReader {
    schema: AvroSchema,
}

impl DatumReader {
    /// Takes a record's schema, or its JSON text.
    pub fn new(schema: &Value) -> Result<Self> {
        let reader =
            Self { schema: AvroSchema::new(schema.as_str().map_or_else(|| schema.to_string(), str::to_owned)) };
        let columns = reader.decoder(1)?.schema();
        match columns.fields().iter().find(|field| has_union(field.data_type())) {
            None => Ok(reader),
            Some(field) => {
                let reason = format!(
                    "the Avro field {} is a union of several types, and a feature has one",
                    quoted(field.name())
                );
                Err(Error::new(Code::InvalidSchema, reason))
            }
        }
    }

    /// The rows of the datums that are sound, and the position and the fault of each of the others.
    pub fn read(&self, datums: &[&[u8]]) -> Result<(RecordBatch, Vec<(usize, Error)>)> {
        if let Ok(batch) = decode(&mut self.decoder(datums.len())?, datums.iter().copied()) {
            return Ok((batch, Vec::new()));
        }
        // A failure leaves a decoder with half a row, so each datum is tried alone, and the sound ones are read again.
        let (mut faults, mut sound, mut decoder) = (Vec::new(), Vec::new(), self.decoder(1)?);
        for (position, &datum) in datums.iter().enumerate() {
            match decode(&mut decoder, [datum].into_iter()) {
                Ok(_) => sound.push(datum),
                Err(error) => {
                    faults.push((position, error));
                    decoder = self.decoder(1)?;
                }
            }
        }
        Ok((decode(&mut self.decoder(sound.len())?, sound.into_iter())?, faults))
    }

    fn decoder(&self, rows: usize) -> Result<Decoder> {
        let invalid =
            |cause: String| Error::caused(Code::InvalidSchema, "the Avro schema is not that of a record", cause);
        let build = || {
            let mut store = SchemaStore::new();
            let fingerprint = store.register(self.schema.clone())?;
            let builder =
                ReaderBuilder::new().with_batch_size(rows.max(1)).with_decoder_mode(DecoderMode::UnframedDatum);
            builder.with_writer_schema_store(store).with_active_fingerprint(fingerprint).build_decoder()
        };
        contain_panic(|| build().map_err(|cause| invalid(cause.to_string())), invalid)
    }
}

fn decode<'a>(decoder: &mut Decoder, datums: impl Iterator<Item = &'a [u8]>) -> Result<RecordBatch> {
    let misfit = |cause: String| Error::caused(Code::DecodeFailed, "the Avro datum does not fit its schema", cause);
    let work = || {
        for datum in datums {
            let left = datum.len() - decoder.decode(datum).map_err(|cause| misfit(cause.to_string()))?;
            if left > 0 {
                return Err(misfit(format!("it goes on for {} after its last field", counted(left, "byte"))));
            }
        }
        let batch = decoder.flush().map_err(|cause| misfit(cause.to_string()))?;
        Ok(batch.unwrap_or_else(|| RecordBatch::new_empty(decoder.schema())))
    };
    contain_panic(work, misfit)
}

fn has_union(data_type: &DataType) -> bool {
    match data_type {
        DataType::Union(..) => true,
        DataType::List(inner) | DataType::Map(inner, _) => has_union(inner.data_type()),
        DataType::Struct(fields) => fields.iter().any(|field| has_union(field.data_type())),
        _ => false,
    }
}
