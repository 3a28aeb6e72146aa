//! The requests that a bucket takes.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use featureloop_common::{Code, Error, Locate, Result};
use futures::future::{Shared, try_join_all};
use futures::{FutureExt, StreamExt, TryStreamExt};
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::sync::Semaphore;

use super::cloud::{Cloud, Config};
use super::failure::{Secrets, is_denied, lacks_object};
use super::{Storage, Task};

const CONCURRENT_REQUESTS: usize = 64;
/// A longer range is fetched in several requests at once.
const REQUEST_BYTES: u64 = 8 << 20;
const KEPT_CLIENTS: usize = 32;

const CANNOT_READ: &str = "cannot read the file";
const CANNOT_LIST: &str = "cannot list the folder";

struct Bucket {
    /// The start of its URLs, such as `s3://name`.
    root: String,
    store: Arc<dyn ObjectStore>,
    secrets: Secrets,
    turns: Semaphore,
}

impl Bucket {
    /// A client is kept for later jobs, with its connections and its tokens.
    fn open(root: &str, cloud: Cloud, storage: &Storage) -> Result<Arc<Self>> {
        type Identity = (String, Config, usize);
        static CLIENTS: Mutex<BTreeMap<Identity, Arc<Bucket>>> = Mutex::new(BTreeMap::new());
        let identity = (root.to_owned(), storage.settings.config(cloud)?, storage.settings.max_retries());
        let mut clients = CLIENTS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(bucket) = clients.get(&identity) {
            return Ok(bucket.clone());
        }
        let (secrets, retry) =
            (Secrets::of(&identity.1), RetryConfig { max_retries: identity.2, ..Default::default() });
        let store = cloud.connect(root, &identity.1, retry).map_err(|cause| {
            Error::caused(Code::InvalidOption, "the store's settings are not valid", secrets.hide(&cause.to_string()))
        })?;
        let bucket =
            Arc::new(Self { root: root.to_owned(), store, secrets, turns: Semaphore::new(CONCURRENT_REQUESTS) });
        if clients.len() == KEPT_CLIENTS {
            clients.clear();
        }
        clients.insert(identity, bucket.clone());
        Ok(bucket)
    }
}

/// A key in a bucket, or a prefix of keys. Nothing need be there.
#[derive(Clone)]
pub(crate) struct Object {
    bucket: Arc<Bucket>,
    pub key: Key,
}

/// An object as it was when it was found.
#[derive(Clone)]
pub(crate) struct Stored {
    pub object: Object,
    pub size: u64,
    pub version_tag: Option<String>,
}

/// What lies right under a prefix.
#[derive(Default)]
pub(crate) struct Listing {
    pub folders: Vec<Object>,
    pub files: Vec<Stored>,
}

/// Bytes on their way, for any number of readers.
pub(crate) type Download = Shared<Task<Bytes>>;

impl Object {
    /// The key is taken as it is written, as the clouds' own tools and Spark take it: `%20` is three characters.
    pub(super) fn parse(url: &str, storage: &Storage) -> Result<Self> {
        let invalid = |reason: &str| Error::new(Code::InvalidOption, reason);
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let cloud = Cloud::of_scheme(scheme).ok_or_else(|| {
            invalid("this kind of URL cannot be read or written").hint("Use a path, s3://, s3a://, gs:// or abfss://.")
        })?;
        let (name, key) = rest.split_once('/').unwrap_or((rest, ""));
        if name.is_empty() {
            return Err(invalid("the URL names no bucket"));
        }
        let key =
            Key::parse(key).map_err(|_| invalid("a key cannot have control characters, or an empty part, . or .."))?;
        Ok(Self { bucket: Bucket::open(&format!("{scheme}://{name}"), cloud, storage)?, key })
    }

    pub fn name(&self) -> &str {
        self.key.filename().unwrap_or_default()
    }

    pub fn root(&self) -> &str {
        &self.bucket.root
    }

    pub fn store(&self) -> &Arc<dyn ObjectStore> {
        &self.bucket.store
    }

    pub fn hide_secrets(&self, text: &str) -> String {
        self.bucket.secrets.hide(text)
    }

    pub fn explain(&self, what: &str, cause: &object_store::Error) -> Error {
        self.bucket.secrets.explain(what, cause).in_file(self)
    }

    /// Makes a request when its turn has come.
    pub(super) async fn in_turn<T>(&self, request: impl Future<Output = T>) -> T {
        let _turn = self.bucket.turns.acquire().await;
        request.await
    }

    fn with_key(&self, key: Key) -> Self {
        Self { bucket: self.bucket.clone(), key }
    }

    fn stored(&self, meta: ObjectMeta) -> Stored {
        Stored { object: self.with_key(meta.location), size: meta.size, version_tag: meta.e_tag }
    }

