import { Type } from '@uwdata/flechette';
import type { DataType, Field } from '@uwdata/flechette';

import { FeatureloopError } from '../errors.js';

export function childrenOf(type: DataType): Field[] {
  return 'children' in type ? type.children : [];
}

/** A type as `Field.type` spells it. */
export function typeName(type: DataType): string {
  const unit = 'unit' in type && ['s', 'ms', 'us', 'ns'][type.unit];
  switch (type.typeId) {
    case Type.Null:
      return 'null';
    case Type.Bool:
      return 'bool';
    case Type.Int:
      return `${type.signed ? '' : 'u'}int${type.bitWidth}`;
    case Type.Float:
      return `float${16 << type.precision}`;
    case Type.Decimal:
      return `decimal(${type.precision}, ${type.scale})`;
    case Type.Utf8:
      return 'utf8';
    case Type.Binary:
    case Type.FixedSizeBinary:
      return 'binary';
    case Type.Date:
      return 'date';
    case Type.Time:
      return `time[${unit}]`;
    case Type.Timestamp:
      return `timestamp[${type.timezone ? `${unit}, ${type.timezone}` : unit}]`;
    case Type.Duration:
      return `duration[${unit}]`;
    case Type.Interval:
      return 'interval';
    case Type.List:
      return `list<${typeName(type.children[0].type)}>`;
    case Type.Map:
      return `map<${childrenOf(type.children[0].type)
        .map((part) => typeName(part.type))
        .join(', ')}>`;
    case Type.Struct:
      return `struct<${type.children.map((child) => `${child.name}: ${typeName(child.type)}`).join(', ')}>`;
    default:
      throw new FeatureloopError({
        code: 'INVALID_INPUT',
        reason: 'a Table cannot hold a column of an Arrow union type',
      });
  }
}
