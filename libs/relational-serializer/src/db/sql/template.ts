import { bind, raw, SLOT, type Sql } from './fragment.js';

class Gap<Input> {
  constructor(readonly fill: (input: Input) => Sql) {}
}

/** Stands for the part of a statement that differs from one use of its template to the next. */
export function gap<Input>(fill: (input: Input) => Sql): Sql {
  return { text: SLOT, values: [new Gap(fill)] };
}

/** Turns a statement with gaps into a function that fills them in. */
export function templateOf<Input>({ text, values }: Sql): (input: Input) => Sql {
  const texts = text.split(SLOT);
  const slots = values.map((value) => (value instanceof Gap ? value : bind(value)));
  let last: { pieces: readonly Sql[]; text: string } | undefined;
  return (input) => {
    const pieces = slots.map((slot) => (slot instanceof Gap ? slot.fill(input) : slot));
    // The very same string as last time is found in a cache without being read through.
    const same = last?.pieces.every((piece, at) => piece.text === pieces[at].text) && last;
    last = same || {
      pieces: pieces.map((piece) => raw(piece.text)),
      text: pieces.reduce((done, piece, at) => done + piece.text + texts[at + 1], texts[0]),
    };
    const bound: unknown[] = [];
    for (const piece of pieces) for (const value of piece.values) bound.push(value);
    return { text: last.text, values: bound };
  };
}
