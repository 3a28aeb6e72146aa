// Avro's binary encoding of single values.

const MOST_VARINT_BYTES = 10;
/** Up to this length, a loop beats a call into Node. */
const SHORT_TEXT = 48;

/** Takes values that have been checked. One serves any number of datums, one after another. */
export class AvroBytes {
  #bytes = Buffer.allocUnsafeSlow(1024);
  #view = new DataView(this.#bytes.buffer);
  #length = 0;
  /** By length. Making a view would cost a short key half as much as hashing it. */
  #shortViews: Buffer[] = [];

  clear(): void {
    this.#length = 0;
  }

  /** Valid until the next write. */
  get written(): Buffer {
    if (this.#length > SHORT_TEXT) return this.#bytes.subarray(0, this.#length);
    return (this.#shortViews[this.#length] ??= this.#bytes.subarray(0, this.#length));
  }

  byte(value: number): void {
    this.#reserve(1);
    this.#bytes[this.#length++] = value;
  }

  /** Zigzag, in groups of seven bits. Doubling a large number would round it, so the sign joins the first group. */
  long(value: number): void {
    this.#reserve(MOST_VARINT_BYTES);
    const magnitude = value < 0 ? -value - 1 : value;
    let group = ((magnitude & 0x3f) << 1) | (value < 0 ? 1 : 0);
    for (let rest = Math.floor(magnitude / 64); rest > 0; rest = Math.floor(rest / 128)) {
      this.#bytes[this.#length++] = group | 0x80;
      group = rest & 0x7f;
    }
    this.#bytes[this.#length++] = group;
  }

  bigLong(value: bigint): void {
    const near = Number(value);
    if (Number.isSafeInteger(near)) return this.long(near);
    let rest = (value << 1n) ^ (value >> 63n);
    for (; rest > 0x7fn; rest >>= 7n) this.byte(Number(rest & 0x7fn) | 0x80);
    this.byte(Number(rest));
  }

  float(value: number): void {
    this.#reserve(4);
    this.#view.setFloat32(this.#length, value, true);
    this.#length += 4;
  }

  double(value: number): void {
    this.#reserve(8);
    this.#view.setFloat64(this.#length, value, true);
    this.#length += 8;
  }

  fixed(value: Uint8Array): void {
    this.#reserve(value.length);
    this.#bytes.set(value, this.#length);
    this.#length += value.length;
  }

  /** Gives false for text with half a surrogate pair, which UTF-8 cannot hold. */
  text(value: string): boolean {
    if (value.length <= SHORT_TEXT && this.#shortAscii(value)) return true;
    const length = Buffer.byteLength(value);
    if (length !== value.length && /\p{Surrogate}/u.test(value)) return false;
    this.long(length);
    this.#reserve(length);
    this.#length += this.#bytes.write(value, this.#length);
    return true;
  }

  #shortAscii(value: string): boolean {
    this.#reserve(1 + value.length);
    const bytes = this.#bytes;
    let end = this.#length;
    bytes[end++] = value.length << 1;
    for (let index = 0; index < value.length; index++) {
      const code = value.charCodeAt(index);
      if (code > 0x7f) return false;
      bytes[end++] = code;
    }
    this.#length = end;
    return true;
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.#length + count));
    larger.set(this.written);
    this.#bytes = larger;
    this.#shortViews = [];
    this.#view = new DataView(larger.buffer);
  }
}
