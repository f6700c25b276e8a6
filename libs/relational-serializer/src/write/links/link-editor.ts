import type { Place } from '../../input/issues.js';
import { NOT_NULL } from '../../input/read-value.js';
import type { Entry } from '../../input/row-input.js';
import { hold } from '../../orm/entities/hydration.js';
import type { Row } from '../../orm/entities/row.js';
import { reverse, type Hop } from '../../orm/schema/table.js';
import {
  targetOf,
  type BaseLink,
  type Blueprint,
  type Field,
  type Reach,
  type RelationContent,
} from '../../plan/model/plan.js';
import { Draft } from '../model/draft.js';
import type { FieldTask, Released, Write } from '../model/write-context.js';
import { detach, isMoved, isShared, planRemoval } from '../removals/cascade.js';
import type { Difference } from './diff.js';
import type { Linked } from './stored-links.js';

/** Makes and breaks the links of one relation field, wherever it keeps its foreign key. */
export class Relinker {
  private readonly content: RelationContent;
  private readonly reach: Reach;
  /** The first hop, from its far end. */
  private readonly back: Hop;
  private readonly unlinked: Released[] = [];
  private readonly released: Released[] = [];

  constructor(
    private readonly write: Write,
    private readonly field: Field,
    private readonly link: BaseLink,
    /** The DTO of owned rows, which says what goes with one that is deleted. */
    private readonly blueprint?: Blueprint,
  ) {
    this.content = field.content as RelationContent;
    this.reach = this.content.reach;
    this.back = reverse(this.reach.hops[0]);
    write.afterClaims.push(() => this.finish());
  }

  /** Links a row to a parent. For a child link, `target` has to be a draft. */
  attach(parent: Draft, target: Row, place: Place, formerly?: Linked): void {
    const [near, far] = this.reach.hops;
    parent.touch();
    const { claimed } = this.write;
    if (target.record) claimed.set(target, [...(claimed.get(target) ?? []), far ?? near]);
    if (this.link.style === 'pointer') return parent.point(near, target);
    if (this.link.style === 'child') return (target as Draft).point(this.back, parent);
    // A soft-deleted join row is brought back, as it may still hold the unique pair.
    const row = new Draft(near.to, place, formerly?.link);
    if (formerly?.link) row.set(near.to.deleteDate!, null);
    row.point(this.back, parent);
    row.point(far, target);
    this.write.drafts.push(row);
  }

  /**
   * Lets go of the rows that a difference drops, and checks what a to-one cannot do. It gives the
   * links that stay although the write does not name them.
   */
  release(
    { draft: parent, entry }: FieldTask,
    { kept, added, dropped, untouched, contradicted }: Difference<Linked, { place: Place }>,
  ): Linked[] {
    const { issues } = this.write;
    const { place, items, replaces } = entry.relation!;
    const { onOmit, style } = this.link;
    for (const item of contradicted)
      issues.add(item.place, 'duplicate', 'is both added and removed');
    // `onOmit` is about rows left out; one named in `remove` is at least detached.
    const keeps = replaces && onOmit === 'keep';
    const mayGo = ({ visible, deleted }: Linked): boolean =>
      visible || (!!entry.fromServer && !deleted);
    const going = dropped.filter((linked) => mayGo(linked) && !keeps);
    const staying = dropped.filter((linked) => !linked.deleted && (keeps || !mayGo(linked)));
    if (!this.content.many) {
      const showsNull = kept.length > 0 || dropped.some((linked) => !mayGo(linked));
      if (items.length === 0 && !this.field.nullable && !showsNull) issues.report(place, NOT_NULL);
      const blocking = staying.filter((linked) => style === 'child' || !mayGo(linked));
      if (added.length > 0 && blocking.length > 0) {
        issues.add(place, 'protected', 'already has a value, which this request may not replace');
      }
    }
    if (going.length > 0 && replaces && onOmit === 'reject') {
      issues.add(
        place,
        'protected',
        `may not leave out a ${targetOf(this.reach).label} that it has`,
      );
    }
    for (const { link, target } of going) {
      parent.touch();
      if (link) this.unlinked.push({ row: link, place });
      if (target) this.released.push({ row: target, place });
    }
    if (style === 'pointer' && going.length > 0 && added.length === 0) {
      parent.point(this.reach.hops[0], null);
    }
    entry.changed = added.length + going.length > 0;
    return [...staying, ...untouched];
  }

  /** Records what a relation comes to, for rules and hooks to see. */
  conclude(parent: Draft, entry: Entry, sent: readonly Row[], others: readonly Linked[]): Row[] {
    const { many, relations } = this.content;
    const shape = (rows: readonly Row[]): unknown =>
      many ? rows.map(({ entity }) => entity) : (rows[0]?.entity ?? null);
    const targets = (links: readonly Linked[]): Row[] =>
      links.flatMap(({ target, deleted }) => (target && !deleted ? target : []));
    const shown = [...sent, ...targets(others.filter(({ visible }) => visible))];
    entry.value = shape(shown);
    const complete = others.every(({ target, deleted }) => target || deleted);
    if (relations.length === 1 && complete) {
      hold(parent.entity, relations[0], shape([...sent, ...targets(others)]));
    }
    return shown;
  }

  private async finish(): Promise<void> {
    const { write, link, reach, blueprint } = this;
    const [hop] = reach.hops;
    if (this.unlinked.length > 0) write.removals.push({ table: hop.to, rows: this.unlinked });
    const rows = this.released.filter(({ row }) => !isMoved(write, reach, row));
    if (rows.length === 0) return;
    if (link.onOmit === 'delete') {
      const shared = isShared(reach);
      const removal = {
        table: targetOf(reach),
        rows,
        blueprint,
        shared,
        late: link.style === 'pointer',
      };
      write.removals.push(...(await planRemoval(write, removal)));
    } else if (link.style === 'child') {
      for (const released of rows) detach(write, this.back, released);
    }
  }
}
