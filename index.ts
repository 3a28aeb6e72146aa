export {
  DecodeError,
  FeatureloopError,
  FormatError,
  InferenceLoggingError,
  ProtobufError,
  SchemaFetchError,
  SchemaNotFoundError,
} from './src/errors.js';
export type { ErrorCode } from './src/errors.js';
export type { TableInput } from './src/input.js';
export type { OutputSummary } from './src/job.js';
export type { Progress, ReadOptions, SpillOptions, StorageOptions, WriteOptions } from './src/options.js';
export { Table } from './src/table/table.js';
export type { Column, Field, Row } from './src/table/types.js';

export { decodeMplog, decodeMplogStream, decodeMplogTable } from './src/mplog/decode.js';
export { MplogDecoder } from './src/mplog/decoder.js';
export { encodeMplog, encodeMplogSync } from './src/mplog/encode.js';
export type { EncodeMplogOptions } from './src/mplog/encode.js';
export { decodeMplogToFile, inspectMplog } from './src/mplog/jobs.js';
export type { DecodeSummary, MplogInspection } from './src/mplog/jobs.js';
export { getFormatName, getMplogMetadata } from './src/mplog/metadata.js';
export type { MplogMetadata } from './src/mplog/metadata.js';
export type {
  DecodeMplogOptions,
  DecodeMplogTableOptions,
  DecodeMplogToFileOptions,
  InspectMplogOptions,
  MplogDecoderOptions,
  MplogFormat,
} from './src/mplog/options.js';
export { clearSchemaCache, getFeatureSchema } from './src/mplog/registry.js';
export type { RegistryOptions } from './src/mplog/registry.js';
export type { FeatureInfo, FeatureSchema } from './src/mplog/schema.js';

export { MessageConverter } from './src/protobuf/converter.js';
export {
  fromProtobuf,
  fromProtobufSync,
  tableFromProtobuf,
  tableToProtobuf,
  toProtobuf,
  toProtobufSync,
} from './src/protobuf/functions.js';
export type { MessageType } from './src/protobuf/message-type.js';
export type { ProtobufOptions, ProtobufTableOptions } from './src/protobuf/options.js';

export { readTrainingBatches } from './src/history/batches.js';
export type { TrainingBatch, TrainingBatchOptions } from './src/history/batches.js';
export {
  buildHistories,
  buildTrainingExamples,
  buildTrainingInputs,
  buildTrainingInputsStream,
  buildTrainingInputsToFolder,
  unionActions,
} from './src/history/build.js';
export type {
  ActionInputs,
  HistoryFolderOptions,
  HistoryInputs,
  HistoryOptions,
  HistoryQuality,
  HistorySummary,
} from './src/history/options.js';

export type { LoggedFields } from './src/consistency/avro/schema.js';
export { backfill, backfillToFile } from './src/consistency/backfill.js';
export type { BackfillOptions, BackfillToFileOptions } from './src/consistency/backfill.js';
export { checkConsistency } from './src/consistency/check.js';
export type { ConsistencyOptions, ConsistencySummary } from './src/consistency/check.js';
export { compareTables } from './src/consistency/compare.js';
export type { CompareOptions, CompareSummary } from './src/consistency/compare.js';
export type { Join, JoinAggregation, JoinGroup } from './src/consistency/join.js';
export { QueryLogger } from './src/consistency/logger.js';
export type { QueryLoggerOptions, QueryLoggerStats } from './src/consistency/logger.js';
export type { FeatureMetrics, Histogram } from './src/consistency/options.js';
export { ReqSketch } from './src/consistency/sketch.js';
export type { ReqSketchOptions } from './src/consistency/sketch.js';

export { writeReport } from './src/report/write.js';
export type { Finding, ReportOptions, ReportSummary } from './src/report/write.js';

export { readKafka } from './src/kafka/consumer.js';
export type { ReadKafkaOptions } from './src/kafka/consumer.js';
export { OnlineFeatureStoreClient } from './src/push/client.js';
export type { FeaturesDetails, FeatureStoreOptions } from './src/push/metadata.js';
export type {
  MessageOptions,
  PushOptions,
  PushSummary,
  SourceOptions,
  WriteToKafkaOptions,
} from './src/push/options.js';
