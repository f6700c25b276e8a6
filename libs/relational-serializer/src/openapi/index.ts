export { createSerializerDocument } from './document.js';
