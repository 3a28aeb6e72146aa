//! Credentials and endpoints, from each cloud's variables and from the options, which win.

use std::env;
use std::path::PathBuf;

use featureloop_common::words::{nearest, quoted};
use featureloop_common::{Code, Error, Result};
use serde::Deserialize;
use serde_json::Value;

use super::cloud::{Cloud, Config};

const MAX_RETRIES: &str = "max_retries";
const MACHINE_IDENTITY: &str = "machine_identity";
const CONNECTION_STRING: &str = "azure_storage_connection_string";
const EMULATOR_HOST: &str = "storage_emulator_host";
const USUAL_NAMES: [&str; 14] = [
    "endpoint",
    "region",
    "access_key_id",
    "secret_access_key",
    "session_token",
    "account_name",
    "account_key",
    "sas_token",
    "service_account",
    "bearer_token",
    "skip_signature",
    "timeout",
    MAX_RETRIES,
    MACHINE_IDENTITY,
];

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct StorageOptions {
    /// Untyped, since serde's message for a wrong type would quote a secret.
    storage_options: Value,
}

#[derive(Default)]
pub(super) struct Settings {
    /// Names are in lower case.
    variables: Vec<(String, String)>,
    options: Vec<(String, String)>,
    home: Option<PathBuf>,
    max_retries: Option<usize>,
    has_machine_identity: bool,
}

impl Settings {
    pub fn new(options: StorageOptions) -> Result<Self> {
        let is_ours = |name: &str| {
            Cloud::ALL.iter().any(|cloud| name.starts_with(cloud.variable_prefix())) || name == "STORAGE_EMULATOR_HOST"
        };
        let mut variables: Vec<_> = env::vars_os()
            .filter_map(|(name, value)| {
                Some((name.to_str().filter(|name| is_ours(name))?.to_lowercase(), value.into_string().ok()?))
            })
            .collect();
        // AWS_ENDPOINT_URL_S3 then comes after AWS_ENDPOINT_URL, and wins.
        variables.sort();
        let mut settings = Self {
            variables,
            home: env::var_os(if cfg!(windows) { "APPDATA" } else { "HOME" }).map(PathBuf::from),
            has_machine_identity: env::var_os("FEATURELOOP_MACHINE_IDENTITY").is_some_and(|value| value == "true"),
            ..Self::default()
        };
        match options.storage_options {
            Value::Null => {}
            Value::Object(options) => options.into_iter().try_for_each(|(name, value)| settings.add(&name, value))?,
            _ => return Err(Error::new(Code::InvalidOption, "storageOptions must be an object")),
        }
        Ok(settings)
    }

    fn add(&mut self, name: &str, value: Value) -> Result<()> {
        let (name, invalid) = (name.to_lowercase(), |reason: String| Error::new(Code::InvalidOption, reason));
        let must_be = |what: &str| invalid(format!("the storage option {name} must be {what}"));
        let text = match value {
            Value::String(text) => text,
            Value::Bool(_) | Value::Number(_) => value.to_string(),
            _ => return Err(must_be("text, a number or a boolean")),
        };
        match name.as_str() {
            MAX_RETRIES => self.max_retries = Some(text.parse().map_err(|_| must_be("a whole number"))?),
            MACHINE_IDENTITY => self.has_machine_identity = text.parse().map_err(|_| must_be("true or false"))?,
            _ if name == CONNECTION_STRING || Cloud::ALL.iter().any(|cloud| cloud.canonical(&name).is_some()) => {
                self.options.push((name, text));
            }
            _ => {
                let hint = nearest(&name, USUAL_NAMES);
                // What resembles no name may be a secret that lacks its name.
                let shown = hint.as_ref().map_or("of that name".to_owned(), |_| quoted(&name));
                return Err(invalid(format!("there is no storage option {shown}"))
                    .hint(hint.unwrap_or_else(|| format!("The usual ones are {}.", USUAL_NAMES.join(", ")))));
            }
        }
        Ok(())
    }

    pub fn max_retries(&self) -> usize {
        self.max_retries.unwrap_or(5)
    }

