import { Logger } from '@nestjs/common';

/** What Nest's loggers warn of while `work` runs. */
export async function warningsDuring(work: () => Promise<unknown>) {
  const warnings: string[] = [];
  const { warn } = Logger.prototype;
  Logger.prototype.warn = (message: string) => void warnings.push(message);
  try {
    await work();
  } finally {
    Logger.prototype.warn = warn;
  }
  return warnings;
}
