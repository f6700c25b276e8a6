import type { StandardIssue, StandardResult } from '../../../decorators/standard-schema.js';
import { writtenValue, type Field } from '../../../plan/model/plan.js';
import { isObject, sameValue } from '../../../values/objects.js';
import { invalid, Problem } from '../../../values/problem.js';
import { UploadedFile } from '../../../values/uploaded-file.js';
import type { BodyPath, Issues } from '../../../values/issues.js';
import { asJson } from '../read-value.js';
import { askSchema, validateWith } from './async-schemas.js';

const NOT_VALID = 'is not valid';

/** Gives the output of a field's schema. Of its issues, the last is given and the others are reported. */
export function applySchema(
  issues: Issues,
  field: Field,
  json: unknown,
  at: BodyPath,
  isSecret: boolean,
): unknown {
  if (!field.schema || (json === null && !field.schema.judgesNull)) return json;
  if (json instanceof UploadedFile) return invalid('expected JSON, not a file');
  const result = askSchema(issues, field, json, at);
  // Until its answer has come, a value counts as refused.
  if (!result) return invalid(NOT_VALID);
  if (!result.issues) return result.value;
  const problems = problemsOf(result, json, isSecret);
  for (const problem of problems.slice(0, -1)) issues.report(at, problem);
  return problems.at(-1);
}

/** Holds a key that a URL or a reference gave to its field's schema. A key names its row, so the schema may not change it. */
export async function checkKeyBySchema(
  issues: Issues,
  field: Field,
  key: unknown,
  at: BodyPath,
): Promise<void> {
  const content = writtenValue(field)!;
  const json = asJson(content, key);
  const result = await validateWith(field, json);
  if (result.issues)
    return problemsOf(result, json, field.writeOnly).forEach((problem) =>
      issues.report(at, problem),
    );
  const output = content.parse(result.value);
  if (output instanceof Problem) issues.report(at, output);
  else if (!sameValue(asJson(content, output), json))
    issues.report(at, invalid('is not spelt as it would be stored'));
}

function problemsOf({ issues = [] }: StandardResult, json: unknown, isSecret: boolean): Problem[] {
  if (issues.length === 0) return [invalid(NOT_VALID)];
  return issues.map((issue) => {
    // Some libraries' paths are subclasses of Array that `map` would call.
    const path = Array.from(issue.path ?? [], (segment) => {
      const key = typeof segment === 'object' ? segment.key : segment;
      return typeof key === 'number' ? key : String(key);
    });
    return new Problem(
      'invalid',
      isSecret && repeats(issue, json) ? NOT_VALID : issue.message,
      path,
    );
  });
}

/** Whether a message holds any part of the value, as those of Valibot do. Its `input` is the value so far. */
function repeats(issue: StandardIssue, json: unknown): boolean {
  const message = issue.message.toLowerCase();
  const isIn = (value: unknown): boolean => {
    if (Array.isArray(value) || isObject(value)) return Object.values(value).some(isIn);
    if (value === null || value === undefined) return false;
    const text = String(value).trim().toLowerCase();
    // A short text is part of many words, so only a word of its own counts.
    return text.length > 3
      ? message.includes(text)
      : text !== '' &&
          (message.includes(`"${text}"`) || message.split(/[\s"',:()]+/).includes(text));
  };
  return isIn([json, (issue as { input?: unknown }).input]);
}
