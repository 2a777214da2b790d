/** A feature's own part of a sandbox's record. */

import type * as v from "valibot";

/**
 * How long a slice is kept: until `down`, until the container is made anew, or until it stops. The
 * record holds each kind apart, so nothing has to remember to copy or to clear one.
 */
export type Lifetime = "sandbox" | "container" | "run";

export interface Slice<T = unknown> {
  name: string;
  lifetime: Lifetime;
  shape: v.GenericSchema<T>;
}

/** Where nothing is stored, a read gives the default of `shape`, which must be `v.optional`. */
export function slice<Shape extends v.OptionalSchema<v.GenericSchema, unknown>>(
  name: string,
  lifetime: Lifetime,
  shape: Shape,
): Slice<v.InferOutput<Shape>> {
  return { name, lifetime, shape } as Slice<v.InferOutput<Shape>>;
}

export type SliceValue = [slice: Slice, value: unknown];

export const valueOf = <T>(slice: Slice<T>, value: NoInfer<T>): SliceValue => [slice, value];
