//! What differs among the clouds: their URLs, the names of their settings, and their clients.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::{ObjectStore, RetryConfig};

/// A client's settings, each under the one name that [`Cloud::canonical`] gives it.
pub(super) type Config = BTreeMap<String, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cloud {
    Aws,
    Azure,
    Google,
}

impl Cloud {
    pub const ALL: [Self; 3] = [Self::Aws, Self::Azure, Self::Google];

    pub fn of_scheme(scheme: &str) -> Option<Self> {
        match scheme {
            "s3" | "s3a" => Some(Self::Aws),
            "abfss" | "abfs" => Some(Self::Azure),
            "gs" => Some(Self::Google),
            _ => None,
        }
    }

    pub fn variable_prefix(self) -> &'static str {
        match self {
            Self::Aws => "AWS_",
            Self::Azure => "AZURE_",
            Self::Google => "GOOGLE_",
        }
    }

    /// `None` for a setting that this cloud does not have.
    pub fn canonical(self, name: &str) -> Option<String> {
        let name = match (self, name) {
            (Self::Aws, "aws_endpoint_url_s3") | (Self::Azure, "endpoint_url") => "endpoint",
            (Self::Azure, "azure_storage_account") => "account_name",
            (Self::Azure, "azure_storage_key") => "account_key",
            (Self::Google, "endpoint" | "endpoint_url") => "base_url",
            _ => name,
        };
        Some(match self {
            Self::Aws => name.parse::<AmazonS3ConfigKey>().ok()?.as_ref().to_owned(),
            Self::Azure => name.parse::<AzureConfigKey>().ok()?.as_ref().to_owned(),
            Self::Google => name.parse::<GoogleConfigKey>().ok()?.as_ref().to_owned(),
        })
    }

    /// Whether a setting is, or leads to, a credential.
    pub fn is_credential(self, name: &str) -> bool {
        let spellings: &[&str] = match self {
            Self::Aws => &[
                "access_key_id",
                "secret_access_key",
                "session_token",
                "web_identity_token_file",
                "container_credentials_relative_uri",
                "container_credentials_full_uri",
                "skip_signature",
            ],
            Self::Azure => &[
                "account_key",
                "sas_token",
                "bearer_token",
                "client_secret",
                "federated_token_file",
                "fabric_session_token",
                "msi_endpoint",
                "use_azure_cli",
                "use_emulator",
                "skip_signature",
            ],
            Self::Google => {
                &["service_account", "service_account_key", "application_credentials", "bearer_token", "skip_signature"]
            }
        };
        spellings.iter().any(|spelling| self.canonical(spelling).as_deref() == Some(name))
    }

    /// Whether the client finds credentials in a file that nobody named.
    pub fn has_default_credentials(self, home: Option<&Path>) -> bool {
        let file = if cfg!(windows) { "gcloud" } else { ".config/gcloud" };
        self == Self::Google
            && home.is_some_and(|home| home.join(file).join("application_default_credentials.json").exists())
    }

    pub fn credentials_advice(self) -> &'static str {
        match self {
            Self::Aws => "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
            Self::Azure => "Set AZURE_STORAGE_ACCOUNT_KEY or AZURE_STORAGE_SAS_TOKEN",
            Self::Google => "Set GOOGLE_APPLICATION_CREDENTIALS",
        }
    }

    pub fn connect(
        self,
        root: &str,
        config: &Config,
        retry: RetryConfig,
    ) -> object_store::Result<Arc<dyn ObjectStore>> {
        macro_rules! build {
            ($builder:ty) => {{
                let mut builder = <$builder>::new().with_url(root).with_retry(retry);
                for (name, value) in config {
                    builder = builder.with_config(name.parse()?, value);
                }
                Arc::new(builder.build()?)
            }};
        }
        Ok(match self {
            Self::Aws => build!(AmazonS3Builder),
            Self::Azure => build!(MicrosoftAzureBuilder),
            Self::Google => build!(GoogleCloudStorageBuilder),
        })
    }
}
