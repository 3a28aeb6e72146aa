// Everything that a command says to a person, and how it ends.

import { inspect } from 'node:util';

import { unlessAborted } from '../abort.js';
import { FeatureloopError, fileError, invalidOption, messageOf } from '../errors.js';
import type { Progress } from '../options.js';
import { secretPairs } from './flags.js';
import type { CommonFlags } from './flags.js';
import { progressLine } from '../words.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const COLORS = { error: 31, warning: 33 };

export class Terminal {
  readonly #controller = new AbortController();
  readonly #isQuiet: boolean;
  readonly #flags: CommonFlags;
  #hasBar = false;
  #pass = { startedAt: performance.now(), bytesRead: 0 };

  constructor(flags: CommonFlags) {
    this.#isQuiet = Boolean(flags.quiet);
    this.#flags = flags;
  }

  /** Runs a command. A failure is a message and status 1; a signal first lets the command remove what it wrote. */
  static async run(flags: CommonFlags, command: (terminal: Terminal) => Promise<void>): Promise<void> {
    const terminal = new Terminal(flags);
    let received: NodeJS.Signals | undefined;
    const onSignal = (signal: NodeJS.Signals): void => {
      received = signal;
      terminal.#controller.abort();
    };
    // Only once: a second Ctrl-C ends the process at once.
    for (const signal of SIGNALS) process.once(signal, onSignal);
    try {
      if (flags.sparkConf && flags.sparkMaster === undefined) throw invalidOption('--spark-conf needs --spark-master');
      await command(terminal);
    } catch (error) {
      const isPipeClosed = ((error as Error).cause as NodeJS.ErrnoException | undefined)?.code === 'EPIPE';
      if (!received && !isPipeClosed) terminal.#fail(error, flags.debug);
    } finally {
      terminal.#clearBar();
      for (const signal of SIGNALS) process.off(signal, onSignal);
    }
    // Dying of the signal, rather than exiting, is what stops a shell script that runs us.
    if (received) process.kill(process.pid, received);
  }

  /** The options that every job of a command gets: those through which it talks to this terminal, and those that may be secret. */
  get jobOptions(): {
    storageOptions: Record<string, string>;
    sparkConf: Record<string, string>;
    signal: AbortSignal;
    onProgress: (progress: Progress) => void;
    onWarning: (message: string) => void;
  } {
    return {
      storageOptions: secretPairs('--storage-option', this.#flags.storageOption),
      sparkConf: secretPairs('--spark-conf', this.#flags.sparkConf),
      signal: this.#controller.signal,
      onProgress: (progress) => this.#drawBar(progress),
      onWarning: (message) => this.#say(message, 'warning'),
    };
  }

  /** Writes data to standard output, and waits until it has been taken. */
  async print(data: Uint8Array | string): Promise<void> {
    this.#clearBar();
    // The callback gets the error; with no listener, the stream would throw it too.
    if (process.stdout.listenerCount('error') === 0) process.stdout.on('error', () => {});
    const written = new Promise<void>((resolve, reject) =>
      process.stdout.write(data, (error) => (error ? reject(error) : resolve())),
    );
    await unlessAborted(
      written.catch((cause) => Promise.reject(fileError('cannot write', 'standard output', cause))),
      this.#controller.signal,
    );
  }

  summarize(message: string): void {
    if (!this.#isQuiet) this.#say(message);
  }

  /** The work is done, and a quality gate that the user set was not met. */
  failGate(message: string): void {
    this.#say(message, 'error');
    process.exitCode = 2;
  }

  #fail(error: unknown, isDebug = false): void {
    const isExpected = error instanceof FeatureloopError || error instanceof RangeError;
    this.#say(
      isExpected ? error.message : `${messageOf(error)}. This is a fault of featureloop's own; --debug shows where.`,
      'error',
    );
    if (isDebug) this.#write(`${inspect(error)}\n`);
    process.exitCode = 1;
  }

  #say(message: string, label?: keyof typeof COLORS): void {
    this.#clearBar();
    const hasColor = process.stderr.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
    const prefix = label && (hasColor ? `\x1b[1;${COLORS[label]}m${label}:\x1b[0m ` : `${label}: `);
    this.#write(`${prefix ?? ''}${escapeControls(message)}\n`);
  }

  #drawBar(progress: Progress): void {
    if (this.#isQuiet || !process.stderr.isTTY || process.env.TERM === 'dumb') return;
    const now = performance.now();
    this.#pass = {
      startedAt: progress.bytesRead < this.#pass.bytesRead ? now : this.#pass.startedAt,
      bytesRead: progress.bytesRead,
    };
    const line = progressLine(progress, (now - this.#pass.startedAt) / 1000);
    this.#write(`\r${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
    this.#hasBar = true;
  }

  #clearBar(): void {
    if (this.#hasBar) this.#write('\r\x1b[K');
    this.#hasBar = false;
  }

  /** There is nowhere to report a failure of standard error, and the work can go on without it. */
  #write(text: string): void {
    if (process.stderr.listenerCount('error') === 0) process.stderr.on('error', () => {});
    process.stderr.write(text);
  }
}

/** Names come from the data, and must not move the cursor, change the terminal's state or reorder its text. */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu,
    (control) => `\\u{${control.codePointAt(0)?.toString(16)}}`,
  );
}
