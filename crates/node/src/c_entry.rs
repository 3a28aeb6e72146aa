//! Jobs for Python, which loads this library with `ctypes`. Batches cross by the Arrow C data interface.
//!
//! No panic may unwind into the caller, so each function catches its own, and a failure is an event like any other.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char};

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi, to_ffi};
use arrow_array::{Array, RecordBatch, StructArray};
use arrow_schema::Schema;
use bytes::Bytes;
use featureloop_common::{Error, Result, contain_panic};
use featureloop_pipeline::ipc::{self, BatchDecoder};
use featureloop_tables::input::Input;
use featureloop_tables::storage::Storage;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::boundary::to_json;
use crate::running::{Event, Running};

#[derive(Deserialize)]
struct Request {
    name: String,
    inputs: Vec<RequestInput>,
    options: Box<RawValue>,
}

/// With nothing but a name, that is a path.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RequestInput {
    name: String,
    spooled_path: Option<String>,
    base64: Option<String>,
    /// The count of the call's batches that are this input's.
    batches: Option<usize>,
    /// Of the Delta table that `name` is.
    files: Option<Vec<String>>,
}

pub struct Call {
    running: Result<Running>,
    decoder: BatchDecoder,
    /// The latest event, which the caller may read until it asks for the next.
    event: CString,
}

/// Starts a job, and takes ownership of `count` batches.
///
/// # Safety
/// `request` is a C string. `arrays` and `schemas` each point to `count` exported structs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn featureloop_start(
    request: *const c_char,
    arrays: *mut FFI_ArrowArray,
    schemas: *mut FFI_ArrowSchema,
    count: usize,
) -> *mut Call {
    crate::set_up();
    // SAFETY: the caller vouches for the pointers. Each struct is moved out once, and a released one left in its place.
    let (request, exported) = unsafe {
        let take = |index| (FFI_ArrowArray::from_raw(arrays.add(index)), FFI_ArrowSchema::from_raw(schemas.add(index)));
        (CStr::from_ptr(request), (0..count).map(take).collect::<Vec<_>>())
    };
    let start = || {
        let Request { name, inputs, options } = serde_json::from_slice(request.to_bytes()).map_err(Error::internal)?;
        let mut batches = exported.into_iter().map(|(array, schema)| import(array, &schema));
        let inputs = |storage: &Storage| inputs.into_iter().map(|input| input.open(storage, &mut batches)).collect();
        Running::start(name, options.get().to_owned(), inputs, || {})
    };
    let running = contain_panic(start, Error::internal);
    Box::into_raw(Box::new(Call { running, decoder: BatchDecoder::default(), event: CString::default() }))
}

fn import(array: FFI_ArrowArray, schema: &FFI_ArrowSchema) -> Result<RecordBatch> {
    // SAFETY: the two were exported together, as `featureloop_start` requires.
    let data = unsafe { from_ffi(array, schema) }.map_err(Error::internal)?;
    ipc::batch_of_data(Schema::try_from(schema).map_err(Error::internal)?, &data)
}

impl RequestInput {
    fn open(self, storage: &Storage, batches: &mut impl Iterator<Item = Result<RecordBatch>>) -> Result<Input> {
        let name = self.name;
        Ok(match (self.spooled_path, self.base64, self.batches, self.files) {
            (Some(path), ..) => Input::Spooled { name, path: path.into() },
            (_, Some(text), ..) => Input::Memory {
                name,
                pieces: vec![base64_simd::STANDARD.decode_to_vec(text).map_err(Error::internal)?.into()],
            },
            (.., Some(count), _) => {
                let mut pieces: Vec<Bytes> = Vec::new();
                for batch in batches.take(count) {
                    let skipped_schema = usize::from(!pieces.is_empty());
                    pieces.extend(ipc::messages(&batch?)?.into_iter().skip(skipped_schema).map(Bytes::from));
                }
                Input::Memory { name, pieces }
            }
            (.., Some(names)) => Input::Files { table: storage.at(name), names: names.into_iter().collect() },
            _ => Input::Path(storage.at(name)),
        })
    }
}

/// Blocks until the next event, and gives its JSON text: `{ batch }`, `{ question }`, `{ done }` or `{ failure }`. The
/// first batch has no rows.
///
/// # Safety
/// `call` is from [`featureloop_start`], and no other thread uses it. `array` and `schema` have room for a struct each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn featureloop_next(
    call: *mut Call,
    array: *mut FFI_ArrowArray,
    schema: *mut FFI_ArrowSchema,
) -> *const c_char {
    // SAFETY: as the caller promises.
    let call = unsafe { &mut *call };
    let next = || loop {
        let running = call.running.as_ref().map_err(Error::clone)?;
        let piece = match running.events.recv().map_err(Error::internal)?? {
            Event::Json(text) => return Ok(text),
            Event::Piece(piece) => piece,
        };
        if let Some(batch) = call.decoder.decode(piece)? {
            let exported = to_ffi(&StructArray::from(batch).to_data()).map_err(Error::internal)?;
            // SAFETY: the caller gave room for both, and now owns them.
            unsafe {
                array.write(exported.0);
                schema.write(exported.1);
            }
            return Ok(r#"{"batch":true}"#.to_owned());
        }
    };
    let text = contain_panic(next, Error::internal).unwrap_or_else(|error| {
        format!(r#"{{"failure":{},"message":{}}}"#, json_of(&error), json_of(&error.to_string()))
    });
    call.event = CString::new(text).unwrap_or_default();
    call.event.as_ptr()
}

fn json_of(value: &impl serde::Serialize) -> String {
    to_json(value).unwrap_or_else(|_| "null".to_owned())
}

/// Answers the latest question.
///
/// # Safety
/// `call` is from [`featureloop_start`], and `json` is a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn featureloop_answer(call: *const Call, json: *const c_char) {
    // SAFETY: as the caller promises.
    let (call, json) = unsafe { (&*call, CStr::from_ptr(json)) };
    call.running.iter().for_each(|running| running.answer(json.to_string_lossy().into_owned()));
}

/// Stops the job if it still runs, and blocks until it has cleaned up.
///
/// # Safety
/// `call` is from [`featureloop_start`], and is not used again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn featureloop_free(call: *mut Call) {
    // SAFETY: as the caller promises.
    let call = unsafe { Box::from_raw(call) };
    let free = || {
        drop(call);
        Ok(())
    };
    _ = contain_panic(free, Error::internal);
}
