//! A job on a thread of its own, whose caller pulls its events.

use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;

use featureloop_common::{Code, Error, Monitor, Result, contain_panic, new_thread};
use featureloop_pipeline::Host;
use featureloop_tables::input::Input;
use featureloop_tables::storage::Storage;

use crate::jobs;
use crate::storage::storage_of;

/// Beyond this many, the job waits for its caller. A few let it work on through a turn of Node's event loop.
const WAITING_EVENTS: usize = 4;

pub enum Event {
    Piece(Vec<u8>),
    /// The text of `{ question }` or `{ done }`.
    Json(String),
}

/// Dropping it stops the job, and blocks until that has cleaned up.
pub struct Running {
    pub monitor: Arc<Monitor>,
    pub events: Receiver<Result<Event>>,
    answers: Sender<String>,
    thread: Option<JoinHandle<()>>,
    /// Held so that the caller's memory is released on its own thread, after the job's has ended.
    _lent: Vec<Input>,
}

impl Running {
    /// `wake` is called on the job's thread after each event.
    pub fn start(
        name: String,
        options: String,
        inputs: impl FnOnce(&Storage) -> Result<Vec<Input>>,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> Result<Self> {
        let monitor = Arc::new(Monitor::default());
        let storage = storage_of(&options, monitor.clone())?;
        let inputs = inputs(&storage)?;
        let lent = inputs.clone();
        let ((event_sender, events), (answers, answer_receiver)) = (sync_channel(WAITING_EVENTS), channel());
        let link = Link {
            monitor: monitor.clone(),
            storage,
            events: event_sender,
            answers: Mutex::new(answer_receiver),
            wake,
        };
        let thread = new_thread().spawn(move || {
            let summary = contain_panic(|| jobs::run(&name, &inputs, &options, &link), Error::internal);
            _ = link.post(summary.map(|summary| Event::Json(format!(r#"{{"done":{summary}}}"#))));
        });
        let thread = thread.map_err(|cause| Error::io("cannot start a thread", cause))?;
        Ok(Self { monitor, events, answers, thread: Some(thread), _lent: lent })
    }

    pub fn answer(&self, json: String) {
        // If the job has ended, its last event says why.
        _ = self.answers.send(json);
    }

    /// Asks the job to stop. It removes what it wrote, and then ends with an error as usual.
    pub fn cancel(&mut self) {
        self.monitor.cancel();
        // Closing the channel releases a job that waits for an answer.
        self.answers = channel().0;
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.cancel();
        self.events = sync_channel(0).1;
        _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Link<W> {
    monitor: Arc<Monitor>,
    storage: Storage,
    events: SyncSender<Result<Event>>,
    answers: Mutex<Receiver<String>>,
    wake: W,
}

impl<W: Fn()> Link<W> {
    fn post(&self, event: Result<Event>) -> Result<()> {
        self.events.send(event).map_err(|_| abandoned())?;
        (self.wake)();
        Ok(())
    }
}

impl<W: Fn() + Sync> Host for Link<W> {
    fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    fn storage(&self) -> &Storage {
        &self.storage
    }

    fn send(&self, bytes: Vec<u8>) -> Result<()> {
        self.post(Ok(Event::Piece(bytes)))
    }

    fn ask(&self, question: String) -> Result<String> {
        // Held from the question on, so that each thread gets its own answer.
        let answers = self.answers.lock().unwrap_or_else(PoisonError::into_inner);
        self.post(Ok(Event::Json(format!(r#"{{"question":{question}}}"#))))?;
        answers.recv().map_err(|_| abandoned())
    }
}

fn abandoned() -> Error {
    Error::new(Code::Cancelled, "the caller has gone")
}
