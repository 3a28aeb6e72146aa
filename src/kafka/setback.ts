/** One attempt's failure. `id` is Kafka's name for it, such as `NOT_LEADER_OR_FOLLOWER`. */
export class Setback extends Error {
  constructor(
    message: string,
    readonly canRetry: boolean,
    readonly id?: string,
    cause?: unknown,
  ) {
    super(message, cause === undefined ? {} : { cause });
  }
}
