import { TestApp, type Setup } from './app.js';

/** The message with which an app refuses to start, or `undefined` if it starts. */
export async function bootError(setup: Setup): Promise<string | undefined> {
  const app = new TestApp();
  try {
    await app.start(setup);
    return undefined;
  } catch (error: any) {
    expect(error.name).toBe('SerializerConfigError');
    return error.message;
  } finally {
    await app.stop();
  }
}
