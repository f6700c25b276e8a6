import { SLOT, type Sql } from './fragment.js';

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
  return (input) => {
    let filled = texts[0];
    const bound: unknown[] = [];
    values.forEach((value, index) => {
      const piece = value instanceof Gap ? value.fill(input) : { text: SLOT, values: [value] };
      filled += piece.text + texts[index + 1];
      for (const one of piece.values) bound.push(one);
    });
    return { text: filled, values: bound };
  };
}