    /// Fails without credentials, where the client would ask the cloud's metadata address for some.
    pub fn config(&self, cloud: Cloud) -> Result<Config> {
        let is_its_variable = |(name, _): &&(String, String)| {
            name.starts_with(&cloud.variable_prefix().to_lowercase()) || name == EMULATOR_HOST
        };
        let has_credentials =
            |config: &Config| config.iter().any(|(name, value)| cloud.is_credential(name) && value != "false");
        let (mut config, given) =
            (config_of(cloud, self.variables.iter().filter(is_its_variable)), config_of(cloud, self.options.iter()));
        if has_credentials(&given) {
            // One identity's token does not go with another's key.
            config.retain(|name, _| !cloud.is_credential(name));
        }
        config.extend(given);
        if !has_credentials(&config)
            && !self.has_machine_identity
            && !cloud.has_default_credentials(self.home.as_deref())
        {
            let hint = format!(
                "{}; or for the cloud machine's own role, pass --storage-option {MACHINE_IDENTITY}=true.",
                cloud.credentials_advice()
            );
            return Err(Error::new(Code::InvalidOption, "there are no credentials for this store").hint(hint));
        }
        let endpoint = cloud.canonical("endpoint").and_then(|name| config.get(&name));
        if endpoint.is_some_and(|endpoint| !endpoint.starts_with("http://") && !endpoint.starts_with("https://")) {
            return Err(Error::new(Code::InvalidOption, "the store's endpoint must start with http:// or https://"));
        }
        if endpoint.is_some_and(|endpoint| endpoint.starts_with("http://")) {
            config.entry("allow_http".to_owned()).or_insert_with(|| "true".to_owned());
        }
        Ok(config)
    }
}

fn config_of<'a>(cloud: Cloud, settings: impl Iterator<Item = &'a (String, String)>) -> Config {
    let expanded =
        settings.filter(|(_, value)| !value.is_empty()).flat_map(|(name, value)| match (cloud, name.as_str()) {
            (Cloud::Azure, CONNECTION_STRING) => parts_of_connection_string(value),
            (Cloud::Google, EMULATOR_HOST) => {
                let url = if value.contains("://") { value.clone() } else { format!("http://{value}") };
                vec![("base_url", url), ("skip_signature", "true".to_owned())]
            }
            (_, name) => vec![(name, value.clone())],
        });
    expanded.filter_map(|(name, value)| Some((cloud.canonical(name)?, value))).collect()
}

fn parts_of_connection_string(text: &str) -> Vec<(&'static str, String)> {
    let name_of = |part: &str| match part.trim() {
        "AccountName" => Some("account_name"),
        "AccountKey" => Some("account_key"),
        "BlobEndpoint" => Some("endpoint"),
        "SharedAccessSignature" => Some("sas_token"),
        "UseDevelopmentStorage" => Some("use_emulator"),
        _ => None,
    };
    let pairs = text.split(';').filter_map(|part| part.split_once('='));
    pairs.filter_map(|(part, value)| Some((name_of(part)?, value.to_owned()))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(variables: &[(&str, &str)], options: &[(&str, &str)]) -> Settings {
        let owned = |pairs: &[(&str, &str)]| pairs.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        Settings { variables: owned(variables), options: owned(options), ..Settings::default() }
    }

    #[test]
    fn keys_in_the_options_do_not_mix_with_those_in_the_environment() {
        let variables = [("aws_access_key_id", "a"), ("aws_session_token", "t"), ("aws_region", "r")];
        let config = settings(&variables, &[("access_key_id", "b"), ("secret_access_key", "s")]).config(Cloud::Aws);
        assert_eq!(config.unwrap().into_values().collect::<Vec<_>>(), ["b", "r", "s"]);
    }

    #[test]
    fn a_machine_identity_is_used_only_when_asked_for() {
        for cloud in Cloud::ALL {
            assert_eq!(
                settings(&[], &[("skip_signature", "false")]).config(cloud).unwrap_err().code(),
                Code::InvalidOption
            );
            assert!(Settings { has_machine_identity: true, ..Settings::default() }.config(cloud).is_ok());
        }
    }
}
