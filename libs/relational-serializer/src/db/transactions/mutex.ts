/** How often a queue that has waiters looks at whether its holder has stalled. */
const STALL_CHECK_MS = 100;

/** Someone who waits for a turn. `wake` gives the turn, or with `false` sends the waiter away. */
export interface Waiter<Purpose> {
  readonly purpose: Purpose;
  readonly wake: (hasTurn: boolean) => void;
}

/** A lock that is handed on in order of arrival. */
export class Mutex<Purpose> {
  isTaken = false;
  readonly waiters: Waiter<Purpose>[] = [];
  private timer?: NodeJS.Timeout;

  /** `checkHolder` is called again and again while anyone waits. */
  constructor(private readonly checkHolder?: () => void) {}

  /** Waits for the turn. It gives `false` to a waiter who was sent away. */
  take(purpose: Purpose): true | Promise<boolean> {
    if (!this.isTaken) return (this.isTaken = true);
    if (this.checkHolder) this.timer ??= setInterval(this.checkHolder, STALL_CHECK_MS);
    return new Promise((wake) => this.waiters.push({ purpose, wake }));
  }

  /** Hands the turn to the next waiter. */
  pass(): void {
    if (this.waiters.length > 0) this.wake(this.waiters[0], true);
    else this.isTaken = false;
  }

  /** Takes a waiter out of the queue. */
  wake(waiter: Waiter<Purpose>, hasTurn: boolean): void {
    this.waiters.splice(this.waiters.indexOf(waiter), 1);
    if (this.waiters.length === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
    }
    waiter.wake(hasTurn);
  }
}
