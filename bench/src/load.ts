// Requests one URL over a few connections for some seconds, and prints the rate.
import { Agent, get } from 'node:http';

const CONNECTIONS = 8;
const [url, seconds] = process.argv.slice(2);
const agent = new Agent({ keepAlive: true });

const request = (): Promise<void> =>
  new Promise((resolve, reject) => {
    get(url, { agent }, (response) => {
      if (response.statusCode !== 200) reject(new Error(`${url} answered ${response.statusCode}`));
      response.resume().on('end', resolve);
    }).on('error', reject);
  });

async function rateOver(milliseconds: number): Promise<number> {
  const start = performance.now();
  let done = 0;
  const client = async (): Promise<void> => {
    for (; performance.now() - start < milliseconds; done++) await request();
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, client));
  return (done * 1000) / (performance.now() - start);
}

void rateOver(300)
  .then(() => rateOver(Number(seconds) * 1000))
  .then(console.log)
  .finally(() => agent.destroy());
