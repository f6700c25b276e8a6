import { decoratorsFor, Field, Serializer, type Abilities } from 'nestjs-relational-serializer';
import { typeOf } from './type-of.js';

class Order {
  id!: number;
  status!: 'new' | 'paid';
  note!: string;
}

@Serializer()
class PayInput {
  @Field() cents!: number;
}

const typed = decoratorsFor<Order>();

@typed.Serializer(() => Order, {
  actions: {
    pay: {
      when: (_, order) => order.status === 'new',
      input: () => PayInput,
      set: { status: 'paid' },
      run(order, _, input) {
        typeOf(order).is<Order>();
        typeOf(input).is<PayInput>();
      },
    },
    // @ts-expect-error is not assignable
    lose: { set: { status: 'lost' } },
    // @ts-expect-error 'state' does not exist
    drop: { when: (_, order) => order.state === 'new' },
  },
})
export class OrderDto {
  @typed.Field()
  @typed.ReadOnly((_, order) => order.status === 'paid', { reject: true })
  note!: string;
  @typed.Can() can!: Abilities;
}
