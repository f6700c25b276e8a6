import { Logger } from '@nestjs/common';

async function loggedDuring(level: 'warn' | 'error', work: () => Promise<unknown>) {
  const messages: string[] = [];
  const original = Logger.prototype[level];
  Logger.prototype[level] = (message: unknown) => void messages.push(String(message));
  try {
    await work();
  } finally {
    Logger.prototype[level] = original;
  }
  return messages;
}

/** What Nest's loggers warn of while `work` runs. */
export const warningsDuring = (work: () => Promise<unknown>) => loggedDuring('warn', work);

/** The errors that Nest's loggers report while `work` runs. */
export const errorsDuring = (work: () => Promise<unknown>) => loggedDuring('error', work);
