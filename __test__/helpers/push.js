import protobuf from 'protobufjs';

const PERSIST = `syntax = "proto3";
message Query { string entity_label = 1; repeated string keys_schema = 2; repeated Schema feature_group_schema = 3; repeated Data data = 4; }
message Schema { string label = 1; repeated string feature_labels = 2; }
message Data { repeated string key_values = 1; repeated Wrapper feature_values = 2; }
message Wrapper { Values values = 1; }
message Values {
  repeated double fp32 = 1; repeated double fp64 = 2; repeated int32 int32s = 3; repeated int64 int64s = 4;
  repeated uint32 uint32s = 5; repeated uint64 uint64s = 6; repeated string strings = 7; repeated bool bools = 8;
  repeated Wrapper vector = 9;
}`;
export const Query = protobuf.parse(PERSIST).root.lookupType('Query');

const valuesOf = ({ values }) => values.vector?.map(valuesOf) ?? Object.values(values)[0] ?? [];

/** What protobuf.js reads in some messages: `{ label, key, ...features }` for each entity. */
export function entitiesIn(messages) {
  return [...messages].flatMap((message) => {
    const {
      entityLabel: label,
      featureGroupSchema: groups,
      data,
    } = Query.toObject(Query.decode(message), { longs: String });
    return data.map(({ keyValues, featureValues }) => {
      const features = groups.flatMap(({ featureLabels }, group) =>
        featureLabels.map((name, index) => [name, valuesOf(featureValues[group])[index]]),
      );
      return { label, key: keyValues.join('|'), ...Object.fromEntries(features) };
    });
  });
}

export const byKey = (entities) =>
  entities.toSorted((a, b) => `${a.label} ${a.key}`.localeCompare(`${b.label} ${b.key}`, 'en', { numeric: true }));

/** From `{ source: { feature: [type, default, entity] } }`. A feature's column has its name, and its group is its type. */
export function metadataOf(sources, keys = { user: ['id'] }) {
  const data = Object.entries(sources).map(([source, features]) => {
    const paths = Object.entries(features).map(([name, [type, fallback, entity = 'user']]) => ({
      'entity-label': entity,
      'feature-group-label': type.toLowerCase(),
      'feature-label': name,
      'source-data-column': name,
      'default-value': fallback,
      'data-type': `DataType${type}`,
    }));
    return {
      'storage-provider': source.startsWith('db.') ? 'TABLE' : 'PARQUET_S3',
      'base-path': [{ 'source-base-path': source, 'data-paths': paths }],
    };
  });
  return { keys, data };
}
