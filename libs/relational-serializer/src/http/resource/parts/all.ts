import type { ResourcePart } from '../part.js';
import { allow } from './allow.js';
import { bulk } from './bulk/bulk.js';
import { createOnPut } from './create-on-put.js';
import { crud } from './crud.js';
import { declaredActions } from './declared-actions.js';
import { dryRun } from './dry-run.js';
import { etag } from './etag/etag.js';
import { exportRows } from './export.js';
import { importFile } from './import.js';
import { location } from './location.js';
import { lookup } from './lookup.js';
import { parent } from './parent.js';
import { summary } from './summary.js';
import { toggles } from './toggles.js';
import { trash } from './trash.js';

/** Every part, in the order that they add routes and run before a handler. */
export const PARTS: readonly ResourcePart[] = [
  dryRun,
  summary,
  exportRows,
  trash,
  crud,
  parent,
  lookup,
  allow,
  createOnPut,
  bulk,
  importFile,
  location,
  toggles,
  declaredActions,
  etag,
];
