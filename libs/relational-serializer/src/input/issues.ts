import { SerializerValidationException, type SerializerIssue } from '../errors.js';
import { sameValue } from '../values/objects.js';
import type { Problem } from '../values/problem.js';

const MAX_ISSUES = 100;

/** A place in a body. Most places never have an issue, so the path is spelt out only on demand. */
export class Place {
  /** Whether there is an issue here, or anywhere below. */
  faulty = false;

  constructor(
    readonly parent?: Place,
    private readonly key?: string | number,
  ) {}

  at(key: string | number): Place {
    return new Place(this, key);
  }

  get path(): SerializerIssue['path'] {
    return this.parent ? [...this.parent.path, this.key!] : [];
  }
}

/** Everything that is wrong with one body. */
export class Issues {
  private readonly found = new Map<string, SerializerIssue>();

  get any(): boolean {
    return this.found.size > 0;
  }

  add(place: Place, code: string, message: string): void {
    for (let at: Place | undefined = place; at; at = at.parent) at.faulty = true;
    if (this.found.size === MAX_ISSUES) return;
    // One body applied to many rows would repeat its issues.
    const issue = { path: place.path, code, message };
    this.found.set(JSON.stringify(issue), issue);
  }

  /** Whether an issue has been reported at exactly this path. */
  has({ path }: Place): boolean {
    return [...this.found.values()].some((issue) => sameValue(issue.path, path));
  }

  report(place: Place, { path, code, message }: Problem | SerializerIssue): void {
    const inside = (path as readonly (string | number)[]).reduce((at, key) => at.at(key), place);
    this.add(inside, code, message);
  }

  throwIfAny(): void {
    if (this.any) throw new SerializerValidationException([...this.found.values()]);
  }
}
