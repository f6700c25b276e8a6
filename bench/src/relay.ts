// Relays loopback connections to a database server, each direction a millisecond late. It prints its port.
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

const [host, port] = process.argv.slice(2);

function delay(from: Socket, to: Socket): void {
  from.setNoDelay();
  from.on('data', (data) => setTimeout(() => to.write(data), 1));
  from.on('close', () => setTimeout(() => to.end(), 1));
  from.on('error', () => to.destroy());
}

const server = createServer((client) => {
  const database = connect(Number(port), host);
  delay(client, database);
  delay(database, client);
}).listen(0, '127.0.0.1', () => console.log((server.address() as AddressInfo).port));
process.stdin.resume().on('end', () => process.exit());
