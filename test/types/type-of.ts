type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<Expected>()` compiles only if the value has exactly that type. */
export const typeOf = <Actual>(_: Actual) => ({
  is: <Expected>(..._mismatch: Same<Actual, Expected> extends true ? [] : [never]) => true,
});
