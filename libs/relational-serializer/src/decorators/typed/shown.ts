/**
 * A DTO as JSON, with each field as required or optional as the DTO declares it. Decorators do not
 * change types, so name the write-only fields in `Omitted`, and declare a field that may be hidden
 * with `?`.
 *
 * @example
 * const json: Shown<UserDto, 'password'> = await serializer.render(UserDto, user);
 */
export type Shown<Dto, Omitted extends keyof Dto = never> = Dto extends Date | Uint8Array | bigint
  ? string
  : Dto extends readonly (infer Item)[]
    ? Shown<Item>[]
    : Dto extends object
      ? {
          [
            Key in keyof Dto as Key extends Omitted
              ? never
              : Dto[Key] extends (...args: never[]) => unknown
                ? unknown extends Dto[Key]
                  ? Key
                  : never
                : Key
          ]: Shown<Dto[Key]>;
        }
      : Dto;
