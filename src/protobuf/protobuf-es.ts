// A protobuf-es schema as a FileDescriptorSet in JSON form. It is read by its shape, so the library is no dependency.

interface DescFile {
  proto: object;
  dependencies: DescFile[];
}

/** Options that bear on the wire format; the others may hold values that JSON cannot. */
const WIRE_OPTIONS = ['packed', 'mapEntry', 'allowAlias'];
/** What the JSON form lacks, or older descriptors do. An edition still shows in `syntax`, and is refused by that. */
const LEFT_OUT = new Set([
  '$typeName',
  '$unknown',
  'sourceCodeInfo',
  'service',
  'edition',
  'visibility',
  'optionDependency',
]);

export function isProtobufEs(type: object): type is { file: DescFile } {
  return 'kind' in type && type.kind === 'message' && 'file' in type;
}

export function describeProtobufEs({ file }: { file: DescFile }): unknown {
  const files = new Set([file]);
  for (const { dependencies } of files) dependencies.forEach((dependency) => files.add(dependency));
  // Rust has the well-known types, in versions that it can read.
  const own = [...files].filter(({ proto }) => !('package' in proto && proto.package === 'google.protobuf'));
  const json = JSON.stringify({ file: own.map(({ proto }) => proto) }, (key, value) => {
    if (key === 'options')
      return Object.fromEntries(Object.entries(value).filter(([name]) => WIRE_OPTIONS.includes(name)));
    return LEFT_OUT.has(key) ? undefined : value;
  });
  return JSON.parse(json);
}
