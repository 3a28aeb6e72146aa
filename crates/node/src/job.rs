//! A running job, for JavaScript.
//!
//! A job can run for hours, so it does not take one of libuv's four threads, which files and DNS need too.

use bytes::Bytes;
use featureloop_tables::input::Input;
use featureloop_tables::storage::Storage;
use napi::Status;
use napi::bindgen_prelude::{Buffer, Either};
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi_derive::napi;

use crate::boundary::{Outcome, OwnedBytes, to_json};
use crate::running::{Event, Running};

/// Says that an event waits. It is weak, so that a stream that nobody reads does not keep the process alive.
type Wake = ThreadsafeFunction<(), (), (), Status, false, true>;

#[napi(object, object_to_js = false)]
pub struct JobInput {
    pub name: String,
    /// Where a stream was saved. With neither this nor `pieces`, the name is a path.
    pub spooled_path: Option<String>,
    pub pieces: Option<Vec<Buffer>>,
}

impl JobInput {
    fn open(self, storage: &Storage) -> Input {
        match (self.spooled_path, self.pieces, self.name) {
            (Some(path), _, name) => Input::Spooled { name, path: path.into() },
            (_, Some(pieces), name) => {
                Input::Memory { name, pieces: pieces.into_iter().map(Bytes::from_owner).collect() }
            }
            (.., name) => Input::Path(storage.at(name)),
        }
    }
}

/// `None` once it is closed.
#[napi]
pub struct Job(Option<Running>);

#[napi]
pub fn start_job(name: String, inputs: Vec<JobInput>, options: String, wake: Wake) -> Outcome<Job> {
    let inputs = |storage: &Storage| Ok(inputs.into_iter().map(|input| input.open(storage)).collect());
    let wake = move || _ = wake.call((), ThreadsafeFunctionCallMode::NonBlocking);
    Outcome::of(|| Running::start(name, options, inputs, wake).map(Some).map(Job))
}

#[napi]
impl Job {
    /// The next event, or null when none waits.
    #[napi]
    pub fn poll(&self) -> Option<Outcome<Either<OwnedBytes, String>>> {
        Some(Outcome(self.0.as_ref()?.events.try_recv().ok()?.map(|event| match event {
            Event::Piece(bytes) => Either::A(OwnedBytes(bytes)),
            Event::Json(text) => Either::B(text),
        })))
    }

    #[napi]
    pub fn answer(&self, json: String) {
        if let Some(running) = &self.0 {
            running.answer(json);
        }
    }

    #[napi]
    pub fn progress(&self) -> Outcome<String> {
        Outcome(to_json(&self.0.as_ref().map(|running| running.monitor.progress())))
    }

    #[napi]
    pub fn cancel(&mut self) {
        self.0.iter_mut().for_each(Running::cancel);
    }

    /// Stops the job, and blocks until it has cleaned up.
    #[napi]
    pub fn close(&mut self) {
        self.0 = None;
    }
}
