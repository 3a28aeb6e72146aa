import protobuf from 'protobufjs';

const Log = protobuf
  .parse('syntax = "proto3"; message Log { message Entry { bytes payload = 1; } repeated Entry entries = 5; }')
  .root.lookupType('Log');

/** What a log's envelope holds. */
export function payloadsOf(log: Uint8Array): Buffer[] {
  return Log.toObject(Log.decode(log)).entries.map(({ payload }: { payload: Uint8Array }) => Buffer.from(payload));
}
