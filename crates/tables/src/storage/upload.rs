//! An object that is sent in parts, and appears only when it is published.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use featureloop_common::{Error, Result};
use object_store::{MultipartUpload, ObjectStoreExt};

use super::{Object, Storage, Task, runtime};

const PART_BYTES: usize = 8 << 20;
/// A store takes 10,000 parts, so they double in size after each this many.
const PARTS_OF_ONE_SIZE: usize = 1000;
const PARTS_IN_FLIGHT: usize = 4;
/// An object up to this size waits for its folder in memory, and then takes one request and not three.
const LARGEST_HELD: usize = 64 << 10;
const ABORT_TIMEOUT: Duration = Duration::from_secs(10);

/// Dropping it aborts it.
pub(crate) struct Upload {
    storage: Storage,
    in_flight: VecDeque<Task<()>>,
    parts: usize,
    sealed: Sealed,
}

/// An upload that takes no more bytes. Dropping it aborts it.
pub(crate) struct Sealed {
    object: Object,
    unsent: Vec<u8>,
    multipart: Option<Box<dyn MultipartUpload>>,
}

impl Upload {
    pub fn new(object: Object, storage: Storage) -> Self {
        let sealed = Sealed { object, unsent: Vec::new(), multipart: None };
        Self { storage, in_flight: VecDeque::new(), parts: 0, sealed }
    }

    /// Gives the count of bytes that it took.
    pub fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let room = (PART_BYTES << (self.parts / PARTS_OF_ONE_SIZE)) - self.sealed.unsent.len();
        self.sealed.unsent.extend_from_slice(&bytes[..room.min(bytes.len())]);
        if bytes.len() >= room {
            self.send_part()?;
        }
        Ok(room.min(bytes.len()))
    }

    fn send_part(&mut self) -> Result<()> {
        self.wait_until_in_flight(PARTS_IN_FLIGHT - 1)?;
        let object = self.sealed.object.clone();
        let multipart = match &mut self.sealed.multipart {
            Some(multipart) => multipart,
            // Not given up on a cancellation, which would leave an upload that we could not abort.
            unopened => unopened.insert(
                runtime()?
                    .block_on(object.store().put_multipart(&object.key))
                    .map_err(|cause| failed(&object, cause))?,
            ),
        };
        let part = multipart.put_part(std::mem::take(&mut self.sealed.unsent).into());
        self.in_flight.push_back(Task::start(async move { part.await.map_err(|cause| failed(&object, cause)) })?);
        self.parts += 1;
        Ok(())
    }

    fn wait_until_in_flight(&mut self, most: usize) -> Result<()> {
        let surplus = self.in_flight.len().saturating_sub(most);
        self.in_flight.drain(..surplus).try_for_each(|part| self.storage.wait(part))
    }

    /// With `will_wait`, only a little stays in memory.
    pub fn seal(mut self, will_wait: bool) -> Result<Sealed> {
        let unsent = self.sealed.unsent.len();
        if (self.parts > 0 && unsent > 0) || (will_wait && unsent > LARGEST_HELD) {
            self.send_part()?;
        }
        self.wait_until_in_flight(0)?;
        Ok(self.sealed)
    }
}

impl Sealed {
    pub async fn publish(&mut self) -> Result<()> {
        let object = &self.object;
        match &mut self.multipart {
            None => object.write(Bytes::from(std::mem::take(&mut self.unsent))).await?,
            Some(multipart) => drop(object.in_turn(multipart.complete()).await.map_err(|cause| failed(object, cause))?),
        }
        self.multipart = None;
        Ok(())
    }
}

impl Drop for Sealed {
    fn drop(&mut self) {
        if let Some(mut multipart) = self.multipart.take()
            && let Ok(runtime) = runtime()
        {
            // If this fails too, the parts stay unseen, and the failure that led here is the one to report.
            _ = runtime.block_on(async { tokio::time::timeout(ABORT_TIMEOUT, multipart.abort()).await });
        }
    }
}

fn failed(object: &Object, cause: object_store::Error) -> Error {
    object.explain("cannot write the output", &cause)
}
