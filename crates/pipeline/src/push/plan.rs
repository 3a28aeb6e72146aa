//! What the metadata says of one kind of entity, checked.

use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Locate, Result};
use featureloop_push::{Digester, Group, Kind, Layout};
use featureloop_values::FeatureType;
use serde::Deserialize;

use super::conform::conform;

#[derive(Debug, Deserialize)]
pub(super) struct EntitySpec {
    pub label: String,
    pub keys: Vec<String>,
    features: Vec<FeatureSpec>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct FeatureSpec {
    pub group: String,
    pub label: String,
    data_type: String,
    default: String,
    /// Among the job's.
    pub source: usize,
    /// The first of these that the source has is read.
    pub columns: Vec<String>,
    /// Its name in the joined table.
    pub joined_name: String,
}

pub(super) struct Feature<'a> {
    pub spec: &'a FeatureSpec,
    pub kind: Kind,
    pub default: ArrayRef,
    /// The position of its source among the entity's.
    pub side: usize,
}

pub(super) struct Plan<'a> {
    pub entity: &'a EntitySpec,
    /// In the order of the messages.
    pub features: Vec<Feature<'a>>,
    /// For each side, its position among the job's sources.
    pub sources: Vec<usize>,
    pub layout: Layout,
    pub digester: Digester,
}

impl FeatureSpec {
    /// What messages call it.
    pub fn name(&self) -> String {
        format!("{}.{}", self.group, self.label)
    }

    fn kind(&self) -> Result<Kind> {
        FeatureType::parse(&self.data_type).and_then(Kind::of).ok_or_else(|| {
            let known: Vec<String> =
                FeatureType::all().filter(|&known| Kind::of(known).is_some()).map(|known| known.to_string()).collect();
            let hint = suggest(self.data_type.trim_start_matches("DataType"), known.iter().map(String::as_str));
            Error::new(Code::InvalidMetadata, format!("the store has no type {}", quoted(&self.data_type))).hint(hint)
        })
    }

    fn parsed_default(&self, kind: Kind) -> Result<ArrayRef> {
        let (value, faults) = conform(&(Arc::new(StringArray::from(vec![self.default.as_str()])) as ArrayRef), kind)?;
        let reason = format!("the default {} is no {}", quoted(&self.default), self.data_type);
        match faults.into_iter().next() {
            Some((_, fault)) => Err(Error::caused(Code::InvalidMetadata, &reason, fault.reason())),
            None if value.is_null(0) => Err(Error::new(Code::InvalidMetadata, reason)),
            None => Ok(value),
        }
    }
}

impl<'a> Plan<'a> {
    pub fn new(entity: &'a EntitySpec) -> Result<Self> {
        let (mut groups, mut sources) = (Vec::<Vec<Feature>>::new(), Vec::new());
        for spec in &entity.features {
            if !sources.contains(&spec.source) {
                sources.push(spec.source);
            }
            let mut add = || {
                let (kind, side) = (spec.kind()?, sources.iter().take_while(|&&source| source != spec.source).count());
                let feature = Feature { spec, kind, default: spec.parsed_default(kind)?, side };
                let conflict = |reason| Err(Error::new(Code::InvalidMetadata, reason));
                match groups.iter_mut().find(|group| group[0].spec.group == spec.group) {
                    None => groups.push(vec![feature]),
                    Some(group) if group[0].kind != kind => {
                        return conflict(format!(
                            "it is {}, and its group is {}",
                            spec.data_type, group[0].spec.data_type
                        ));
                    }
                    Some(group) if group.iter().any(|other| other.spec.label == spec.label) => {
                        return conflict("the metadata names it twice".to_owned());
                    }
                    Some(group) => group.push(feature),
                }
                Ok(())
            };
            add().at(|place| place.feature = Some(spec.name()))?;
        }
        let group_of = |features: &Vec<Feature>| Group {
            label: features[0].spec.group.clone(),
            kind: features[0].kind,
            features: features.iter().map(|feature| (feature.spec.label.clone(), feature.default.clone())).collect(),
        };
        let layout = Layout::new(&entity.label, &entity.keys, &groups.iter().map(group_of).collect::<Vec<_>>())?;
        let features = groups.into_iter().flatten().collect();
        Ok(Self { entity, features, sources, digester: Digester::new(layout.head())?, layout })
    }

    pub fn features_of(&self, side: usize) -> impl Iterator<Item = &Feature<'a>> {
        self.features.iter().filter(move |feature| feature.side == side)
    }
}
