import { parseArgs } from 'node:util';
import { againstPeer } from './against-peer.js';
import { type Engine, ENGINES } from './contender.js';
import { growth } from './growth.js';
import { report } from './report.js';
import { waysIn } from './ways-in.js';

const PARTS = { peer: againstPeer, ways: waysIn, growth };

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      only: { type: 'string' },
      db: { type: 'string' },
      tiny: { type: 'boolean' },
      write: { type: 'boolean' },
    },
  });
  const chosen = <Name extends string>(all: Record<Name, unknown>, given?: string): Name[] => {
    const unknown = given?.split(',').find((name) => !Object.hasOwn(all, name));
    if (unknown !== undefined)
      throw new Error(`"${unknown}" is none of ${Object.keys(all).join(', ')}`);
    return (given?.split(',') ?? Object.keys(all)) as Name[];
  };
  const run = { isTiny: Boolean(values.tiny), engines: chosen<Engine>(ENGINES, values.db) };
  for (const name of chosen(PARTS, values.only)) {
    const table = await PARTS[name](run);
    if (run.isTiny) console.log(`Every request of "${name}" works.`);
    else await report(name, table, Boolean(values.write));
  }
}

void main();
