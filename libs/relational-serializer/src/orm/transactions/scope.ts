export { afterCurrentCommit } from './transaction-level.js';
