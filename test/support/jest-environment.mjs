// Jest's Node environment, less two costs of its sandbox. Each test file still has modules of its own.
import vm from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/** A global is read through a callback in a sandbox, and a constant of the same name is not. */
const BUILT_INS = `const {
  Array, ArrayBuffer, BigInt, Boolean, Buffer, Error, Function, JSON, Map, Math, Number, Object,
  Promise, Reflect, RegExp, Set, String, Symbol, TypeError, WeakMap, WeakSet,
} = globalThis;`;

// Jest compiles some thousand modules anew for each file. A script is compiled once for all sandboxes.
const scripts = new Map();
const { compileFunction } = vm;
vm.compileFunction = (source, parameters, options) => {
  const { filename, parsingContext } = options ?? {};
  const key = `${filename} ${parameters}`;
  if (!parsingContext || scripts.get(key)?.source !== source) {
    // A dynamic import is tied to the sandbox that compiled it.
    if (!parsingContext || /^#!|\bimport\s*\(/.test(source))
      return compileFunction(source, parameters, options);
    const wrapped = `(function (${parameters}) {\n${source}\n})`;
    scripts.set(key, { source, script: new vm.Script(wrapped, { filename, lineOffset: -1 }) });
  }
  return scripts.get(key).script.runInContext(parsingContext);
};

export default class extends TestEnvironment {
  async setup() {
    await super.setup();
    vm.runInContext(BUILT_INS, this.getVmContext());
  }

  handleTestEvent({ name }) {
    // `sqlite3` takes a stack trace for each statement, and Jest would have it take 100 frames.
    if (name === 'run_start') this.global.Error.stackTraceLimit = 10;
  }
}
