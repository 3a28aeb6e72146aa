//! A job on a thread of its own, which JavaScript pulls events from.
//!
//! A job can run for hours, so it does not take one of libuv's four threads, which files and DNS need too.

use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;

use bytes::Bytes;
use featureloop_common::{Code, Error, Monitor, Result, contain_panic, new_thread};
use featureloop_pipeline::{Host, consistency, convert, decode, history, proto, push, show};
use featureloop_tables::input::Input;
use featureloop_tables::storage::Storage;
use napi::Status;
use napi::bindgen_prelude::{Buffer, Either};
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi_derive::napi;

use crate::boundary::{Outcome, OwnedBytes, parse_options, to_json};
use crate::storage::storage_of;

/// Beyond this many, the job waits for JavaScript. A few let it work on through a turn of the event loop.
const WAITING_EVENTS: usize = 4;

/// Says that an event waits. It is weak, so that a stream that nobody reads does not keep the process alive.
type Wake = ThreadsafeFunction<(), (), (), Status, false, true>;

/// A piece of the result, or the JSON text of `{ question }` or `{ done }`.
type Event = Result<Either<OwnedBytes, String>>;

#[napi(object, object_to_js = false)]
pub struct JobInput {
    pub name: String,
    /// Where a stream was saved. With neither this nor `pieces`, the name is a path.
    pub spooled_path: Option<String>,
    pub pieces: Option<Vec<Buffer>>,
}

#[napi]
pub struct Job {
    monitor: Arc<Monitor>,
    running: Option<Running>,
}

struct Running {
    events: Receiver<Event>,
    answers: Sender<String>,
    thread: JoinHandle<()>,
    /// Held so that JavaScript's memory is released on its own thread, after the job's has ended.
    lent: Vec<Input>,
}

struct Link {
    monitor: Arc<Monitor>,
    storage: Storage,
    events: SyncSender<Event>,
    answers: Mutex<Receiver<String>>,
    wake: Wake,
}

impl Link {
    fn post(&self, event: Event) -> Result<()> {
        self.events.send(event).map_err(|_| abandoned())?;
        self.wake.call((), ThreadsafeFunctionCallMode::NonBlocking);
        Ok(())
    }
}

impl Host for Link {
    fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    fn storage(&self) -> &Storage {
        &self.storage
    }

    fn send(&self, bytes: Vec<u8>) -> Result<()> {
        self.post(Ok(Either::A(OwnedBytes(bytes))))
    }

    fn ask(&self, question: String) -> Result<String> {
        // Held from the question on, so that each thread gets its own answer.
        let answers = self.answers.lock().unwrap_or_else(PoisonError::into_inner);
        self.post(Ok(Either::B(format!(r#"{{"question":{question}}}"#))))?;
        answers.recv().map_err(|_| abandoned())
    }
}

fn abandoned() -> Error {
    Error::new(Code::Cancelled, "the caller has gone")
}

fn run(name: &str, inputs: &[Input], options: &str, host: &Link) -> Result<String> {
    match name {
        "backfill" => to_json(&consistency::backfill(inputs, &parse_options(options)?, host)?),
        "compare" => to_json(&consistency::compare(inputs, &parse_options(options)?, host)?),
        "consistency" => to_json(&consistency::check(inputs, &parse_options(options)?, host)?),
        "convert" => to_json(&convert::convert(inputs, &parse_options(options)?, host)?),
        "decode" => to_json(&decode::decode(inputs, &parse_options(options)?, host)?),
        "history" => to_json(&history::run(inputs, &parse_options(options)?, host)?),
        "mockHistory" => to_json(&history::mock(&parse_options(options)?, host)?),
        "push" => to_json(&push::push(inputs, &parse_options(options)?, host)?),
        "sendMessages" => to_json(&push::send_messages(inputs, &parse_options(options)?, host)?),
        "show" => to_json(&show::show(inputs, &parse_options(options)?, host)?),
        "trainingBatches" => to_json(&history::training_batches(inputs, &parse_options(options)?, host)?),
        "inspect" => to_json(&decode::inspect(inputs, &parse_options(options)?, host)?),
        "proto" => to_json(&proto::run(inputs, &parse_options(options)?, host)?),
        _ => Err(Error::internal(format!("there is no job {name}"))),
    }
}

#[napi]
pub fn start_job(name: String, inputs: Vec<JobInput>, options: String, wake: Wake) -> Outcome<Job> {
    Outcome::of(|| start(name, inputs, options, wake))
}

fn start(name: String, inputs: Vec<JobInput>, options: String, wake: Wake) -> Result<Job> {
    let monitor = Arc::new(Monitor::default());
    let storage = storage_of(&options, monitor.clone())?;
    let input = |JobInput { name, spooled_path, pieces }| match (spooled_path, pieces) {
        (Some(path), _) => Input::Spooled { name, path: path.into() },
        (_, Some(pieces)) => Input::Memory { name, pieces: pieces.into_iter().map(Bytes::from_owner).collect() },
        _ => Input::Path(storage.at(name)),
    };
    let inputs: Vec<Input> = inputs.into_iter().map(input).collect();
    let lent = inputs.clone();

    let ((event_sender, events), (answers, answer_receiver)) = (sync_channel(WAITING_EVENTS), channel());
    let link = Link { monitor: monitor.clone(), storage, events: event_sender, answers: Mutex::new(answer_receiver), wake };
    let thread = new_thread().spawn(move || {
        let summary = contain_panic(|| run(&name, &inputs, &options, &link), Error::internal);
        _ = link.post(summary.map(|summary| Either::B(format!(r#"{{"done":{summary}}}"#))));
    });
    let running = thread
        .map(|thread| Running { events, answers, thread, lent })
        .map_err(|cause| Error::io("cannot start a thread", cause));
    running.map(|running| Job { monitor, running: Some(running) })
}

#[napi]
impl Job {
    /// The next event, or null when none waits.
    #[napi]
    pub fn poll(&self) -> Option<Outcome<Either<OwnedBytes, String>>> {
        self.running.as_ref()?.events.try_recv().ok().map(Outcome)
    }

    #[napi]
    pub fn answer(&self, json: String) {
        // If the job has ended, its last event says why.
        _ = self.running.as_ref().map(|running| running.answers.send(json));
    }

    #[napi]
    pub fn progress(&self) -> Outcome<String> {
        Outcome(to_json(&self.monitor.progress()))
    }

    /// Asks the job to stop. It removes what it wrote, and then ends with an error as usual.
    #[napi]
    pub fn cancel(&mut self) {
        self.monitor.cancel();
        if let Some(running) = &mut self.running {
            // Closing the channel releases a job that waits for an answer.
            running.answers = channel().0;
        }
    }

    /// Stops the job, and blocks until it has cleaned up.
    #[napi]
    pub fn close(&mut self) {
        self.monitor.cancel();
        if let Some(Running { events, answers, thread, lent }) = self.running.take() {
            drop((events, answers));
            _ = thread.join();
            drop(lent);
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.close();
    }
}
