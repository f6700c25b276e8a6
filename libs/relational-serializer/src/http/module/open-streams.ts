import type { ServerResponse } from 'node:http';

/** How long a closing app waits for a client that takes nothing. */
const STALL_MS = 2000;

/** The responses that are being streamed. A closing server waits for each, and so would for good for a stalled one. */
export class OpenStreams {
  private readonly lastTaken = new Map<ServerResponse, number>();
  private timer?: NodeJS.Timeout;
  private lastTurn: Promise<unknown> = Promise.resolve();

  /** Runs work that takes much of the heap, once that of the other streams is over. It must not wait for a client. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.lastTurn.then(work);
    const forget = (): void => undefined;
    this.lastTurn = result.then(forget, forget);
    return result;
  }

  /** Notes that a response has begun, or that its client has taken more of it. */
  noteProgress(response: ServerResponse): void {
    if (response.destroyed) return;
    if (!this.lastTaken.has(response))
      response.once('close', () => this.lastTaken.delete(response));
    this.lastTaken.set(response, Date.now());
  }

  /** From now on, breaks off each response whose client has stopped reading. */
  startClosing(): void {
    this.timer ??= setInterval(() => {
      for (const [response, time] of this.lastTaken)
        if (response.writableLength > 0 && Date.now() - time > STALL_MS) response.destroy();
    }, STALL_MS / 10).unref();
  }

  stopClosing(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
