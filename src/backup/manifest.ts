import * as v from 'valibot';
import { ADDON_NAMES } from '../addons/kinds.ts';
import { nameProblem } from '../env/limits.ts';
import { AuthUsers } from '../nginx/routing.ts';
import { Count } from '../state/names.ts';

const ObjectId = v.pipe(v.string(), v.regex(/^[0-9a-f]{40}([0-9a-f]{24})?$/));
const Config = v.record(
  v.pipe(
    v.string(),
    v.check((name) => !nameProblem(name)),
  ),
  v.string(),
);

export const Manifest = v.object({
  app: v.string(),
  createdAt: v.string(),
  /** What was live, which after a rollback is not the branch's commit. */
  commit: v.nullable(ObjectId),
  branch: v.nullable(v.pipe(v.string(), v.regex(/^[^\s\0]+$/))),
  refs: v.record(v.pipe(v.string(), v.regex(/^refs\/[^\s\0]+$/)), ObjectId),
  shallow: v.array(ObjectId),
  config: Config,
  previewConfig: Config,
  addons: v.array(v.picklist(ADDON_NAMES)),
  scale: v.record(v.string(), v.pipe(Count, v.maxValue(64))),
  users: AuthUsers,
  stopped: v.boolean(),
});

export type Manifest = v.InferOutput<typeof Manifest>;

export const PARTS = ['repo.pack', 'data.tar', 'postgres.dump', 'redis.rdb'] as const;

export type PartName = (typeof PARTS)[number];

export const MANIFEST_FILE = 'manifest.json';
export const CHECKSUMS_FILE = 'SHA256SUMS';
