import { setLoadedRelation } from '../../db/entities/hydration.js';
import type { Row } from '../../db/entities/row.js';
import { type Join, reverseJoin } from '../../db/schema/table.js';
import {
  type BaseLink,
  type BoundDto,
  type Field,
  type RelationContent,
  type RelationQuery,
  targetTableOf,
} from '../../plan/model/plan.js';
import type { BodyPath } from '../../values/issues.js';
import { flatMap } from '../../values/objects.js';
import { NOT_NULL } from '../input/read-value.js';
import type { FieldValue } from '../input/row-input.js';
import type { DroppedRelation, FieldTask, OrderedList, RowChanges } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import type { Difference } from './diff.js';

/** Makes and breaks the links of one relation field, wherever it keeps its foreign key. */
export class LinkEditor {
  private readonly content: RelationContent;
  private readonly relationQuery: RelationQuery;
  /** The first join, walked from the related row to the parent. */
  private readonly back: Join;
  private readonly dropped: DroppedRelation;
  private readonly ordered = new Map<Draft, OrderedList>();

  constructor(
    private readonly write: WriteContext,
    /** Where the links that it makes and breaks are recorded. */
    private readonly changes: RowChanges,
    private readonly field: Field,
    private readonly link: BaseLink,
    /** The DTO of owned rows, which says what goes with one that is deleted. */
    boundDto?: BoundDto,
  ) {
    this.content = field.content as RelationContent;
    this.relationQuery = this.content.relationQuery;
    this.back = reverseJoin(this.relationQuery.joins[0]);
    this.dropped = { relationQuery: this.relationQuery, link, boundDto, joinRows: [], targets: [] };
    changes.dropped.push(this.dropped);
  }

  /** Links a row to a parent. For a child link, `target` has to be a draft. */
  attach(parent: Draft, target: Row, bodyPath: BodyPath, formerly?: StoredLink): void {
    const [near, far] = this.relationQuery.joins;
    parent.markChanged();
    if (target.record) this.changes.linked.push({ row: target, join: far ?? near });
    this.write.reached.push(parent);
    if (target.record) this.write.reached.push(target);
    if (this.link.style === 'pointer') {
      const movesFixed = near.fromColumns.some(
        (column, index) =>
          parent.fixedColumns.includes(column) &&
          !column.same(parent.get(column), target.get(near.toColumns[index])),
      );
      if (!movesFixed) return parent.setForeignKey(near, target);
      return this.write.issues.add(
        bodyPath,
        'does_not_exist',
        `no ${near.to.label} here has this key`,
      );
    }
    const items = this.ordered.get(parent)?.items;
    if (this.link.style === 'child') {
      items?.push({ row: target, bodyPath, isAdded: true });
      return (target as Draft).setForeignKey(this.back, parent);
    }
    if (!formerly?.link) this.write.countNewRows(near.to, 1);
    // A soft-deleted join row is brought back, as it may still hold the unique pair.
    const row = new Draft(near.to, bodyPath, formerly?.link);
    row.serializers = this.relationQuery.serializers?.[0];
    row.reachedBy = near;
    if (formerly?.link) row.set(near.to.deleteDate!, null);
    row.setForeignKey(this.back, parent);
    row.setForeignKey(far, target);
    this.changes.drafts.push(row);
    items?.push({ row, bodyPath, isAdded: true });
  }

  /**
   * Unlinks the rows that a difference drops, and refuses what a to-one relation cannot do. It gives the
   * links that stay although the write does not name them.
   */
  unlinkDropped(
    { draft: parent, entry }: FieldTask,
    {
      kept,
      added,
      dropped,
      untouched,
      contradicted,
    }: Difference<StoredLink, { bodyPath: BodyPath }>,
  ): StoredLink[] {
    const { issues } = this.write;
    const { bodyPath, items, replaces } = entry.relation!;
    const { onOmit, style } = this.link;
    for (const item of contradicted)
      issues.add(item.bodyPath, 'duplicate', 'is both added and removed');
    // `onOmit` is about rows left out; one named in `remove` is at least detached.
    const keeps = replaces && onOmit === 'keep';
    const mayGo = ({ visible, deleted, isUndeletable }: StoredLink): boolean =>
      (visible && !isUndeletable) || (!!entry.fromServer && !deleted);
    // A whole list keeps such a row, as it does a hidden one. A client that names the row is told.
    const isNamed = !replaces || (!this.content.many && added.length === 0);
    if (isNamed && dropped.some((linked) => linked.visible && !mayGo(linked)))
      issues.add(
        bodyPath,
        'protected',
        `drops a ${targetTableOf(this.relationQuery).label} that this user may not delete`,
      );
    const going = dropped.filter((linked) => mayGo(linked) && !keeps);
    const staying = dropped.filter((linked) => !linked.deleted && (keeps || !mayGo(linked)));
    if (!this.content.many) {
      const showsNull = kept.length > 0 || dropped.some((linked) => !mayGo(linked));
      if (items.length === 0 && !this.field.nullable && !showsNull)
        issues.report(bodyPath, NOT_NULL);
      const blocking = staying.filter((linked) => style === 'child' || !mayGo(linked));
      if (added.length > 0 && blocking.length > 0) {
        issues.add(
          bodyPath,
          'protected',
          'already has a value, which this request may not replace',
        );
      }
    }
    if (going.length > 0 && replaces && onOmit === 'reject') {
      issues.add(
        bodyPath,
        'protected',
        `may not leave out a ${targetTableOf(this.relationQuery).label} that it has`,
      );
    }
    for (const { link, target } of going) {
      parent.markChanged();
      if (link) this.dropped.joinRows.push({ row: link, bodyPath });
      if (target) this.dropped.targets.push({ row: target, bodyPath });
    }
    if (style === 'pointer' && going.length > 0 && added.length === 0) {
      parent.setForeignKey(this.relationQuery.joins[0], null);
    }
    if (this.relationQuery.position) {
      const holderOf = ({ link, target }: StoredLink): Row => (link ?? target)!;
      const named = kept.map(([stored, item]) => ({
        row: holderOf(stored),
        bodyPath: item.bodyPath,
        isAdded: false,
      }));
      const list = {
        draft: parent,
        entry,
        relationQuery: this.relationQuery,
        items: named,
        leaving: going.map(holderOf),
      };
      this.ordered.set(parent, list);
      this.changes.ordered.push(list);
    }
    entry.changed = added.length + going.length > 0;
    return [...staying, ...untouched];
  }

  /** Puts the relation's rows after the write on the parent, for rules and hooks to see. */
  recordResult(
    parent: Draft,
    entry: FieldValue,
    sent: readonly Row[],
    others: readonly StoredLink[],
  ): Row[] {
    const { many, relations } = this.content;
    const shape = (rows: readonly Row[]): unknown =>
      many ? rows.map(({ entity }) => entity) : (rows[0]?.entity ?? null);
    const targets = (links: readonly StoredLink[]): Row[] =>
      flatMap(links, ({ target, deleted }) => (target && !deleted ? target : []));
    const shown = [...sent, ...targets(others.filter(({ visible }) => visible))];
    entry.value = shape(shown);
    const complete = others.every(({ target, deleted }) => target || deleted);
    if (relations.length === 1 && complete) {
      setLoadedRelation(parent.entity, relations[0], shape([...sent, ...targets(others)]));
    }
    return shown;
  }
}
