import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { IS_POSTGRES } from './database.js';

/** How long a stalled line holds its bytes back. */
export const STALL_MS = 80;

/** What happens to a statement: before or after the server has run it, the line is cut or stalls. */
export interface Fault {
  when: 'before' | 'after';
  how: 'cut' | 'stall';
}

/** Stands between a driver and its test database, and breaks the line at a chosen statement. */
export class FaultyProxy {
  private readonly sockets = new Set<Socket>();
  private next?: Fault;
  private target!: URL;
  private readonly server = createServer((client) => this.relay(client));

  /** Starts to listen, and gives the URL that leads through it to the database at `url`. */
  async start(url: string) {
    this.target = new URL(url);
    await new Promise<void>((resolve) => this.server.listen(0, '127.0.0.1', resolve));
    const { port } = this.server.address() as AddressInfo;
    return Object.assign(new URL(url), { host: `127.0.0.1:${port}` }).href;
  }

  async stop() {
    for (const socket of this.sockets) socket.destroy();
    await new Promise((resolve) => this.server.close(resolve));
  }

  /** Applies a fault to the next thing that the driver sends. */
  breakNext(fault: Fault) {
    this.next = fault;
  }

  private relay(client: Socket) {
    const { hostname, port } = this.target;
    const server = connect(Number(port || (IS_POSTGRES ? 5432 : 3306)), hostname);
    let fault: Fault | undefined;
    const held: (() => void)[] = [];
    for (const [socket, other] of [
      [client, server],
      [server, client],
    ]) {
      this.sockets.add(socket.setNoDelay());
      socket.on('error', () => undefined);
      socket.on('close', () => (this.sockets.delete(socket), other.destroy()));
    }
    const pass = (to: Socket, bytes: Buffer, isFaulty: boolean) => {
      if (!isFaulty) to.write(bytes);
      else if (fault!.how === 'cut') client.destroy();
      else held.push(() => to.write(bytes));
    };
    const resume = () => {
      fault = undefined;
      for (const write of held.splice(0)) write();
    };
    client.on('data', (bytes) => {
      if (this.next) {
        [fault, this.next] = [this.next, undefined];
        // A late COMMIT would race with the driver's hanging up, so that one never arrives.
        const isLate = fault.how === 'stall' && !/COMMIT(?!TED)/.test(bytes.toString('latin1'));
        if (isLate) setTimeout(resume, STALL_MS);
      }
      pass(server, bytes, fault?.when === 'before');
    });
    server.on('data', (bytes) => pass(client, bytes, fault !== undefined));
  }
}
