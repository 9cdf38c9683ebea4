import * as v from 'valibot';

export interface Directive {
  name: string;
  args: string[];
  block?: Directive[];
  /** Where a user wrote it. */
  source?: { file: string; line: number };
}

const Included: v.GenericSchema<Directive> = v.object({
  name: v.string(),
  args: v.array(v.string()),
  block: v.optional(v.array(v.lazy(() => Included))),
  source: v.optional(v.object({ file: v.pipe(v.string(), v.regex(/^\P{Cc}+$/u)), line: v.number() })),
});

/** An app's own directives, for its server block and for the location that passes requests to it. */
export const Includes = v.object({ server: v.array(Included), location: v.array(Included) });