    fn unless_absent<T>(&self, what: &str, outcome: object_store::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(cause) if lacks_object(&cause) => Ok(None),
            Err(cause) => Err(self.explain(what, &cause)),
        }
    }

    /// The object with this very key, or else what lies under it. One that may be read needs no right to list.
    pub async fn look_up(&self) -> Result<(Option<Stored>, Listing)> {
        if self.name().is_empty() {
            return Ok((None, self.list().await?));
        }
        let found = match self.in_turn(self.store().head(&self.key)).await {
            // Azure's folders are empty objects.
            Ok(meta) if meta.size > 0 => return Ok((Some(self.stored(meta)), Listing::default())),
            Err(cause) if !lacks_object(&cause) && !is_denied(&cause) => return Err(self.explain(CANNOT_READ, &cause)),
            found => found,
        };
        let listing = self.list().await?;
        let found = if listing.is_empty() { self.unless_absent(CANNOT_READ, found)? } else { None };
        Ok((found.map(|meta| self.stored(meta)), listing))
    }

    pub async fn list(&self) -> Result<Listing> {
        let listed = self.in_turn(self.store().list_with_delimiter(Some(&self.key))).await;
        let listed = listed.map_err(|cause| self.explain(CANNOT_LIST, &cause))?;
        // Consoles and Hadoop mark a folder with an empty object.
        let is_marker = |meta: &ObjectMeta| {
            let key = &meta.location;
            meta.size == 0
                && (*key == self.key || key.as_ref().ends_with("_$folder$") || listed.common_prefixes.contains(key))
        };
        Ok(Listing {
            files: listed
                .objects
                .iter()
                .filter(|meta| !is_marker(meta))
                .map(|meta| self.stored(meta.clone()))
                .collect(),
            folders: listed.common_prefixes.iter().map(|key| self.with_key(key.clone())).collect(),
        })
    }

    /// Whether anything that we may see lies under this prefix.
    pub async fn holds_any(&self) -> Result<bool> {
        match self.in_turn(self.store().list(Some(&self.key)).next()).await {
            Some(Err(cause)) if !is_denied(&cause) => Err(self.explain(CANNOT_LIST, &cause)),
            first => Ok(first.is_some_and(|first| first.is_ok())),
        }
    }

    /// Fails if the bucket is missing or out of reach. Credentials that may only write are no fault.
    pub async fn probe(&self) -> Result<()> {
        match self.in_turn(self.store().get(&self.key)).await {
            Err(cause) if !lacks_object(&cause) && !is_denied(&cause) => {
                Err(self.explain("cannot write the output", &cause))
            }
            _ => Ok(()),
        }
    }

    /// Up to `most` bytes; `None` when there is no such object.
    pub async fn read(&self, most: usize) -> Result<Option<Vec<u8>>> {
        let read = async {
            let (mut pieces, mut bytes) = (self.store().get(&self.key).await?.into_stream(), Vec::new());
            while bytes.len() < most
                && let Some(piece) = pieces.next().await
            {
                bytes.extend_from_slice(&piece?);
            }
            bytes.truncate(most);
            Ok(bytes)
        };
        self.unless_absent(CANNOT_READ, self.in_turn(read).await)
    }

    pub async fn write(&self, bytes: Bytes) -> Result<()> {
        let outcome = self.in_turn(self.store().put(&self.key, bytes.into())).await;
        outcome.map(drop).map_err(|cause| self.explain("cannot write the output", &cause))
    }

    pub async fn copy_from(&self, source: &Self) -> Result<()> {
        let outcome = self.in_turn(self.store().copy(&source.key, &self.key)).await;
        outcome.map_err(|cause| self.explain("cannot write the output", &cause))
    }

    /// Removes all that lies under this prefix.
    pub async fn remove_all(&self) -> Result<()> {
        let listed: Vec<_> = self
            .store()
            .list(Some(&self.key))
            .try_collect()
            .await
            .map_err(|cause| self.explain(CANNOT_LIST, &cause))?;
        try_join_all(listed.into_iter().map(async |meta| self.with_key(meta.location).remove().await)).await.map(drop)
    }

    pub async fn remove(&self) -> Result<()> {
        self.unless_absent("cannot remove the file", self.in_turn(self.store().delete(&self.key)).await).map(drop)
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.bucket.root, self.key)
    }
}

impl Listing {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty() && self.folders.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.folders.iter().chain(self.files.iter().map(|file| &file.object)).map(Object::name)
    }
}

impl Stored {
    pub fn download(&self, range: Range<u64>) -> Result<Download> {
        let stored = self.clone();
        let work = async move {
            let starts = range.clone().step_by(REQUEST_BYTES as usize);
            let mut pieces =
                try_join_all(starts.map(|start| stored.request(start..range.end.min(start + REQUEST_BYTES)))).await?;
            Ok(if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() })
        };
        Ok(Task::start(work)?.shared())
    }

    async fn request(&self, range: Range<u64>) -> Result<Bytes> {
        let (object, length) = (&self.object, range.end - range.start);
        let get = async {
            let answer = object.store().get_opts(&object.key, GetOptions::new().with_range(Some(range))).await?;
            Ok((answer.meta.clone(), answer.bytes().await?))
        };
        let (meta, bytes) = object.in_turn(get).await.map_err(|cause| object.explain(CANNOT_READ, &cause))?;
        // Azure quotes a tag in an answer, and not in a listing.
        let is_other_version = (self.version_tag.as_ref().zip(meta.e_tag))
            .is_some_and(|(found, now)| found.trim_matches('"') != now.trim_matches('"'));
        let why = match bytes.len() as u64 {
            _ if is_other_version || meta.size != self.size => "it changed while it was read".to_owned(),
            count if count != length => format!("the answer has {count} bytes of {length}"),
            _ => return Ok(bytes),
        };
        Err(Error::caused(Code::Io, CANNOT_READ, why)).in_file(object)
    }
}
