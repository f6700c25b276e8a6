// Times tsc on generated entities that refer to each other, with and without decoratorsFor().
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { run } from './run.mjs';

const COUNT = 100;
const RUNS = 3;
// Inside the checkout, where the package's name resolves to its built declarations.
const FOLDER = 'dist/bench-types';
const NAMES = 'Serializer, Field, Nested, SlugRelated, PrimaryKeyRelated, Computed, Aggregate';

function source(n, isTyped) {
  const [owner, item, tag] = [1, 7, 31].map((step) => (n + step) % COUNT);
  const rowType = isTyped ? '' : `<Entity${n}>`;
  return `
import { ${isTyped ? 'decoratorsFor' : NAMES} } from 'nestjs-relational-serializer';
${[owner, item, tag].map((m) => `import { Entity${m}, Dto${m} } from './${m}';`).join('\n')}

export class Entity${n} {
  id!: number; name!: string; note!: string | null; amount!: number; created!: Date; own${n}!: boolean;
  owner!: Entity${owner}; items!: Entity${item}[]; tags!: Entity${tag}[]; parent!: Entity${n} | null;
}
${isTyped ? `const { ${NAMES} } = decoratorsFor<Entity${n}>();` : ''}
@Serializer(() => Entity${n}, { scope: () => ({ owner: { name: 'a' } }) })
export class Dto${n} {
  @Field() id!: number;
  @Field() name!: string;
  @Field() note!: string | null;
  @Field() created!: Date;
  @Field({ source: 'owner.owner.owner.name' }) far!: string;
  @Nested(() => Dto${owner}, { pick: ['id'] }) owner!: Dto${owner};
  @Nested(() => Dto${item}, { owned: true, orderBy: { name: 'ASC' } }) items!: Dto${item}[];
  @SlugRelated('name', { scope: () => ({ amount: 1 }) }) tags!: string[];
  @PrimaryKeyRelated() parent!: number | null;
  @Computed${rowType}((row) => row.items.length, { needs: ['items.owner'] }) size!: number;
  @Aggregate('sum', 'items.amount') total!: number;
}`;
}

rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER, { recursive: true });
const compilerOptions = {
  target: 'es2022',
  module: 'nodenext',
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  experimentalDecorators: true,
  types: ['node'],
};
writeFileSync(`${FOLDER}/tsconfig.json`, JSON.stringify({ compilerOptions }));
for (const isTyped of [false, true]) {
  for (let n = 0; n < COUNT; n++) writeFileSync(`${FOLDER}/${n}.ts`, source(n, isTyped));
  const reports = Array.from({ length: RUNS }, () =>
    run('npx', ['tsc', '-p', FOLDER, '--extendedDiagnostics'], { capture: true }),
  );
  const least = (label) =>
    Math.min(...reports.map((text) => Number(new RegExp(`${label}: +([\\d.]+)`).exec(text)[1])));
  console.log(
    `${isTyped ? 'With' : 'Without'} decoratorsFor: total ${least('Total time')} s, ` +
      `checking ${least('Check time')} s, ${least('Instantiations')} instantiations`,
  );
}
rmSync(FOLDER, { recursive: true });
